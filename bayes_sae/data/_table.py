"""Columns of the caller's table, found by name and checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, no_such_column
from bayes_sae._limits import check_records


def as_frame(table: Any, role: str = "data") -> pd.DataFrame:
    """A pandas frame that shares the caller's columns, with named index levels as columns too."""
    if hasattr(table, "summary") and not isinstance(table, pd.DataFrame):
        table = table.summary()
    elif not isinstance(table, pd.DataFrame):
        table = _to_pandas(table.collect() if type(table).__name__ == "LazyFrame" else table, role)
    if not isinstance(table, pd.DataFrame):
        raise DataError(
            f"{role} must be a pandas or polars DataFrame, not {type(table).__name__}. "
            "To read a file, use bayes_sae.read_table."
        )
    if len(table) == 0:
        raise DataError(f"{role} has no rows.")
    if table.columns.nlevels > 1:
        raise DataError(
            f"{role} has column names of several levels, such as {table.columns[-1]}, as groupby().agg() makes. Give "
            "each column one name, as with agg(estimate=('y', 'mean'))."
        )
    check_records(len(table))
    frame = table.copy(deep=False)
    for name in table.index.names:
        if name is not None and name not in frame.columns:
            frame[name] = table.index.get_level_values(name)
    return frame


def _to_pandas(table: Any, role: str) -> Any:
    if hasattr(table, "to_pandas"):
        try:
            return table.to_pandas()
        except ImportError:  # Polars converts through pyarrow, which it does not install.
            table = table.to_dict(as_series=False)
    try:
        return pd.DataFrame(table) if isinstance(table, Mapping) else table
    except ValueError as error:
        raise DataError(f"{role} is a dict, but not of columns of one length: {error}") from None


def column(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """The one column of that name."""
    if not isinstance(name, str | int):
        raise DataError(f"{role} must be the name of a column, not {type(name).__name__}.")
    if name not in frame.columns:
        raise no_such_column(name, frame.columns, role)
    found = frame[name]
    if isinstance(found, pd.DataFrame):
        raise DataError(f"Several columns are called {name!r}. Rename all but one.")
    return found


def holds_numbers(values: pd.Series) -> bool:
    """Whether a column is of numbers or booleans, even if it keeps them as Python objects."""
    kinds = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
    return pd.api.types.is_numeric_dtype(values) or pd.api.types.infer_dtype(values) in kinds


def as_numbers(values: pd.Series) -> Array:
    """Finite floats, with NaN for missing values."""
    if not pd.api.types.is_numeric_dtype(values):
        parsed = pd.to_numeric(values.astype(object), errors="coerce")
        text = (parsed.isna() & values.notna()).to_numpy(copy=True)
        text[text] = [bool(str(value).strip()) for value in values[text]]  # A blank is missing.
        if text.any():
            raise DataError(
                f"Column {values.name!r} must hold numbers, but has {listing(values[text].unique())} "
                f"(rows {listing(values.index[text])}). Correct these, or mark them as missing."
            )
        values = parsed
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    if (infinite := np.isinf(numbers)).any():
        raise DataError(
            f"Column {values.name!r} is infinite in rows {listing(values.index[infinite])}. "
            "Correct these, or mark them as missing."
        )
    return numbers


def as_measurements(values: pd.Series) -> Array:
    """`as_numbers` for values of either sign, among which a census table's codes would pass for data."""
    numbers = as_numbers(values)
    if (numbers < -2e8).any():
        coded = np.isin(numbers, -111_111_111 * np.arange(2, 10))
        problem = f"Column {values.name!r} has the code {listing(np.unique(numbers[coded]).astype(int))}"
        remedy = "It is negative to mark a suppressed value, so make it missing."
        refuse(coded, values.index, problem, remedy, "rows")
    return numbers


def numeric(frame: pd.DataFrame, name: Any, role: str) -> Array:
    """A named column as floats, none of which is a census table's code."""
    return as_measurements(column(frame, name, role))


def refuse(bad: Array, labels: pd.Index, problem: str, remedy: str, where: str = "areas") -> None:
    """Raise a `DataError` that lists the offenders, if there are any."""
    if np.any(bad):
        raise DataError(f"{problem} in {where} {listing(labels[bad].unique())}. {remedy}")
