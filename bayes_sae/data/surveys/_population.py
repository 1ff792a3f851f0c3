"""What is known of each area's population, as means, cells, units or a second survey, joined to a sample by label."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._labels import Key, encode_areas, extended, key_name, match, read_key, unmatched
from bayes_sae.data._table import as_frame, as_numbers, numeric, refuse
from bayes_sae.data.formulas._design import Design, Matrix
from bayes_sae.data.surveys._records import read_weights
from bayes_sae.data.surveys._sample import area_sums, area_totals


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

    @classmethod
    def nobody(cls, labels: pd.Index, terms: int) -> Self:
        """No areas to predict."""
        return cls(labels[:0], np.zeros(0, dtype=int), np.zeros((0, terms)), np.zeros(0))

    @cached_property
    def means(self) -> Array:
        return area_totals(self.codes, self.matrix, self.shares, len(self.labels))

    @property
    def is_means(self) -> bool:
        """Whether each area has just one row."""
        return len(self.codes) == len(self.labels)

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
            remedy = "Sizes must be counts, not shares. Without size=, an area's rows are read as all of its units."
            refuse(crowded, sampled, "The sample is larger than the population", remedy)
        if not extra.any():
            return self.labels, found
        warn(f"Some sampled areas are not in population. They inform the fit, but are not predicted. {leftovers}")
        found[extra] = len(self.labels) + np.arange(extra.sum())
        return extended(self.labels, sampled[extra]), found


def read_population(
    table: Any, area: Key, design: Design, size: str | None, weights: str | None = None, errors: Any = None
) -> Population:
    """A population table. `weights` makes its rows a second survey, and `errors` gives its means standard errors."""
    frame = as_frame(table, "population")
    codes, labels = encode_areas(read_key(frame, area, "area in population"))
    problem = f"Column {key_name(area)!r} of population has no area"
    refuse(codes < 0, frame.index, problem, "Fill it in or drop the row.", "rows")
    counts, rows = None if size is None else _counts(frame, size, "size", labels[codes]), np.bincount(codes)
    if counts is not None and weights is None and not counts.all():  # An empty cell needs no coefficient.
        _shares(counts, codes, labels, size)
        frame, codes, counts = frame[counts > 0], codes[counts > 0], counts[counts > 0]
    matrix = design.on(frame, labels[codes], "population")
    _check_scales(frame, design)
    if weights is not None:
        if errors is not None:
            raise DataError("Give population_weights= for a second survey's records, or population_se= for its means.")
        weight = _counts(frame, weights, "population_weights", labels[codes])
        sizes = None if counts is None else _one_each(counts, codes, labels, size)
        shares = _shares(weight, codes, labels, weights)
        return Population(labels, codes, matrix, shares, sizes, _survey_covariance(codes, matrix, shares, labels))
    if rows.max() > 1 and (rows == 1).mean() > 0.5:
        _check_one_row_each(frame[design.side.columns], codes, labels, size is not None)
    covariance = None if errors is None else _stated_covariance(frame, errors, design, labels, rows)
    if counts is None:
        return Population(labels, codes, matrix, 1 / rows[codes], 1.0 * rows if rows.max() > 1 else None, covariance)
    if len(codes) > len(labels):
        _check_cell_counts(counts, codes, size)
    return Population(
        labels, codes, matrix, _shares(counts, codes, labels, size), np.bincount(codes, counts), covariance
    )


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
        counts = _counts(frame.iloc[usable], size, "size", labels[codes[usable]])
        sizes = _one_each(counts, codes[usable], labels, size)[known]
    matrix = design.on(frame.iloc[first[known]], labels[known], "data")
    return Population(labels[known], np.arange(known.sum()), matrix, np.ones(known.sum()), sizes)


def varying_columns(frame: pd.DataFrame, design: Design, codes: Array, keep: Array) -> set[str]:
    """The covariates that differ between the kept records of some area."""
    rows = np.flatnonzero(keep)
    varying: set[str] = set()
    for chosen in (rows[:5000], rows):  # A first look usually settles it.
        leader = np.empty(codes.max() + 1, dtype=int)
        leader[codes[chosen]] = np.arange(len(chosen))
        for name in set(design.side.columns) - varying:
            values = pd.factorize(frame[name].iloc[chosen])[0]
            if (values != values[leader[codes[chosen]]]).any():
                varying.add(name)
    return varying


def check_means_suffice(design: Design, varying: set[str]) -> None:
    """Warn of terms whose mean over an area cannot be had from the means of its covariates."""
    curved = []
    for term, parts in design.side.terms.items():
        inside = [part for part in parts if part.columns & varying]
        if len(inside) > 1 or any(not part.is_linear or part.columns & set(design.levels) for part in inside):
            curved.append(term)
    if curved:
        warn(
            f"population has one row an area, but the terms {listing(curved)} vary within areas, and the mean of a "
            "function is not the function of the mean. Give cells or units, or make each such term a column of both."
        )


def _check_scales(frame: pd.DataFrame, design: Design) -> None:
    """Warn of a covariate that is in other units than the sample's, or is a total where a mean is due."""
    for name, (least, most) in design.ranges.items():
        values = as_numbers(frame[name])
        if len(values) > 2 and np.mean((values < least) | (values > most)) > 0.8:
            warn(
                f"Column {name!r} runs from {values.min():.4g} to {values.max():.4g} in population, but from "
                f"{least:.4g} to {most:.4g} in the sample. Check that it is in the same units, and is not a total."
            )


