"""How far each area has moved between two periods."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._areas import Areas
from bayes_sae.data._table import refuse
from bayes_sae.ensemble._joint import require_draws
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.results._fit import Fit
from bayes_sae.results._periods import Period
from bayes_sae.results._posterior import Posterior, Scaled
from bayes_sae.results._selected import draws_of


def change(fit: Fit, start: Any, end: Any, *, ratio: bool = False) -> Fit:
    """The posterior of each area's value at `end` less that at `start`, or with `ratio=True` divided by it.

    It is worked out within every joint draw of a fit with `time=`. An area's periods share much of their error, so
    whether their two intervals overlap does not say whether it has changed. Returns a `Fit` indexed by area, on which
    `ensemble.exceedance(changes, 0)` is the probability of a rise. An area that lacks either period is left out, and
    named in a warning.

    `direct` is the same change in the direct estimates. Its standard error allows for `error_correlation=`, and is
    missing for a pooled, benchmarked or aggregated fit, which does not know that correlation.
    """
    require_draws(fit, "change")
    first, last = (Period.find(fit._areas, time, "change") for time in (start, end))
    if first.name == last.name:
        raise DataError(f"start and end are both {first.name}. Give two periods.")
    if ratio and fit._areas.rescaled is not None:
        raise DataError(f"These are means of {fit._areas.rescaled}, whose ratio means nothing. Use the difference.")
    in_first, in_last, notes = _in_both(first, last)
    rows = np.array([first.rows[in_first], last.rows[in_last]])
    before, after = first.areas.take(in_first), last.areas.take(in_last)
    before = replace(before, sampled=before.sampled & after.sampled, size=None)
    correlation = _error_correlation(fit._posterior, rows)
    earlier, later = np.split(draws_of(fit._posterior, rows.ravel()), 2)
    info = {**fit._info, "warnings": [*fit._info.get("warnings", ()), *notes]}
    if ratio:
        problem = f"A ratio has no mean, because {first.name} has draws at or below 0"
        refuse(earlier.min(axis=1) <= 0, before.labels, problem, "Use the difference.")
        title, areas, values = f"{last.name} over {first.name}", _ratios(before, after, correlation), later / earlier
        info.pop("totals", None)
    else:
        title = f"change from {first.name} to {last.name}"
        areas, values = _differences(before, after, correlation), later - earlier
    return replace(fit._with_values(f"{fit._title}, {title}", areas, values), _info=info)


def _in_both(first: Period, last: Period) -> tuple[Array, Array, list[str]]:
    """The positions in each period of the areas that have both, and what was said of the others."""
    ours, theirs = first.areas.labels, last.areas.labels
    found = theirs.get_indexer(ours)
    if (found < 0).all():
        raise DataError(f"No area has both {first.name} and {last.name}. Add rows with no response, to predict them.")
    lacking = {first.name: theirs[~theirs.isin(ours)], last.name: ours[found < 0]}
    notes = [
        f"Areas {listing(labels)} have no row for {name}, and are left out of the change. Add rows with no response, "
        "to predict them."
        for name, labels in lacking.items()
        if len(labels)
    ]
    for note in notes:
        warn(note)
    return np.flatnonzero(found >= 0), found[found >= 0], notes


def _error_correlation(posterior: Posterior, pairs: Array) -> Array | float:
    """That of the sampling errors in each column's two rows. It is missing where the model is not known."""
    if isinstance(posterior, Scaled):
        return _error_correlation(posterior.source, pairs)
    if not isinstance(posterior, ModelPosterior):
        return np.nan
    if (errors := posterior.problem.effects.correlated_errors) is None:
        return 0.0
    place = np.zeros(len(posterior.problem.areas), dtype=int)  # A row with no sample has no standard error anyway.
    place[errors.series.rows] = np.arange(len(errors.series.rows))
    earlier, later = np.sort(place[pairs], axis=0)
    width = errors.band.shape[1]
    return np.where(later - earlier < width, errors.band[later, np.minimum(later - earlier, width - 1)], 0)


def _differences(before: Areas, after: Areas, correlation: Array | float) -> Areas:
    low, high = before.bounds
    se = _se_of_difference(before.direct_se, after.direct_se, correlation)
    return replace(before, direct=after.direct - before.direct, direct_se=se, bounds=(low - high, high - low))


def _ratios(before: Areas, after: Areas, correlation: Array | float) -> Areas:
    """The direct ratio's standard error is the delta method's."""
    base = np.where(before.direct > 0, before.direct, np.nan)
    direct = after.direct / base
    se = _se_of_difference(direct * before.direct_se, after.direct_se, correlation) / base
    low = 0.0 if before.bounds[0] >= 0 else -np.inf
    return replace(before, direct=direct, direct_se=se, bounds=(low, np.inf))


def _se_of_difference(one: Array, other: Array, correlation: Array | float) -> Array:
    return np.sqrt(one**2 + other**2 - 2 * correlation * one * other)
