"""NUTS through nutpie, compiling each kind of model once.

PyMC builds a log density with the data inside it. Here the data become arguments, so the compiled function serves
every later model of the same structure, whatever its size, and PyTensor's disk cache serves later processes.
"""

import re
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from joblib import cpu_count

from bayes_sae import _compat
from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, check_count
from bayes_sae._limits import check_memory

Start = Mapping[str, tuple[Array | float, Array | float]]
"""For each free variable, a centre and a spread for the chains' first points, on its unbounded axis."""

_CAUTIOUS_STEPS = (0.95, 0.99)
_compiled: dict[str, Callable[..., Any]] = {}


@dataclass(frozen=True)
class Run:
    """What to ask of the sampler."""

    draws: int
    chains: int
    progressbar: bool
    options: Mapping[str, Any]
    seed: np.random.SeedSequence


@dataclass(frozen=True)
class Trace:
    """Free variables on their unbounded axes and the model's deterministics, each with samples in the last axis."""

    variables: dict[str, Array]
    stats: xr.Dataset
    settings: dict[str, Any]


def sample(model: Any, start: Start, run: Run, wanted: list[str]) -> Trace:
    """Sample a model whose numbers are all `pm.Data`, keeping the `wanted` free variables and every deterministic.

    Unless the caller set `target_accept`, a run that diverges is repeated with smaller steps.
    """
    from bayes_sae.hierarchical import _native

    names = [variable.name for variable in model.free_RVs]
    centre = np.concatenate([np.ravel(start[name][0]) for name in names])
    spread = np.concatenate([np.broadcast_to(start[name][1], np.size(start[name][0])) for name in names])
    ends = np.cumsum([0, *(np.size(start[name][0]) for name in names)])
    what = f"{run.chains * run.draws:,} draws of {len(centre):,} parameters"
    check_memory(1.5 * len(centre) * run.chains * run.draws, what, "Ask for fewer draws.")
    data = [ends, *(np.array(variable.get_value(), order="C") for variable in model.data_vars)]
    options = {"cores": min(run.chains, cpu_count()), "tune": 400, **run.options}
    check_count("cores", options["cores"])
    check_count("tune", options["tune"])
    if not 0 < options.get("target_accept", 0.8) < 1:
        raise DataError(f"target_accept must lie between 0 and 1, such as 0.95; it is {options['target_accept']!r}.")
    function = _function(model, [centre, *data], run.progressbar)
    if not np.isfinite(function(centre, *data)[0]):
        raise DataError("The model has no density at its starting point. Check that the priors suit the data's units.")

    def first_point(chain: int) -> Array:
        return centre + spread * np.random.default_rng(chain).uniform(-1, 1, len(centre))

    target = _native.target(function, data, len(centre), first_point)
    retries = () if "target_accept" in options else _CAUTIOUS_STEPS
    for attempt, seed in enumerate(run.seed.spawn(1 + len(retries))):
        if attempt:
            options["target_accept"] = retries[attempt - 1]
            _say(run.progressbar, "Some steps diverged, so sampling starts again with smaller ones.")
        points, stats = _run_nutpie(target, run, options, seed)
        if not stats["diverging"].any():
            break
    variables = {
        name: points[:, ends[i] : ends[i + 1]].T.astype(float) for i, name in enumerate(names) if name in wanted
    }
    variables |= _deterministics([variable.name for variable in model.deterministics], function, data, points)
    return Trace(variables, stats, {name: value for name, value in options.items() if name != "cores"})


def _say(progressbar: bool, message: str) -> None:
    if progressbar:
        print(message, file=sys.stderr, flush=True)


def _function(model: Any, arguments: list[Array], progressbar: bool) -> Callable[..., Any]:
    """`(point, ends, *data)` to the log density, its gradient and the deterministics."""
    import pytensor
    from numba.core.errors import NumbaPerformanceWarning

    graph = pytensor.dprint([*model.basic_RVs, *model.potentials, *model.deterministics], print_type=True, file="str")
    structure = re.sub(r"0x[0-9A-Fa-f]+", "", graph) + str([variable.name for variable in model.data_vars])
    if structure not in _compiled:
        _say(
            progressbar,
            "Compiling this kind of model: 10 to 30 s the first time on a machine, and a second after that.",
        )
        # Fast maths lets freshly compiled code round differently from cached code, and one seed give two answers.
        with warnings.catch_warnings(), pytensor.config.change_flags(numba__fastmath=False):
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # Numba uses SciPy's.
            warnings.simplefilter("ignore", NumbaPerformanceWarning)  # It cannot tell that the arrays are contiguous.
            function = _compile(model)
            function(*arguments)  # Numba compiles at the first call.
        _compiled[structure] = function
    return _compiled[structure]


def _compile(model: Any) -> Callable[..., Any]:
    import pytensor
    import pytensor.tensor as pt
    from pymc.logprob.utils import local_remove_check_parameter
    from pymc.pytensorf import rewrite_pregrad
    from pytensor.graph import graph_replace, rewrite_graph
    from pytensor.graph.rewriting.basic import in2out

    point, ends = pt.dvector("point"), pt.lvector("ends")
    pieces = {
        value: point[ends[i]] if value.ndim == 0 else point[ends[i] : ends[i + 1]]
        for i, value in enumerate(model.value_vars)
    }
    inputs = {variable: variable.type(variable.name) for variable in model.data_vars}
    outputs = [model.logp(), *model.replace_rvs_by_values(model.deterministics)]
    logp, *derived = graph_replace(outputs, pieces | inputs, strict=False)
    # The constructors have checked the data, and the axes keep each parameter within its range.
    logp = rewrite_pregrad(rewrite_graph(logp, include=(), custom_rewrite=in2out(local_remove_check_parameter)))
    outputs = [logp, pytensor.grad(logp, point), *derived]
    function = pytensor.function([point, ends, *inputs.values()], outputs, mode="NUMBA", on_unused_input="ignore")
    return function.vm.jit_fn


def _run_nutpie(
    target: Any, run: Run, options: dict[str, Any], seed: np.random.SeedSequence
) -> tuple[Array, xr.Dataset]:
    """Samples by coordinates, and the sampler's statistics."""
    import nutpie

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
    kept = {"diverging": "diverging", "energy": "energy", "logp": "lp", "n_steps": "n_steps", "depth": "tree_depth"}
    kept |= {"step_size": "step_size", "mean_tree_accept": "acceptance_rate"}
    stats = groups["sample_stats"][list(kept)].rename(kept).drop_attrs()
    return groups["posterior"]["point"].to_numpy().reshape(-1, target.n_dim), stats


def _deterministics(
    names: list[str], function: Callable[..., Any], data: list[Array], points: Array
) -> dict[str, Array]:
    derived: dict[str, Array] = {}
    for i, point in enumerate(points if names else []):
        for name, value in zip(names, function(point.astype(float), *data)[2:], strict=True):
            if not i:
                derived[name] = np.empty((len(points), *np.shape(value)), dtype=np.float32)
            derived[name][i] = value
    return {name: values.T for name, values in derived.items()}
