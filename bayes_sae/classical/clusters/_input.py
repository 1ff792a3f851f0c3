"""The tables of a two-stage sample, checked and reduced to one row a cluster."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, warn
from bayes_sae.classical.clusters._predictors import Clusters
from bayes_sae.data._codes import warn_of_codes
from bayes_sae.data._labels import Key, align, encode_areas, index_areas, match, read_key, unique_areas, unmatched
from bayes_sae.data._table import as_frame, as_numbers, numeric, refuse


@dataclass(frozen=True)
class ClusterTables:
    """The caller's tables, and the position among the clusters of each of their rows."""

    labels: pd.Index
    records: pd.DataFrame
    codes: Array
    population: pd.DataFrame | None

    @classmethod
    def read(cls, data: Any, area: Key, population: Any) -> Self:
        """The clusters are those of `population`, in its order, or else those of the sample."""
        records = as_frame(data)
        codes, labels = encode_areas(read_key(records, area))
        if population is None:
            return cls(labels, records, codes, None)
        population = as_frame(population, "population")
        known = unique_areas(read_key(population, area))
        found = match(labels, known, "the sample", "population")
        if (found < 0).any():
            sides = unmatched(labels, known, found, "the sample", "population")
            raise DataError(f"population must list every cluster that could have been drawn. {sides}")
        return cls(known, records, np.append(found, -1)[codes], population)

    def values(self, given: Any, role: str) -> Array:
        """A number for each cluster, from one number, the name of a column, or a Series or dict."""
        if isinstance(given, pd.Series | Mapping):
            series = given if isinstance(given, pd.Series) else dict(given)
            return as_numbers(align(series, self.labels, role).rename(role))
        if isinstance(given, str):
            values = self._column(given, role)
        elif isinstance(given, int | float | np.number) and np.isfinite(given):
            values = np.full(len(self.labels), float(given))
        else:
            raise DataError(f"{role} must be a number, a column's name or a Series by cluster, not {given!r}.")
        refuse(np.isnan(values), self.labels, f"{role} is missing", "Give a value for each.", "clusters")
        return values

    def clusters(self, response: str, size: Any) -> Clusters:
        """Sizes, counts, means and sums of squares."""
        values = numeric(self.records, response, "response")
        usable = ~np.isnan(values) & (self.codes >= 0)
        if not usable.any():
            raise DataError(f"No record has both a cluster and a value of {response!r}.")
        if not usable.all():
            warn(f"Dropped {(~usable).sum():,} of {len(usable):,} records that lack {response!r} or a cluster.")
        codes, values, labels = self.codes[usable], values[usable], self.labels
        warn_of_codes(values, response)
        count = np.bincount(codes, minlength=len(labels))
        mean = np.bincount(codes, values, len(labels)) / np.maximum(count, 1)
        sizes = self.values(size, "size")
        remedy = "size is the number of units in the whole cluster, sampled or not."
        refuse(sizes < 1, labels, "size is below 1", remedy, "clusters")
        refuse(count > sizes, labels, "The sample is larger than its cluster", remedy, "clusters")
        return Clusters(sizes, count, mean, np.bincount(codes, (values - mean[codes]) ** 2, len(labels)))

    def combinations(self, combinations: Any) -> tuple[sparse.csr_array, pd.Index]:
        """One row of coefficients for each named combination, and the names."""
        if not isinstance(combinations, Mapping) or not combinations:
            raise DataError('combinations must be a dict such as {"difference": {"north": 1, "south": -1}}.')
        rows = sparse.lil_array((len(combinations), len(self.labels)))
        for i, (name, terms) in enumerate(combinations.items()):
            role = f"combination {name!r}"
            if not isinstance(terms, Mapping | pd.Series) or not len(terms):
                raise DataError(f"The {role} must be a dict or Series of coefficients by cluster.")
            terms = pd.Series(terms, name=role)
            named = index_areas(terms.index, role)
            found, coefficients = match(named, self.labels, role, "the clusters"), as_numbers(terms)
            remedy = "Check the spelling, or list unsampled clusters in population."
            refuse(found < 0, named, f"The {role} has no match", remedy, "clusters")
            refuse(np.isnan(coefficients), named, f"The {role} is missing", "Give a number.", "clusters")
            rows[i, found] = coefficients
        return rows.tocsr(), pd.Index(list(combinations), name="combination", tupleize_cols=False)

    def _column(self, name: str, role: str) -> Array:
        if self.population is not None and (name in self.population or name not in self.records):
            return numeric(self.population, name, role)
        groups = pd.Series(numeric(self.records, name, role)).groupby(self.codes)
        lowest, highest = groups.agg(["min", "max"]).reindex(range(len(self.labels))).to_numpy().T
        remedy = "It must have one value a cluster."
        refuse(lowest < highest, self.labels, f"Column {name!r} varies", remedy, "clusters")
        return lowest
