"""Replicates of the direct estimates, and how the real ones compare with them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae import _compat
from bayes_sae._arrays import Array, Seed, blocks
from bayes_sae._errors import DataError, check_choice
from bayes_sae._limits import check_memory
from bayes_sae.checks._access import model_posterior, thinning
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical._posterior import ModelPosterior, by_sampled_area, parameter_dataset
from bayes_sae.hierarchical._problem import FittedProblem
from bayes_sae.results._fit import Fit

Statistic = Callable[[Array], float]
_PRIOR_DRAWS = 1000


def predictive(fit: Fit, *, effects: str = "fitted", random_seed: Seed = None) -> Any:
    """The fit's `idata`, with the groups `posterior_predictive`, `prior` and `prior_predictive` added to a copy.

    Each replicate is of the sampled areas' `direct` estimates. With `effects="fitted"` it keeps the areas' effects, as
    if the same areas were surveyed again; with `"fresh"` it draws new ones, which tests the whole hierarchy. Flat
    priors cannot be drawn from, and leave the two prior groups out.

    `az.loo_pit` needs a `log_likelihood` that matches the replicates, so with fitted effects it is given those effects.
    Its weights are then less reliable than with fresh ones, which are the better choice for that check.
    """
    posterior, rng = model_posterior(fit, "checks.predictive"), np.random.default_rng(random_seed)
    problem = posterior.problem
    check_memory(5 * len(problem.areas) * posterior.size, "The replicates", "Use checks.p_values, or fewer draws.")
    runs, samples, shape = list(_effects(posterior, effects, slice(None), rng)), posterior.samples, posterior.shape
    groups = _compat.groups_of(fit.idata)
    groups["posterior_predictive"] = by_sampled_area(problem, _replicates(problem, runs, samples, rng), shape)
    if effects == "fitted":
        logs = np.concatenate([problem.log_likelihood_given(*run, samples) for run in runs if len(run[0])])
        groups["log_likelihood"] = by_sampled_area(problem, logs, shape)
    if problem.priors.is_proper:
        shape = (1, _PRIOR_DRAWS)
        prior = problem.effects.with_fresh_groups(*problem.priors.draw(problem.basis, _PRIOR_DRAWS, rng), rng)
        drawn = _replicates(problem, _fresh_effects(problem, prior, rng), prior, rng)
        groups["prior"] = parameter_dataset(problem, prior, shape)
        groups["prior_predictive"] = by_sampled_area(problem, drawn, shape)
    return _compat.container(groups)


def p_values(
    fit: Fit, statistics: Mapping[str, Statistic] | None = None, *, effects: str = "fresh", random_seed: Seed = None
) -> pd.DataFrame:
    """Posterior predictive p-values: the chance that a replicate's statistic is above the real one, counting ties half.

    A value near 0 or near 1 speaks against the model. `chi_square` is the sum of squared standardised residuals, and
    `variance_trend` is how those squares rise with an area's sampling variance, which understated variances make
    large. The others describe the direct estimates. `statistics` adds functions of your own, each from the sampled
    areas' direct estimates, an array in the order of `checks.areas`, to a number. See `predictive` for `effects`:
    fitted ones follow the data, and so hide most faults.

    >>> import bayes_sae as sae
    >>> fit = sae.FayHerriot("direct ~ 1", sae.datasets.load("milk"), area="area", se="se").fit("exact")
    >>> list(p_values(fit, {"median": np.median}).index)
    ['chi_square', 'variance_trend', 'range', 'minimum', 'maximum', 'sd', 'skewness', 'zeros', 'median']
    """
    posterior, rng = model_posterior(fit, "checks.p_values"), np.random.default_rng(random_seed)
    own = {} if statistics is None else statistics
    if not isinstance(own, Mapping) or not all(map(callable, own.values())):
        raise DataError("statistics must be a dict from a name to a function of the direct estimates.")
    problem, kept = posterior.problem, thinning(posterior)
    sampled, data = problem.areas.sampled, problem.likelihood
    samples = data.fresh_errors(posterior.samples.take(kept), rng)
    everywhere = np.flatnonzero(sampled)
    noise = problem.moments(everywhere, np.zeros((len(everywhere), 1)), 0.0, samples.take(slice(1)))[1][:, 0]
    trend = np.zeros(len(sampled))
    trend[sampled] = (pd.Series(noise).rank().to_numpy() - (len(noise) + 1) / 2) / len(noise)
    discrepancies, pieces = np.zeros((2, 2, len(samples))), []
    for rows, effect in _effects(posterior, effects, kept, rng):
        y = problem.replicate(rows, effect, samples, rng)
        if effects == "fitted":
            mean, variance = problem.moments(rows, effect, 0.0, samples)
        else:
            mean, variance = problem.moments(rows, 0.0, problem.effects.variance(rows, samples), samples)
        for i, values in enumerate((data.y[rows, None], y)):
            squares = (values - mean) ** 2 / np.where(variance > 0, variance, np.inf)
            discrepancies[:, i] += [squares.sum(axis=0), trend[rows] @ squares]
        pieces.append(data.to_original(y))
    drawn, real = np.concatenate(pieces), problem.areas.direct[sampled]
    pairs: dict[str, Any] = dict(zip(("chi_square", "variance_trend"), discrepancies, strict=True))
    pairs |= {name: (of(real[:, None]), of(drawn)) for name, of in _USUAL.items()}
    pairs |= {name: (_number(f, real, name), [_number(f, y, name) for y in drawn.T]) for name, f in own.items()}
    table = {name: _compared(*map(np.asarray, pair)) for name, pair in pairs.items()}
    return pd.DataFrame(table, ["observed", "replicated", "p_value"]).T.rename_axis("statistic")


def _skewness(values: Array) -> Array:
    deviations = values - values.mean(axis=0)
    deviations /= np.maximum(deviations.std(axis=0), 1e-300)
    return np.mean(deviations * deviations * deviations, axis=0)


_USUAL: dict[str, Callable[[Array], Array]] = {
    "range": lambda y: np.ptp(y, axis=0),
    "minimum": lambda y: y.min(axis=0),
    "maximum": lambda y: y.max(axis=0),
    "sd": lambda y: y.std(axis=0, ddof=1),
    "skewness": _skewness,
    "zeros": lambda y: (y == 0).sum(axis=0),
}


def _number(function: Statistic, values: Array, name: str) -> float:
    result = np.asarray(function(values.copy()), dtype=float)
    if result.size != 1 or not np.isfinite(result).all():
        raise DataError(f"The statistic {name!r} must give one finite number for any set of direct estimates.")
    return float(result.item())


def _compared(observed: Array, replicated: Array) -> list[float]:
    gap, tolerance = replicated - observed, 1e-12 * np.abs(observed)
    return [observed.mean(), replicated.mean(), np.mean(gap > tolerance) + np.mean(np.abs(gap) <= tolerance) / 2]


def _effects(
    posterior: ModelPosterior, kind: str, kept: slice, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Runs of sampled areas, with their effects in the kept samples."""
    check_choice("effects", kind, ["fitted", "fresh"])
    if kind == "fresh":
        yield from _fresh_effects(posterior.problem, posterior.samples.take(kept), rng)
        return
    for rows, effect, _ in posterior.effect_blocks():
        sampled = posterior.problem.areas.sampled[rows]
        yield rows.start + np.flatnonzero(sampled), effect[sampled][:, kept]


def _fresh_effects(problem: FittedProblem, samples: Samples, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    sampled, samples = np.flatnonzero(problem.areas.sampled), problem.effects.redrawn(samples, rng)
    for run in blocks(len(sampled), len(samples)):
        yield sampled[run], problem.effects.fitted(sampled[run], samples)


def _replicates(
    problem: FittedProblem, effects: Iterable[tuple[Array, Array]], samples: Samples, rng: np.random.Generator
) -> Array:
    samples = problem.likelihood.fresh_errors(samples, rng)
    return problem.likelihood.to_original(np.concatenate([problem.replicate(*run, samples, rng) for run in effects]))