def _check_one_row_each(covariates: pd.DataFrame, codes: Array, labels: pd.Index, counted: bool) -> None:
    """Where most areas have one row, a second is a mistake, unless it is another of a few cells that areas share."""
    keys = [pd.factorize(values)[0] for _, values in covariates.items()]
    are_cells = counted and bool(keys) and pd.MultiIndex.from_arrays(keys).duplicated().mean() >= 0.5
    repeated = pd.MultiIndex.from_arrays([codes, *keys] if are_cells else [codes]).duplicated()
    remedy = "Most areas have one row, so drop the repeats; if the rows are cells, give their counts with size=."
    refuse(repeated, labels[codes], "population has a row more than once", remedy)


def _check_cell_counts(counts: Array, codes: Array, name: Any) -> None:
    """Catch an area's size repeated on each of its rows, and cells given as percentages."""
    totals, rows = np.bincount(codes, counts), np.bincount(codes)
    remedy = "size= must be each row's own count of units; leave it out where a row is a unit."
    if (np.ptp(counts) > 0 and np.allclose(counts, (totals / rows)[codes])) or (counts == rows[codes]).all():
        warn(f"Column {name!r} of population is the same in all of an area's rows, and they were added up. {remedy}")
    elif np.allclose(totals, 100, atol=0.5) and (counts % 1 > 0).any():
        warn(f"Column {name!r} of population adds up to 100 in every area, which was taken as its size. {remedy}")


def _counts(frame: pd.DataFrame, name: str, role: str, areas: pd.Index) -> Array:
    counts = read_weights(frame, name, role)
    refuse(np.isnan(counts), areas, f"Column {name!r} is missing", "Give a value for every row.")
    return counts


def _shares(counts: Array, codes: Array, labels: pd.Index, name: Any) -> Array:
    totals = np.bincount(codes, counts)
    refuse(totals == 0, labels, f"Column {name!r} adds up to 0", "An empty area has no mean: drop it.")
    return counts / totals[codes]


def _one_each(counts: Array, codes: Array, labels: pd.Index, name: Any) -> Array:
    sizes = np.ones(len(labels))
    sizes[codes] = counts
    problem = f"Column {name!r} is 0, or differs between rows,"
    refuse((counts != sizes[codes]) | (counts == 0), labels[codes], problem, "Here it must be the whole area's size.")
    return sizes


def _survey_covariance(codes: Array, matrix: Matrix, shares: Array, labels: pd.Index) -> Array:
    """`n / (n - 1) sum w^2 (x - mean)(x - mean)'`, for weights that sum to 1 in each area."""
    count = np.bincount(codes, shares > 0)
    remedy = "The sampling error of a mean needs two records. Drop these areas, or give means with population_se=."
    refuse(count < 2, labels, "population has only one record", remedy)
    squared = area_sums(codes, matrix, np.zeros(len(codes)), shares**2, by_area=True)
    gap = squared.means[:, :-1] - area_totals(codes, matrix, shares, len(labels))
    spread = squared.within[:, :-1, :-1] + squared.weight[:, None, None] * gap[:, :, None] * gap[:, None, :]
    return spread * (count / (count - 1))[:, None, None]


def _stated_covariance(frame: pd.DataFrame, errors: Any, design: Design, labels: pd.Index, rows: Array) -> Array:
    if not isinstance(errors, Mapping):
        raise DataError("population_se must be a dict from each estimated covariate to its column of standard errors.")
    refuse(rows > 1, labels, "population has several rows", "population_se= is for a table of means.")
    covariance = np.zeros((len(labels), len(design.terms), len(design.terms)))
    for covariate, name in errors.items():
        uses = [term for term, parts in design.side.terms.items() if any(covariate in part.columns for part in parts)]
        if covariate not in design.terms or len(uses) != 1:
            raise DataError(
                f"population_se names {covariate!r}, which must be a numeric term of the formula and in no other term. "
                f"The terms are {listing(design.terms, 12)}."
            )
        se = numeric(frame, name, "population_se")
        refuse(~(se >= 0), labels, f"Column {name!r} is missing or negative", "Give 0 for a mean that is known.")
        covariance[:, design.terms.index(covariate), design.terms.index(covariate)] = se**2
    return covariance
