"""A survey's strata, clusters and sampling fractions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing
from bayes_sae.data._labels import encode
from bayes_sae.data._table import column, numeric, refuse


@dataclass(frozen=True)
class SampleDesign:
    """Where each usable record lies. The counts are of the whole sample, usable or not."""

    cluster: Array
    """Of each usable record. Without clusters, a record is its own."""
    stratum: Array
    """Of each cluster."""
    clusters: Array
    """The number sampled in each stratum."""
    fraction: Array
    """Each stratum's sampling fraction, which is 0 without a finite-population correction."""
    stratum_of_row: Array
    """Of every row of the table, or -1."""

    @property
    def lonely(self) -> Array:
        """The strata whose one cluster was drawn from several, and so says nothing of their variance."""
        return (self.clusters == 1) & (self.fraction < 1)

    def enumerated(self, area: Array, areas: int) -> Array:
        """The areas known to be a census. `area` has a code for every row of the table, and -1 for one to pass over.

        An area that merely has all its records in take-all strata may have unsampled units in other strata, so
        those strata must be its own, unless the whole survey is a census.
        """
        if not (self.fraction == 1).any():
            return np.zeros(areas, dtype=bool)
        placed = (area >= 0) & (self.stratum_of_row >= 0)
        _, part_area, part_stratum = pairs(area[placed], self.stratum_of_row[placed])
        whole = self.fraction[part_stratum] == 1
        if not whole.all():
            whole &= np.bincount(part_stratum)[part_stratum] == 1
        return np.bincount(part_area, ~whole, areas) == 0


def pairs(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """Number the distinct pairs of two codes: each row's pair, and each pair's first and second code."""
    width = int(second.max()) + 1
    codes, keys = pd.factorize(first.astype(np.int64) * width + second)
    return codes, keys // width, keys % width


def read_design(
    frame: pd.DataFrame,
    usable: Array,
    *,
    strata: str | None,
    cluster: str | None,
    fpc: str | None,
    allow_lonely: bool,
) -> SampleDesign:
    """The design of all the rows that name their stratum and cluster, which the `usable` ones must."""
    rows = len(frame)
    stratum, names = np.zeros(rows, dtype=int), pd.Index(["the whole sample"])
    unit = np.arange(rows)
    if strata is not None:
        stratum, names = _codes(frame, strata, "strata", usable)
    if cluster is not None:
        unit, _ = _codes(frame, cluster, "cluster", usable)
    placed = (stratum >= 0) & (unit >= 0)
    nested, stratum_of_cluster, _ = pairs(stratum[placed], unit[placed])
    counts = np.bincount(stratum_of_cluster, minlength=len(names))
    fraction = np.zeros(len(names))
    if fpc is not None:
        fraction = _fractions(numeric(frame, fpc, "fpc")[placed], fpc, stratum[placed], counts, names)
    design = SampleDesign(nested[usable[placed]], stratum_of_cluster, counts, fraction, stratum)

    used = np.bincount(stratum[usable], minlength=len(names)) > 0
    if not allow_lonely and (lonely := design.lonely & used).any():
        noun = "record" if cluster is None else "cluster"
        if strata is None:
            raise DataError(f"The sample has only one {noun}, so no standard error can be estimated.")
        raise DataError(
            f"Column {strata!r} has strata with only one {noun}: {listing(names[lonely])}. Merge each with a "
            "similar stratum, or choose a policy: lonely='adjust' (cautious), 'average' or 'certainty'."
        )
    return design


def _codes(frame: pd.DataFrame, name: str, role: str, usable: Array) -> tuple[Array, pd.Index]:
    codes, labels = encode(column(frame, name, role))
    remedy = "A standard error needs every record's place in the design: fill it in, or drop the row."
    refuse((codes < 0) & usable, frame.index, f"Column {name!r} is missing", remedy, "rows")
    return codes, labels


def _fractions(values: Array, name: str, stratum: Array, counts: Array, names: pd.Index) -> Array:
    """Sampling fractions, from a column of population counts or, if none is above 1, of fractions."""
    groups = pd.Series(values).groupby(stratum).agg(["min", "max"]).reindex(range(len(names)))
    least, most = groups.to_numpy().T
    subject = f"Column {name!r}"
    remedy = "Give the stratum's number of clusters (or units) in the population, or its sampling fraction."
    refuse(~(least > 0) & (counts > 0), names, f"{subject} is missing or not positive", remedy, "strata")
    refuse(most > least * (1 + 1e-6), names, f"{subject} is not constant", remedy, "strata")
    fraction = most if np.nanmax(most) <= 1 else counts / most
    refuse(fraction > 1 + 1e-6, names, f"{subject} is smaller than the sample", remedy, "strata")
    return np.where(fraction > 1 - 1e-6, 1, np.nan_to_num(fraction))
