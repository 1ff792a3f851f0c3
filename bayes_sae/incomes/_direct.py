"""An indicator from an area's own records alone, with a standard error as if the area were a stratum."""

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, blocks
from bayes_sae.incomes._measures import Incomes, Indicator

_RESAMPLES = 100


def direct_estimates(
    indicator: Indicator, incomes: Array, weights: Array, clusters: Array, members: list[Array]
) -> tuple[Array, Array]:
    """Estimates and standard errors for the areas that have these records. An error of 0 is given as missing.

    `clusters` has each record's sampling unit, which may be the record itself.
    """
    estimate, se = np.full((2, len(members)), np.nan)
    find = _resampled if indicator.each is None else _linearised
    for area, rows in enumerate(members):
        if len(rows):
            rows = rows[np.lexsort((weights[rows], incomes[rows]))]
            unit, units = pd.factorize(clusters[rows])
            estimate[area], variance = find(indicator, incomes[rows], weights[rows], unit)
            se[area] = np.sqrt(variance * len(units) / max(len(units) - 1, 1))
    estimate[np.isinf(estimate)] = np.nan
    return estimate, np.where(se > 1e-12 * np.maximum(np.abs(estimate), 1e-3), se, np.nan)


def _linearised(indicator: Indicator, incomes: Array, weights: Array, unit: Array) -> tuple[float, float]:
    assert indicator.each is not None
    values, shares = indicator.each(incomes), weights / weights.sum()
    mean = np.clip(shares @ values, values.min(), values.max())
    return mean, float(np.sum(np.bincount(unit, shares * (values - mean)) ** 2))


def _resampled(indicator: Indicator, incomes: Array, weights: Array, unit: Array) -> tuple[float, float]:
    """By the bootstrap, from a fixed seed so that the same records always give the same figure."""

    def measure(persons: Array) -> Array:
        return indicator.of(Incomes(np.broadcast_to(incomes, persons.shape), persons, np.zeros(persons.shape)))

    rng, count, found = np.random.default_rng(0), unit.max() + 1, []
    for run in blocks(_RESAMPLES, len(incomes)):
        starts = count * np.arange(run.stop - run.start)[:, None]
        chosen = starts + rng.integers(count, size=(len(starts), count))
        times = np.bincount(chosen.ravel(), minlength=chosen.size).reshape(chosen.shape)
        found.append(measure(weights * times[:, unit]))
    values = np.concatenate(found)
    return measure(weights[None])[0], values.var(ddof=1) if np.isfinite(values).all() else np.nan
