"""The caller's population table, read as means, cells, units or a second survey."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing
from bayes_sae.data._labels import Key, encode, encode_areas, key_name, read_key
from bayes_sae.data._table import as_frame, numeric, refuse
from bayes_sae.data.formulas._design import Design, Matrix
from bayes_sae.data.surveys._population import Population, one_each, read_counts
from bayes_sae.data.surveys._population_rows import (
    check_cells,
    check_not_cells,
    check_sample_included,
    check_units_not_repeated,
)
from bayes_sae.data.surveys._sample import area_sums, area_totals


@dataclass(frozen=True)
class PopulationTable:
    """The population, with the rows that it came from, which are kept only until they have been checked."""

    population: Population
    frame: pd.DataFrame
    covariates: pd.DataFrame
    """As numbers, or as the sample's levels."""
    counts: pd.Series | None = None
    """Each row's number of units, where that is stated."""
    is_survey: bool = False

    def check_rows(self, records: pd.DataFrame, design: Design) -> None:
        """Warn if the rows are not the cells, or the units, that they were taken for."""
        area, labels = self.population.codes, self.population.labels
        if self.is_survey or self.population.is_means:
            return
        groups = {name: encode(self.frame[name])[0] for name in design.side.all_columns if name not in self.covariates}
        covariates = self.covariates.assign(**groups)
        if self.counts is not None:
            check_cells(covariates, self.counts, area, labels)
            return
        check_not_cells(self.frame, list(covariates), area)
        check_units_not_repeated(covariates, area, labels)
        check_sample_included(records, self.frame)


def read_population(
    table: Any, area: Key, design: Design, size: str | None, weights: str | None = None, errors: Any = None
) -> PopulationTable:
    """A population table. `weights` makes its rows a second survey, and `errors` gives its means standard errors."""
    frame = as_frame(table, "population")
    codes, labels = encode_areas(read_key(frame, area, "area in population"))
    problem = f"Column {key_name(area)!r} of population has no area"
    refuse(codes < 0, frame.index, problem, "Fill it in or drop the row.", "rows")
    counts, rows = None if size is None else read_counts(frame, size, "size", labels[codes]), np.bincount(codes)
    if counts is not None and weights is None and not counts.all():  # An empty cell needs no coefficient.
        _shares(counts, codes, labels, size)
        frame, codes, counts = frame[counts > 0], codes[counts > 0], counts[counts > 0]
    covariates = design.read(frame, labels[codes], "population")
    matrix = design.with_groups(design.matrix(covariates, labels[codes]), frame, labels[codes], "population")
    if weights is not None:
        if errors is not None:
            raise DataError("Give population_weights= for a second survey's records, or population_se= for its means.")
        weight = read_counts(frame, weights, "population_weights", labels[codes])
        sizes = None if counts is None else one_each(counts, codes, labels, size)
        shares = _shares(weight, codes, labels, weights)
        population = Population(labels, codes, matrix, shares, sizes, _survey_covariance(codes, matrix, shares, labels))
        return PopulationTable(population, frame, covariates, is_survey=True)
    if rows.max() > 1 and (rows == 1).mean() > 0.5:
        _check_one_row_each(frame[design.side.all_columns], codes, labels, size is not None)
    covariance = None if errors is None else _stated_covariance(frame, errors, design, labels, rows)
    if counts is None:
        sizes = 1.0 * rows if rows.max() > 1 else None
        return PopulationTable(Population(labels, codes, matrix, 1 / rows[codes], sizes, covariance), frame, covariates)
    shares = _shares(counts, codes, labels, size)
    population = Population(labels, codes, matrix, shares, np.bincount(codes, counts), covariance)
    return PopulationTable(population, frame, covariates, pd.Series(counts, name=size))


def _check_one_row_each(covariates: pd.DataFrame, codes: Array, labels: pd.Index, counted: bool) -> None:
    """Where most areas have one row, a second is a mistake, unless it is another of a few cells that areas share."""
    keys = [pd.factorize(values)[0] for _, values in covariates.items()]
    are_cells = counted and bool(keys) and pd.MultiIndex.from_arrays(keys).duplicated().mean() >= 0.5
    repeated = pd.MultiIndex.from_arrays([codes, *keys] if are_cells else [codes]).duplicated()
    remedy = "Most areas have one row, so drop the repeats; if the rows are cells, give their counts with size=."
    refuse(repeated, labels[codes], "population has a row more than once", remedy)


def _shares(counts: Array, codes: Array, labels: pd.Index, name: Any) -> Array:
    totals = np.bincount(codes, counts)
    refuse(totals == 0, labels, f"Column {name!r} adds up to 0", "An empty area has no mean: drop it.")
    return counts / totals[codes]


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
    covariance = np.zeros((len(labels), len(design.names), len(design.names)))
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
