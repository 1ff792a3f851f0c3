"""The sampling clusters of a table of records. The same label in two areas is two clusters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError
from bayes_sae.data._labels import Key, encode, key_name, read_key


@dataclass(frozen=True)
class ClusterColumn:
    """Each row's code among the column's labels, or -1 if it has none."""

    name: str
    codes: Array

    @classmethod
    def read(cls, frame: pd.DataFrame, cluster: Key | None) -> "ClusterColumn | None":
        if cluster is None:
            return None
        return cls(key_name(cluster), encode(read_key(frame, cluster, "cluster"), sort=True)[0])


def lacking_cluster(column: ClusterColumn | None) -> dict[str, Array]:
    """The mask of rows with no cluster, by the column's name."""
    return {} if column is None else {column.name: column.codes < 0}


@dataclass(frozen=True)
class SampledClusters:
    """The clusters that have usable rows, in order of their area."""

    of_row: Array
    area: Array
    """Each cluster's position among all the areas."""

    @classmethod
    def of(cls, column: ClusterColumn, keep: Array, area: Array, records: Array | None) -> "SampledClusters":
        """`area` has the positions of the rows to `keep`, and `records` how many each stands for, if that is not 1."""
        codes = column.codes[keep].astype(np.int64)
        pairs, of_row = np.unique(area * (codes.max() + 1) + codes, return_inverse=True)
        clusters = cls(of_row, pairs // (codes.max() + 1))
        if np.bincount(clusters.area).max() == 1:
            raise DataError(
                f"Every area has one cluster in {column.name!r}, so the variances between areas and between clusters "
                "cannot be told apart. Estimate larger areas, some of which have several clusters. Leaving out "
                "cluster= would treat each area's one cluster as the whole area, and give intervals that are too short."
            )
        if np.bincount(of_row, records).max() <= 1:
            raise DataError(
                f"Every cluster in {column.name!r} has one record, so the clusters' variance cannot be told from the "
                "records' own. Leave out cluster=, which nothing is lost by."
            )
        return clusters

    def direct_se(self, totals: Array, sizes: Array, areas: int) -> Array:
        """The standard error of each area's ratio of the rows' `totals` to their `sizes`, from its clusters."""
        totals, sizes = np.bincount(self.of_row, totals), np.bincount(self.of_row, sizes)
        count, size = np.bincount(self.area, minlength=areas), np.bincount(self.area, sizes)[self.area]
        ratio = np.bincount(self.area, totals)[self.area] / size
        squares = np.bincount(self.area, ((totals - ratio * sizes) / size) ** 2, areas)
        shows_error = (count > 1) & (squares > 1e-28 * np.bincount(self.area, ratio**2, areas))
        return np.sqrt(np.where(shows_error, squares * count / np.maximum(count - 1, 1), np.nan))

    def concentration(self, weights: Array | None, areas: int) -> Array:
        """For each area, the sum of its clusters' squared shares of the rows' weight."""
        totals = np.bincount(self.of_row, weights)
        return np.bincount(self.area, (totals / np.bincount(self.area, totals)[self.area]) ** 2, areas)
