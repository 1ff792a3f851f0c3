"""Running nutpie on a compiled density."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from joblib import cpu_count

from bayes_sae import _compat
from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, check_count
from bayes_sae._limits import check_memory
from bayes_sae.hierarchical.nuts import _native
from bayes_sae.hierarchical.nuts._density import Density

USUAL_RATES = (0.8, 0.95, 0.99)
"""The acceptance rates to aim at, one after another, until a run does not diverge."""
_STATISTICS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "n_steps": "n_steps", "depth": "tree_depth"}
_STATISTICS |= {"step_size": "step_size", "mean_tree_accept": "acceptance_rate"}

# Options that nutpie would take, but that could not have their effect here.
_REFUSED = {
    "num_draws": "Use draws=.",
    "num_chains": "Use chains=.",
    "seed": "Use random_seed=.",
    "progress_bar": "Use progressbar=.",
    "init_mean": "The chains start from a pilot fit. To choose their start, sample to_pymc().",
}
_TRACE_OPTIONS = ("store_", "save_warmup", "return_raw_trace", "zarr_store", "blocking")


@dataclass(frozen=True)
class Run:
    """What to ask of the sampler."""

    draws: int
    chains: int
    progressbar: bool
    options: Mapping[str, Any]
    seed: np.random.SeedSequence

    def say(self, message: str) -> None:
        if self.progressbar:
            print(message, file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Trace:
    """Free variables on their unbounded axes and the model's deterministics, each with samples in the last axis."""

    variables: dict[str, Array]
    stats: xr.Dataset
    settings: dict[str, Any]
    retries: int
    """How many runs before this one diverged."""


def checked_options(given: Mapping[str, Any], chains: int) -> dict[str, Any]:
    """The caller's options for nutpie, with the defaults."""
    options = dict(given)
    for name in options:
        if name in _REFUSED or name.startswith(_TRACE_OPTIONS):
            remedy = _REFUSED.get(name, "A fit keeps only its own draws. For the sampler's trace, sample to_pymc().")
            raise DataError(f"fit() has no option {name}=. {remedy}")
    if "num_tune" in options:  # nutpie's own name for it.
        if "tune" in options:
            raise DataError("tune= and num_tune= mean the same. Give tune= alone.")
        options["tune"] = options.pop("num_tune")
    options = {"cores": min(chains, cpu_count()), "tune": 400, **options}
    check_count("cores", options["cores"])
    check_count("tune", options["tune"])
    rate = options.get("target_accept", 0.8)
    if not isinstance(rate, Real) or not 0 < float(rate) < 1:
        raise DataError(f"target_accept must lie between 0 and 1, such as 0.95; it is {rate!r}.")
    return options


def sample(density: Density, run: Run, wanted: list[str], rates: Sequence[float]) -> Trace:
    """Keep the `wanted` free variables and every deterministic.

    Unless the caller set `target_accept`, a run that diverges is repeated at the next of the acceptance `rates`.
    """
    size, count = len(density.centre), run.chains * run.draws
    check_memory(1.5 * size * count, f"{count:,} draws of {size:,} parameters", "Ask for fewer draws.")
    target, options = _native.target(density.function, density.data, size, density.first_point), dict(run.options)
    rates = [options["target_accept"]] if "target_accept" in options else rates
    for attempt, seed in enumerate(run.seed.spawn(len(rates))):
        options["target_accept"] = rates[attempt]
        if attempt:
            run.say("Some steps diverged, so sampling starts again with smaller ones.")
        points, stats = _run_nutpie(target, run, options, seed)
        if not stats["diverging"].any():
            break
    places = zip(density.names, density.ends, density.ends[1:], strict=False)
    variables = {name: points[:, first:last].T.astype(float) for name, first, last in places if name in wanted}
    settings = {name: value for name, value in options.items() if name != "cores" and np.isscalar(value)}
    return Trace(variables | _deterministics(density, points), stats, settings, attempt)


def _run_nutpie(
    target: Any, run: Run, options: dict[str, Any], seed: np.random.SeedSequence
) -> tuple[Array, xr.Dataset]:
    """Samples by coordinates, and the sampler's statistics."""
    settings = {"draws": run.draws, "chains": run.chains, "progress_bar": run.progressbar, "save_warmup": False}
    try:
        sampler = nutpie.sample(target, seed=int(seed.generate_state(1)[0]), blocking=False, **settings, **options)
    except (AttributeError, TypeError, ValueError) as error:
        raise DataError(f"The sampler does not accept the options {dict(run.options)}: {error}") from None
    try:  # A blocking call would swallow an interrupt and return half a trace.
        groups = _compat.groups_of(sampler.wait())
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    stats = groups["sample_stats"][list(_STATISTICS)].rename(_STATISTICS).drop_attrs()
    return groups["posterior"]["point"].to_numpy().reshape(-1, target.n_dim), stats


def _deterministics(density: Density, points: Array) -> dict[str, Array]:
    derived: dict[str, Array] = {}
    for i, point in enumerate(points if density.derived else []):
        for name, value in zip(density.derived, density(point.astype(float))[2:], strict=True):
            if not i:
                derived[name] = np.empty((len(points), *np.shape(value)), dtype=np.float32)
            derived[name][i] = value
    return {name: values.T for name, values in derived.items()}
