"""A survey's table of estimates, joined to a census's table of covariates."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError
from bayes_sae.data._labels import Key, key_columns, match, read_key, spelling, unique_areas, unmatched
from bayes_sae.data._table import as_frame, as_numbers, column, holds_numbers, refuse
from bayes_sae.data.formulas._formula import parse, quote_names


def with_population(formula: Any, data: Any, population: Any, area: Key) -> pd.DataFrame:
    """One row for each of the population's areas, in its order. A column of both is the data's, unless a covariate."""
    if population is None:
        return as_frame(data)
    frame, table = as_frame(data), as_frame(population, "population")
    labels, key = unique_areas(read_key(frame, area)), read_key(table, area, "area in population")
    try:
        known = unique_areas(key)
    except DataError as error:
        raise DataError(f"In population: {error}") from None
    found = match(labels, known, "data", "population")
    if (found < 0).any():
        raise DataError(
            f"population lacks some areas that data has. {unmatched(labels, known, found, 'data', 'population')} "
            "Spell them alike, add them to population, or drop them from data."
        )
    frame = frame.drop(columns=key_columns(area)).set_axis(found).reindex(range(len(known)))
    table = table.reset_index(drop=True)
    columns = [*frame.columns, *table.columns]
    covariates = parse(quote_names(formula, columns) if isinstance(formula, str) else formula)[1].all_columns
    for name in (name for name in covariates if name in frame and name in table):
        ours, theirs = column(frame, name, "the formula"), column(table, name, "the formula in population")
        problem = f"Column {name!r} has other values in data than in population"
        refuse(_differ(ours, theirs), known, problem, "Keep the covariate in one of the tables only.")
        frame[name] = theirs.astype(object).fillna(ours).infer_objects() if theirs.isna().any() else theirs
    return pd.concat([table.drop(columns=frame.columns, errors="ignore"), frame], axis=1)


def _differ(ours: pd.Series, theirs: pd.Series) -> Array:
    """Where both have a value, by more than a file's rounding."""
    both = (ours.notna() & theirs.notna()).to_numpy()
    if holds_numbers(ours) and holds_numbers(theirs):
        return both & ~np.isclose(as_numbers(ours), as_numbers(theirs), rtol=1e-6, atol=0)
    return both & np.array([spelling(one) != spelling(other) for one, other in zip(ours, theirs, strict=True)])
