"""What is known of each area's population, as means, cells, units or a second survey, joined to a sample by label."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._labels import extended, match, unmatched
from bayes_sae.data._table import refuse
from bayes_sae.data.formulas._design import Design, Matrix
from bayes_sae.data.surveys._records import read_weights
from bayes_sae.data.surveys._sample import area_totals


@dataclass(frozen=True)
class Population:
    """Rows of covariates, each with its area's position in `labels` and its share of that area."""

    labels: pd.Index
    codes: Array
    matrix: Matrix
    shares: Array
    size: Array | None = None
    covariance: Array | None = None
    """The sampling covariance of each area's means, where they are estimates."""
    is_reduced: bool = False
    """Whether the rows sum up those of a census that was read in pieces."""

    @classmethod
    def nobody(cls, labels: pd.Index, terms: int) -> Self:
        """No areas to predict."""
        return cls(labels[:0], np.zeros(0, dtype=int), np.zeros((0, terms)), np.zeros(0))

    @cached_property
    def means(self) -> Array:
        return area_totals(self.codes, self.matrix, self.shares, len(self.labels))

    @property
    def is_means(self) -> bool:
        """Whether each area was given as just one row."""
        return len(self.codes) == len(self.labels) and not self.is_reduced

    def join(self, sampled: pd.Index, records: Array) -> tuple[pd.Index, Array]:
        """All the areas, with those only in the sample last, and the position among them of each sampled one."""
        if not len(self.labels):
            return sampled, np.arange(len(sampled))
        found = match(sampled, self.labels, "the sample", "population")
        leftovers = unmatched(sampled, self.labels, found, "the sample", "population")
        if (extra := found < 0).all():
            raise DataError(f"No sampled area is in population. {leftovers} Label the areas alike in both.")
        if self.size is not None:
            crowded = ~extra & (records > self.size[found] * (1 + 1e-9))
            remedy = (
                "Sizes must be counts, not shares, and must include the sampled units. Without size=, an area's rows "
                "are read as all of its units."
            )
            refuse(crowded, sampled, "The sample is larger than the population", remedy)
        if not extra.any():
            return self.labels, found
        warn(f"Some sampled areas are not in population. They inform the fit, but are not predicted. {leftovers}")
        found[extra] = len(self.labels) + np.arange(extra.sum())
        return extended(self.labels, sampled[extra]), found


def population_of(
    frame: pd.DataFrame, codes: Array, keep: Array, labels: pd.Index, design: Design, size: str | None
) -> Population:
    """The areas of a sample whose covariates are constant within them, including any that have no response."""
    usable = np.flatnonzero(keep)
    first = np.full(len(labels), -1)
    first[codes[usable[::-1]]] = usable[::-1]
    known = first >= 0
    sizes = None
    if size is not None:
        counts = read_counts(frame.iloc[usable], size, "size", labels[codes[usable]])
        sizes = one_each(counts, codes[usable], labels, size)[known]
    matrix = design.on(frame.iloc[first[known]], labels[known], "data")
    return Population(labels[known], np.arange(known.sum()), matrix, np.ones(known.sum()), sizes)


def varying_columns(frame: pd.DataFrame, design: Design, codes: Array, keep: Array) -> set[str]:
    """The covariates that differ between the kept records of some area."""
    rows = np.flatnonzero(keep)
    varying: set[str] = set()
    for chosen in (rows[:5000], rows):
        if varying == set(design.side.all_columns):  # A first look usually settles it.
            break
        leader = np.empty(codes.max() + 1, dtype=int)
        leader[codes[chosen]] = np.arange(len(chosen))
        for name in set(design.side.all_columns) - varying:
            values = pd.factorize(frame[name].iloc[chosen])[0]
            if (values != values[leader[codes[chosen]]]).any():
                varying.add(name)
    return varying


def check_means_suffice(design: Design, varying: set[str]) -> None:
    """Warn of terms whose mean over an area cannot be had from the means of its covariates."""
    curved = [f"(1|{group.name})" for group in design.groups if set(group.columns) & varying]
    for term, parts in design.side.terms.items():
        inside = [part for part in parts if part.columns & varying]
        if len(inside) > 1 or any(not part.is_linear or part.columns & set(design.levels) for part in inside):
            curved.append(term)
    if curved:
        warn(
            f"population has one row an area, but the terms {listing(curved)} vary within areas, and the mean of a "
            "function is not the function of the mean. Give cells or units, or make each such term a column of both."
        )


def read_counts(frame: pd.DataFrame, name: str, role: str, areas: pd.Index) -> Array:
    counts = read_weights(frame, name, role)
    refuse(np.isnan(counts), areas, f"Column {name!r} is missing", "Give a value for every row.")
    return counts


def one_each(counts: Array, codes: Array, labels: pd.Index, name: Any) -> Array:
    sizes = np.ones(len(labels))
    sizes[codes] = counts
    problem = f"Column {name!r} is 0, or differs between rows,"
    refuse((counts != sizes[codes]) | (counts == 0), labels[codes], problem, "Here it must be the whole area's size.")
    return sizes
