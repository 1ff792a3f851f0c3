"""What weights show of how records were selected: sums of weights and residuals, all taken within areas.

The weights' level in an area therefore never matters, and neither does a choice of areas that is informative.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtr

from bayes_sae._arrays import Array
from bayes_sae.data.formulas._design import Matrix
from bayes_sae.data.surveys._sample import area_sums

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Weighting:
    """How the weights go with the residuals. The defaults are those of weights that are equal within each area."""

    shift: float = 0.0
    """The population's mean residual less the sample's, if that is the same in every area."""
    shift_se: float = 0.0
    p_value: float = 1.0
    """Of the hypothesis that the weights are unrelated to the residuals."""
    design_effect: float = 1.0
    """The variance of an area's weighted mean over that of as many records with equal weights, pooled over areas."""
    variance_ratio: float = 1.0
    """That design effect over Kish's, which goes by the weights alone."""
    of_clusters: float = 0.0
    """The part of the shift that comes from the choice of clusters, in the residuals' standard deviations."""


@dataclass(frozen=True)
class WeightedRows:
    """Rows that each stand for `count` records. Areas and clusters are numbered from 0 without gaps."""

    area: Array
    cluster: Array | None
    x: Matrix
    y: Array
    weight: Array
    count: Array

    def of_outcomes(self, expected: Array) -> Self:
        """From rows of `y` events in `count` trials: a row for each outcome that occurred, less its `expected` rate."""
        counts = np.concatenate([self.y, self.count - self.y])
        kept = np.flatnonzero(counts > 0)
        row, is_event = kept % len(self.y), kept < len(self.y)
        cluster = None if self.cluster is None else self.cluster[row]
        outcomes = {"y": is_event - expected[row], "weight": self.weight[row], "count": counts[kept]}
        return replace(self, area=self.area[row], cluster=cluster, x=self.x[row], **outcomes)

    def total(self, values: Array | float) -> Array:
        """Over each area's records."""
        return np.bincount(self.area, self.count * values)

    def centred(self, values: Array) -> Array:
        """Less their area's mean."""
        return values - (self.total(values) / self.total(1.0))[self.area]


def weighting(rows: WeightedRows) -> Weighting:
    """The residuals are those of a regression without weights, in which each area has an intercept of its own."""
    logs = rows.centred(np.log(rows.weight))
    if np.abs(logs).max() < _ROUNDING:
        return Weighting()
    regression = _WithinAreas(rows)
    residual = regression.residual(rows.y)
    if np.abs(residual).max() <= _ROUNDING * np.ptp(rows.y):
        return Weighting()
    # Over its area's geometric mean, a weight is on one scale everywhere. The plain mean would follow the rare large
    # weights, and so take away part of their effect.
    shift, shift_se = _shift(rows, regression, np.exp(logs), residual)
    p_value, design_effects = _p_value(rows, regression, logs, residual), _design_effects(rows, residual)
    of_clusters = _share_between_clusters(rows, logs) * abs(shift) / np.average(residual**2, weights=rows.count) ** 0.5
    return Weighting(shift, shift_se, p_value, *design_effects, float(of_clusters))


def _share_between_clusters(rows: WeightedRows, centred: Array) -> float:
    """Of the variance within areas."""
    if rows.cluster is None:
        return 0.0
    totals, sizes = np.bincount(rows.cluster, rows.count * centred), np.bincount(rows.cluster, rows.count)
    return float(np.sum(totals**2 / sizes) / (rows.count @ centred**2))


class _WithinAreas:
    """Least squares on the covariates' deviations from their areas' means."""

    def __init__(self, rows: WeightedRows) -> None:
        sums = area_sums(rows.area, rows.x, rows.y, rows.count)
        self._rows, self._means, gram = rows, sums.means[:, :-1], sums.within[:-1, :-1]
        varies = np.diag(gram) > 1e-22 * (sums.weight @ self._means**2)
        unit = varies / np.sqrt(np.where(varies, np.diag(gram), 1))
        self._inverse = np.outer(unit, unit) * np.linalg.pinv(np.outer(unit, unit) * gram, 1e-11, hermitian=True)

    def residual(self, values: Array) -> Array:
        rows, centred = self._rows, self._rows.centred(values)
        slopes = self._inverse @ (rows.x.T @ (rows.count * centred))
        return rows.centred(centred - rows.x @ slopes)


def _shift(rows: WeightedRows, regression: _WithinAreas, weight: Array, residual: Array) -> tuple[float, float]:
    """The weighted mean of the residuals, with its standard error from leaving out each area in turn.

    An area's mean residual is partly made of each cluster's own, or each record's, which hides that `share` of it.
    """
    records, centred = rows.total(1.0)[rows.area], rows.centred(weight)
    between, share = centred, 1 / records
    if rows.cluster is not None:
        size = np.bincount(rows.cluster, rows.count)[rows.cluster]
        between, share = np.bincount(rows.cluster, rows.count * centred)[rows.cluster] / size, size / records
    shows = share < 1 - _ROUNDING
    loading = shows * (centred + between * share / np.where(shows, 1 - share, 1))
    moments, totals = rows.total(regression.residual(loading) * residual), rows.total(shows * weight)
    moments, totals = moments[totals > 0], totals[totals > 0]
    shift = float(moments.sum() / totals.sum())
    if len(totals) == 1:  # Nothing shows how far one area's shift holds for the others.
        return shift, abs(shift)
    without = (moments.sum() - moments) / (totals.sum() - totals)
    return shift, float(np.sqrt((len(totals) - 1) * without.var()))


def _p_value(rows: WeightedRows, regression: _WithinAreas, logs: Array, residual: Array) -> float:
    """A t test of the residuals' slope on the logarithms of the weights, in which only areas are independent.

    It thus holds under clusters and unequal variances. Where a few areas dominate, they set the degrees of freedom.
    """
    regressor = regression.residual(logs)
    moments, squares = rows.total(regressor * residual), rows.total(regressor**2)
    rest = squares.sum() - squares
    if squares.sum() < _ROUNDING * rows.total(logs**2).sum() or rest.min() < _ROUNDING * squares.sum():
        return 1.0  # The covariates account for the weights, or one area alone has any to test.
    slope = moments.sum() / squares.sum()
    variance = np.sum((moments - slope * squares) ** 2 / rest) / squares.sum()
    df = max(squares.sum() ** 2 / np.sum(squares**2) - 1, 1)
    return float(2 * stdtr(df, -abs(slope) / np.sqrt(max(variance, 1e-300))))


def _design_effects(rows: WeightedRows, residual: Array) -> tuple[float, float]:
    """The pooled mean of `(w e / mean w)^2` over the variance of `e`; and that over what the weights alone imply.

    Each `e` is about its area's weighted mean, which a heavy record pulls toward itself. Only the share `left` of its
    variance then shows.
    """
    records, share = rows.total(1.0), rows.weight / rows.total(rows.weight)[rows.area]
    concentration = rows.total(share**2)
    squares = (residual - rows.total(share * residual)[rows.area]) ** 2
    left = np.maximum(1 - 2 * share + concentration[rows.area], _ROUNDING)
    df = np.maximum(records - 1, 0)
    pooled = (df * records) @ rows.total(share**2 * squares / left) / df.sum()
    variance = np.sum(rows.total(share * squares) / concentration) / np.sum(np.maximum(1 / concentration - 1, 0))
    kish = (df * records) @ concentration / df.sum()
    return float(pooled / variance), float(pooled / variance / kish)
