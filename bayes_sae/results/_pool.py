"""One result from several: of the imputations of one survey, or of independent surveys."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, stdtrit

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, check_choice, listing, warn
from bayes_sae.data._areas import Areas
from bayes_sae.data._table import refuse
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._fit import Fit
from bayes_sae.results._line_up import limits, line_up, named, shared_bounds, side_by_side
from bayes_sae.results._mixture import mix
from bayes_sae.results._posterior import flatten
from bayes_sae.results._result import Result

# The rule's name in a title, and the multiple of 1/M that it adds to the weight of B.
_RULES = {"rubin": ("Rubin's rule", 1), "longford": ("Longford's rule", 0), "mixture": ("mixing", -1)}


def pool(results: Iterable[Result | pd.DataFrame], *, rule: str = "rubin") -> Any:
    """Pool M analyses of one survey, each of a different plausible value or imputation.

    The estimate is their mean. With W the mean of their variances and B the variance of their estimates:

        "rubin"       W + (1 + 1/M) B      (Rubin 1987)
        "longford"    W + B                (Longford's analysis of literacy scores)
        "mixture"     W + (1 - 1/M) B      (the posteriors' draws, simply put together)

    Areas, matched by label, and parameters are both pooled. Closed forms, and tables indexed by area with
    the columns `estimate` and `se`, give `Estimates`, whose `details()` has `within`, `between` and
    `missing_share`, the part of the variance that the imputation adds. Posteriors give a `Fit` that holds
    all their draws, with the posteriors moved apart just enough to give the rule's variance.

    >>> means, errors = [0.135, 0.112, 0.169, 0.154, 0.161], [0.065, 0.068, 0.062, 0.060, 0.058]
    >>> five = [pd.DataFrame({"estimate": m, "se": se}, ["Mississippi"]) for m, se in zip(means, errors)]
    >>> pool(five, rule="longford").summary()[["estimate", "se"]].round(3)
                 estimate     se
    Mississippi     0.146  0.067
    """
    check_choice("rule", rule, _RULES)
    given = named(results, "pool")
    fits = [result for result in given.values() if isinstance(result, Fit)]
    closed = [result for result in given.values() if isinstance(result, Estimates)]
    if fits and closed:
        raise DataError("pool needs all posteriors or all closed forms. Analyse every imputation the same way.")
    _require_same_parameters(given)
    labels, places = line_up(given, complete=True)
    words, extra = _RULES[rule]
    factor = 1 + extra / len(given)

    def stack(columns: Iterable[Array]) -> Array:
        return side_by_side(columns, places, len(labels))

    sources = [result._areas for result in given.values()]
    direct, within, between = _moments(stack(a.direct for a in sources), stack(a.direct_se**2 for a in sources))
    areas = replace(
        sources[0],
        direct=direct,
        direct_se=np.sqrt(within + factor * between),
        sampled=stack(a.sampled for a in sources).max(axis=0) > 0,
        bounds=shared_bounds(given),
    )
    title = f"{(fits or closed)[0]._title}, pooled over {len(given)} imputations by {words}"
    info = {"rule": rule, "imputations": len(given), **_joint_info(given)}
    if fits:
        return Fit(title, areas, mix(fits, places.values(), areas, factor), info)

    estimates = stack(result._estimate for result in closed)
    estimate, within, between = _moments(estimates, stack(result._mse for result in closed))
    total = within + factor * between
    counts = [name for name in ("n", "n_eff") if all(name in result._summarised for result in closed)]
    details = {
        "within": within,
        "between": between,
        "missing_share": factor * between / np.where(total > 0, total, np.nan),
        **{name: stack(result._details[name] for result in closed).mean(axis=0) for name in counts},
    }
    interval = partial(_pooled_interval, given, places, estimates, factor * between, areas.bounds)
    parameters = _pool_parameters(closed, factor)
    return Estimates(title, areas, estimate, total, parameters, details, info, interval, tuple(counts) or ("mse",))


def _require_same_parameters(results: Mapping[str, Any]) -> None:
    (first, expected), *others = (
        (name, set(flatten(r._posterior.parameter_draws()) if isinstance(r, Fit) else r._parameters))
        for name, r in results.items()
    )
    for other, found in others:
        if found != expected:
            raise DataError(
                f"{first!r} and {other!r} do not share the parameters {listing(sorted(found ^ expected))}. "
                "Fit the same model to every imputation."
            )


def _joint_info(results: Mapping[str, Result]) -> dict[str, Any]:
    """The first result's model, every warning, and the worst of the convergence figures."""
    infos = [result._info for result in results.values()]
    joint = {key: infos[0][key] for key in ("model", "method", "indicator", "averages") if key in infos[0]}
    for key, worst in (("r_hat", np.max), ("ess", np.min), ("divergences", np.sum)):
        if figures := [info[key] for info in infos if key in info]:
            joint[key] = worst(figures).item()
    return joint | {"warnings": _warnings(results)}


def _rescaled(results: Mapping[str, Result]) -> str | None:
    """The results share a scale, so one that knows itself to hold logarithms or the like speaks for them all."""
    return next((result._areas.rescaled for result in results.values() if result._areas.rescaled is not None), None)


def _time(results: Mapping[str, Result], labels: pd.Index) -> str | None:
    """The name of the labels' last level, if any of the results knows that to be a period."""
    is_period = labels.nlevels > 1 and any(result._areas.time == labels.names[-1] for result in results.values())
    return str(labels.names[-1]) if is_period and labels.names[-1] is not None else None


def _warnings(results: Mapping[str, Result]) -> list[str]:
    return [f"In {name}: {text}" for name, r in results.items() for text in r._info.get("warnings", ())]


def _moments(estimates: Array, variances: Array) -> tuple[Array, Array, Array]:
    """The mean, W and B, over the first axis. A negative variance must not pull W down, so it voids it."""
    within = np.where(variances >= 0, variances, np.nan).mean(axis=0)
    return estimates.mean(axis=0), within, estimates.var(axis=0, ddof=1)


def _pool_parameters(results: list[Estimates], factor: float) -> dict[str, tuple[float, float]]:
    pooled = {}
    for name in results[0]._parameters:
        values, errors = np.array([result._parameters[name] for result in results], dtype=float).T
        mean, within, between = _moments(values, errors**2)
        pooled[name] = float(mean), float(np.sqrt(within + factor * between))
    return pooled


def _pooled_interval(
    results: Mapping[str, Result],
    places: Mapping[str, Array],
    estimates: Array,
    added: Array,
    bounds: tuple[float, float],
    z: float,
) -> tuple[Array, Array]:
    """Rubin's t interval, with W read on each side from the results' own intervals.

    For normal intervals that is W itself; a Student, Wilson or back-transformed one keeps its width and skew.
    """
    margins = []
    for limit in limits(results, places, estimates.shape[1], z):
        total = np.mean((limit - estimates) ** 2, axis=0) / z**2 + added
        share = np.maximum(added / np.where(total > 0, total, 1), 1e-6)
        margins.append(stdtrit((len(results) - 1) / share**2, ndtr(z)) * np.sqrt(total))
    centre = estimates.mean(axis=0)
    return np.clip(centre - margins[0], *bounds), np.clip(centre + margins[1], *bounds)


def combine(results: Iterable[Result | pd.DataFrame] | Mapping[str, Result | pd.DataFrame]) -> Estimates:
    """Combine independent estimates of the same areas, each weighted by the inverse of its variance.

        estimate = Σ (estimate_k / se_k²) / Σ (1 / se_k²)        se² = 1 / Σ (1 / se_k²)

    This is Longford's combination of two surveys, or of a prediction with a direct estimate. The results
    must rest on different records: a model that was fitted to an area's records has already used them. Each
    is a `Fit` (its mean and standard deviation), `Estimates`, or a table indexed by area with the columns
    `estimate` and `se`. Every area of any result is returned; one that only one result has keeps its figures.

    `details()` has each result's weight, and the `p_value` of Cochran's test that they estimate one value.

    >>> first = pd.DataFrame({"estimate": 0.146, "se": 0.067}, ["Mississippi"])
    >>> second = pd.DataFrame({"estimate": 0.071, "se": 0.095}, ["Mississippi"])
    >>> combine([first, second]).summary()[["estimate", "se"]].round(3)
                 estimate     se
    Mississippi     0.121  0.055
    """
    given = named(results, "combine")
    tables = [result.summary() for result in given.values()]
    labels, places = line_up(given)
    estimates, errors, directs, direct_errors = (
        side_by_side((table[column] for table in tables), places, len(labels))
        for column in ("estimate", "se", "direct", "direct_se")
    )
    _warn_if_shared(list(given), directs)
    exact = pd.DataFrame(np.where(errors == 0, estimates, np.nan))
    clash = (exact.max() - exact.min() > 1e-12 * exact.abs().max()).to_numpy()
    refuse(clash, labels, "Results with a standard error of 0 disagree", "Correct one, or leave it out.")

    weights, estimate, se = _inverse_variance(estimates, errors)
    if (ignored := (~np.isnan(estimates) & np.isnan(errors) & (weights == 0)).any(axis=0)).any():
        warn(f"In areas {listing(labels[ignored])}, an estimate has no standard error and was given no weight.")
    _, direct, direct_se = _inverse_variance(directs, direct_errors)
    areas = Areas(labels, direct, direct_se, ~np.isnan(direct), bounds=shared_bounds(given), rescaled=_rescaled(given))
    areas = replace(areas, time=_time(given, labels))

    gaps = (estimates - estimate) / np.where(errors > 0, errors, np.nan)
    df = np.sum(~np.isnan(gaps), axis=0) - (se > 0)
    details = {f"weight[{name}]": weight for name, weight in zip(given, weights, strict=True)}
    details["p_value"] = np.where(df > 0, chdtrc(np.maximum(df, 1), np.nansum(gaps**2, axis=0)), np.nan)
    return Estimates(
        f"Inverse-variance combination of {len(given)} results",
        areas,
        estimate,
        se**2,
        _details=details,
        _info={"method": "inverse variance", "warnings": _warnings(given)},
        _interval=partial(_combined_interval, given, places, estimates, errors, areas.bounds),
    )


def _warn_if_shared(names: list[str], directs: Array) -> None:
    for (one, ours), (other, theirs) in combinations(zip(names, directs, strict=True), 2):
        both = ~np.isnan(ours + theirs)
        if both.any() and np.allclose(ours[both], theirs[both], rtol=1e-12, atol=0):
            warn(
                f"{one!r} and {other!r} have the same direct estimates, so they seem to rest on the same "
                "records. Combining them counts those twice, and the standard errors are too small."
            )


def _inverse_variance(estimates: Array, errors: Array) -> tuple[Array, Array, Array]:
    """Weights, estimate and standard error. Exact estimates take all the weight; unknown errors come last."""
    present = ~np.isnan(estimates)
    errors = np.where(present & ~np.isnan(errors), errors, np.inf)
    least = errors.min(axis=0)
    best = errors == least
    relative = present * np.divide(least, errors, out=np.ones_like(errors), where=~best) ** 2
    total = np.where(present.any(axis=0), relative.sum(axis=0), np.nan)
    weights = relative / total
    se = np.where(np.isfinite(least), least, np.nan) / np.sqrt(total)
    return weights, np.sum(weights * np.nan_to_num(estimates), axis=0), se


def _combined_interval(
    results: Mapping[str, Result],
    places: Mapping[str, Array],
    estimates: Array,
    errors: Array,
    bounds: tuple[float, float],
    z: float,
) -> tuple[Array, Array]:
    """The normal interval, widened on a side where the results' own are wider than normal."""
    weights, centre, _ = _inverse_variance(estimates, errors)
    used = weights > 0
    margins = []
    for limit in limits(results, places, len(centre), z):
        own = np.abs(limit - estimates)
        margin = np.where(used.sum(axis=0) > 1, np.fmax(own, z * errors), own)
        margins.append(np.sqrt(np.sum((weights * margin) ** 2, axis=0, where=used)))
    return np.clip(centre - margins[0], *bounds), np.clip(centre + margins[1], *bounds)
