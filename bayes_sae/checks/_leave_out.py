"""How well each area's direct estimate is predicted from the others'."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri

from bayes_sae import _compat
from bayes_sae._arrays import Array, blocks
from bayes_sae._errors import DataError, EstimateWarning, listing, warn
from bayes_sae.checks._access import model_posterior, thinning
from bayes_sae.data._labels import match, unmatched
from bayes_sae.hierarchical._problem import FittedProblem
from bayes_sae.hierarchical.exact.plain._quadrature import Quadrature, fits_on_a_grid
from bayes_sae.results._fit import Fit

_HIGH_K = 0.7
_MOST_REFITS = 50


def areas(fit: Fit) -> pd.DataFrame:
    """Each sampled area's direct estimate against its prediction from all the other areas.

    An area's own effect would follow its estimate wherever it lay, and so hide an outlier. It is integrated out, and
    the other parameters are reweighted by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017).

    `p_value` is two-sided, `residual` is the same as a standard normal score, and `log_density` is the predictive
    density on the original scale. Where `pareto_k` is over 0.7 the weights are unreliable: a plain Gaussian model is
    then `refitted` without the area, and any other warns.

    >>> import bayes_sae as sae
    >>> model = sae.FayHerriot("direct ~ C(major_area)", sae.datasets.load("milk"), area="area", se="se")
    >>> print(areas(model.fit("exact", random_seed=1))["p_value"].idxmin())
    11
    """
    posterior = model_posterior(fit, "checks.areas")
    problem, samples = posterior.problem, posterior.samples.take(thinning(posterior))
    sampled = np.flatnonzero(problem.areas.sampled)
    density, tail, k = np.empty((3, len(sampled)))
    for run in blocks(len(sampled), len(samples), 200_000):
        logs = problem.log_likelihood(sampled[run], samples)
        weights, k[run] = _compat.smoothed_weights(-logs)
        density[run] = logsumexp(weights + logs, axis=1)
        tail[run] = np.sum(np.exp(weights) * problem.lower_tail(sampled[run], samples), axis=1)
    doubtful, refitted = ~(k <= _HIGH_K), np.zeros(len(sampled), dtype=bool)
    refits = min(int(doubtful.sum()), _MOST_REFITS) if fits_on_a_grid(problem) else 0
    for i in np.argsort(-np.nan_to_num(k, nan=np.inf))[:refits]:
        if (refit := _refit(problem, sampled[i])) is not None:
            (density[i], tail[i]), refitted[i] = refit, True
    seen = problem.areas.take(sampled)
    if (doubtful & ~refitted).any():
        warn(
            f"Areas {listing(seen.labels[doubtful & ~refitted])} sway the fit so much that their leave-area-out "
            f"figures are rough (Pareto k over {_HIGH_K}). Refit without them to be sure.",
            EstimateWarning,
        )
    tail = np.clip(tail, 1e-15, 1 - 1e-15)
    columns = {"direct": seen.direct, "residual": ndtri(tail), "p_value": 2 * np.minimum(tail, 1 - tail)}
    return pd.DataFrame({**columns, "log_density": density, "pareto_k": k, "refitted": refitted}, seen.labels)


def _refit(problem: FittedProblem, row: int) -> tuple[float, float] | None:
    """An area's log density and lower tail by quadrature without it, if the rest can be fitted."""
    try:
        rule = Quadrature.without(problem, row)
    except (DataError, np.linalg.LinAlgError):
        return None
    rows, data = np.array([row]), problem.likelihood
    variance = problem.effects.variance(rows, rule.nodes) + rule.linear(rule.likelihood.x[rows])[1]
    logs, tail = data.log_density(rows, 0.0, variance, rule.nodes), data.lower_tail(rows, 0.0, variance, rule.nodes)
    return logsumexp(logs[0], b=rule.weights), tail[0] @ rule.weights


def compare_models(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Models of the same data, best first, by `elpd`: their summed leave-area-out log densities.

    `difference` is how far a model falls short of the best. It means little unless it is over twice `difference_se`.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise DataError("checks.compare_models takes a dict of at least two named fits.")
    problems = {name: model_posterior(fit, "checks.compare_models").problem for name, fit in fits.items()}
    first = next(iter(problems))
    orders = {name: _same_data(problems[first], problem, first, name) for name, problem in problems.items()}
    logs = pd.DataFrame({name: areas(fit)["log_density"].to_numpy()[orders[name]] for name, fit in fits.items()})
    gaps = logs.rsub(logs[logs.sum().idxmax()], axis=0)
    root = np.sqrt(len(logs))
    table = {"elpd": logs.sum(), "se": root * logs.std(), "difference": gaps.sum(), "difference_se": root * gaps.std()}
    return pd.DataFrame(table).sort_values("difference").rename_axis("model")


def _same_data(ours: FittedProblem, theirs: FittedProblem, our_name: str, their_name: str) -> Array:
    """The position among their sampled areas of each of ours, if both score the same observations."""
    mine, yours = (problem.areas.take(problem.areas.sampled) for problem in (ours, theirs))
    found = match(mine.labels, yours.labels, repr(our_name), repr(their_name))
    (kind, sizes), (their_kind, their_sizes) = (
        ours.likelihood.measure(ours.areas),
        theirs.likelihood.measure(theirs.areas),
    )
    tolerance, reason = 1e-9 * np.std(mine.direct) + 1e-13 * np.abs(mine.direct), None
    if len(mine) != len(yours) or (found < 0).any():
        reason = unmatched(mine.labels, yours.labels, found, repr(our_name), repr(their_name))
    elif (differ := np.abs(mine.direct - yours.direct[found]) > tolerance).any():
        reason = f"The direct estimates differ in areas {listing(mine.labels[differ])}."
    elif kind != their_kind:
        reason = f"One gives {kind}, and the other {their_kind}."
    elif not np.allclose(sizes[ours.areas.sampled], their_sizes[theirs.areas.sampled][found], atol=0):
        reason = "Their numbers of trials, or their exposures, differ."
    if reason is not None:
        raise DataError(f"{our_name!r} and {their_name!r} are fits of different data, so cannot be compared. {reason}")
    return found
