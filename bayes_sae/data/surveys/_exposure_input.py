"""The input of the Poisson model: counts of events with their exposures, by area or by cell."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._labels import Key, encode_areas, key_name, read_key
from bayes_sae.data._table import as_frame, as_numbers, numeric, refuse
from bayes_sae.data.census._guides import by_log_rate
from bayes_sae.data.formulas._design import Design, missing, read_formula
from bayes_sae.data.surveys._population import Population, read_counts
from bayes_sae.data.surveys._survey import Survey, read_survey


@dataclass(frozen=True)
class ExposedCounts:
    """The survey, whose response is each usable row's count, and those rows' exposures."""

    survey: Survey
    exposure: Array


def read_exposed_counts(
    formula: str, data: Any, *, area: Key, exposure: str, population: Any = None, size: str | None = None
) -> ExposedCounts:
    """Read and check the tables of a `PoissonLogNormal`, whose arguments these are."""
    frame = as_frame(data)
    codes, labels = encode_areas(read_key(frame, area))
    response, covariates = read_formula(formula, frame, area)
    for name, mask in {key_name(area): codes < 0, **missing(frame, covariates)}.items():
        refuse(mask, frame.index, f"Column {name!r} is missing", "Fill it in or drop the row.", "rows")
    k, at_risk = as_numbers(response), numeric(frame, exposure, "exposure")
    keep = _usable(k, at_risk, labels[codes], response.name, exposure)
    # A rate is not a share of a finite population, so no row counts against the population's size.
    own_size, no_units = None if population is None else size, np.zeros(len(frame))
    guide = partial(by_log_rate, at_risk[keep])
    survey = read_survey(
        frame, covariates, area, (codes, labels), k, None, keep, population, own_size, trials=no_units, guide=guide
    )
    if population is None:
        _check_not_repeated(codes, labels)
        weights = at_risk if size is None else read_counts(frame, size, "size", labels[codes])
        own = _own_cells(frame, codes, labels, survey.sample.design, weights, size or exposure)
        survey = replace(survey, population=own, labels=labels, place=np.unique(codes[keep]))
    elif survey.varying and survey.population.is_means:
        warn(
            "population has one row an area, but the covariates vary within areas, and the mean of a function is "
            "not the function of the mean: here, of the rate. Give cells with their counts, or units."
        )
    return ExposedCounts(survey, at_risk[keep])


def _usable(k: Array, at_risk: Array, areas: pd.Index, count: Any, exposure: str) -> Array:
    """The rows that have a count and some exposure."""
    refuse(k < 0, areas, f"Column {count!r} is negative", "If that is a code, mark it as missing.")
    refuse(at_risk < 0, areas, f"Column {exposure!r} is negative", "Give values of 0 or more.")
    refuse(~np.isnan(k) & np.isnan(at_risk), areas, f"Column {exposure!r} is missing", "Each count needs its exposure.")
    remedy = "Events need some exposure: correct it, or merge the cell with another."
    refuse((k > 0) & (at_risk == 0), areas, f"Column {exposure!r} is 0 beside events in {count!r}", remedy)
    keep = ~np.isnan(k) & (at_risk > 0)
    if not keep.any():
        raise DataError(f"No row has both a count in {count!r} and some exposure in {exposure!r}.")
    if (fractional := keep & (np.abs(k - np.rint(k)) > 1e-9)).any():
        warn(
            f"Column {count!r} is not a whole number in areas {listing(areas[fractional].unique())}, and was read as "
            f"a count of events all the same. If it is a rate or a ratio, multiply it by {exposure!r}."
        )
    if (hidden := np.isnan(k) & (at_risk > 0) & areas.isin(areas[keep])).any():
        warn(
            f"Column {count!r} is missing in some cells of areas {listing(areas[hidden].unique())}, which were left "
            "out of the fit. If small counts were suppressed, that makes the rates too high."
        )
    return keep


def _check_not_repeated(codes: Array, labels: pd.Index) -> None:
    rows = np.bincount(codes)
    if (rows == 1).mean() > 0.5:
        remedy = "Most areas have one row, so drop the repeats; if the rows are cells, give population= too."
        refuse(rows > 1, labels, "The table has a row more than once", remedy)


def _own_cells(
    frame: pd.DataFrame, codes: Array, labels: pd.Index, design: Design, weights: Array, name: str
) -> Population:
    """The table's rows as the population. An area that has one row needs no weight."""
    alone, totals = np.bincount(codes) == 1, np.bincount(codes, weights)
    problem = f"Column {name!r} is missing, or 0 in every cell,"
    refuse(~alone & ~(totals > 0), labels, problem, "An area's rate is the mean of its cells' rates, weighted by it.")
    shares = np.where(alone[codes], 1, weights / np.where(alone, 1, totals)[codes])
    used = shares > 0
    matrix = design.on(frame[used], labels[codes[used]], "data")
    return Population(labels, codes[used], matrix, shares[used], None if np.isnan(totals).any() else totals)
