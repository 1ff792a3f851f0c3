"""Weighted means of areas that may cut across strata and clusters, with their design variances.

Sums run over the pairs of area and cluster that occur, so the work is linear in the records.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError
from bayes_sae.data.surveys._sample_design import SampleDesign, pairs


@dataclass(frozen=True)
class AreaMeans:
    """One value an area, and the correlation within clusters that `n_eff` allows for."""

    mean: Array
    variance: Array
    """Missing where the sample cannot show it, and 0 only for a census."""
    n: Array
    n_eff: Array
    n_kish: Array
    clusters: Array
    fraction: Array
    """The weighted mean of the records' sampling fractions."""
    scatter: Array
    """The weighted mean of the records' squared residuals."""
    correlation: float

    @property
    def unit_factor(self) -> Array:
        """The variance of the mean over that of one record, as `n_eff` and the sampling fraction imply it."""
        unsampled = np.where(self.fraction < 1 - 1e-9, 1 - self.fraction, 1)
        return np.where(self.variance == 0, 0, unsampled / self.n_eff)

    def pooled(self) -> "AreaMeans":
        """The same, if the records of every area have one variance σ². A scatter estimates σ² (1 - 1 / n_eff)."""
        squares, freedom = self.n_eff @ self.scatter, np.sum(self.n_eff - 1)
        if not (squares > 0 and freedom > 1e-9):
            raise DataError("A pooled variance needs an area with several records or clusters whose responses differ.")
        return replace(self, variance=squares / freedom * self.unit_factor)


def area_means(y: Array, weight: Array, area: Array, design: SampleDesign, lonely: str, census: Array) -> AreaMeans:
    """`area` numbers the areas from 0 without gaps, and `census` marks those that have no sampling error."""
    n = np.bincount(area)
    share = weight / np.bincount(area, weight)[area]
    origin = np.empty(len(n))
    origin[area] = y  # Measured from one of its own records, a constant area has residuals of exactly 0.
    y = y - origin[area]
    mean = np.bincount(area, share * y)
    scores = share * (y - mean[area])

    cell, cell_area, cell_cluster = pairs(area, design.cluster)
    part, part_area, part_stratum = pairs(cell_area, design.stratum[cell_cluster])
    spread = _stratum_variances(np.bincount(cell, scores), part, part_stratum, design, lonely)
    variance: Array = np.bincount(part_area, spread)
    if lonely == "average":
        known = np.bincount(part_area, ~design.lonely[part_stratum])
        variance *= np.bincount(part_area) / np.maximum(known, 1)
    clusters = np.bincount(cell_area)
    cancelled = variance <= 1e-20 * np.bincount(area, scores**2)  # Nothing but rounding error is left.
    variance[(clusters == 1) | cancelled] = np.nan
    variance[census] = 0

    squares = np.bincount(area, share**2)
    cluster_squares = np.bincount(cell_area, np.bincount(cell, share) ** 2)
    correlation = _cluster_correlation(y, area, cell, cell_area)
    return AreaMeans(
        mean=origin + mean,
        variance=variance,
        n=n,
        n_eff=1 / (squares + correlation * (cluster_squares - squares)),
        n_kish=1 / squares,
        clusters=clusters,
        fraction=np.bincount(area, share * design.fraction[design.stratum[design.cluster]]),
        scatter=np.bincount(area, scores * (y - mean[area])),
        correlation=correlation,
    )


def _stratum_variances(totals: Array, part: Array, stratum: Array, design: SampleDesign, lonely: str) -> Array:
    """What each part, the meeting of an area and a stratum, adds to its area's variance.

    `totals` are those of the clusters that reach into the area. The stratum's other clusters count as zeros.
    """
    sampled = design.clusters[stratum]
    centre = np.bincount(part, totals) / sampled
    if lonely == "adjust":
        centre[sampled == 1] = 0
    squares = np.bincount(part, (totals - centre[part]) ** 2) + (sampled - np.bincount(part)) * centre**2
    return (1 - design.fraction[stratum]) * sampled / np.maximum(sampled - 1, 1) * squares


def _cluster_correlation(y: Array, area: Array, cell: Array, cell_area: Array) -> float:
    """The analysis-of-variance correlation of records in one cluster, within areas and pooled over them.

    Where the sample cannot show it, the cautious value of 1 makes a cluster count as one record.
    """
    n, size = np.bincount(area), np.bincount(cell)
    within_df, between_df = len(y) - len(size), len(size) - len(n)
    if not within_df:
        return 0.0
    if not between_df:
        return 1.0
    means = np.bincount(cell, y) / size
    within = np.sum((y - means[cell]) ** 2) / within_df
    between = np.sum(size * (means - (np.bincount(area, y) / n)[cell_area]) ** 2) / between_df
    typical_size = (len(y) - np.sum(size**2 / n[cell_area])) / between_df
    component = max(between - within, 0) / typical_size
    return float(component / (component + within)) if component + within > 0 else 1.0
