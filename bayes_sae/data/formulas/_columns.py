"""The columns that a formula reads, each as numbers or as a factor, and the signs that one is taken for the other."""

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._labels import encode
from bayes_sae.data._table import as_measurements, holds_numbers
from bayes_sae.data.formulas._formula import Side
from bayes_sae.data.formulas._part import Comparison, Part
from bayes_sae.data.formulas._quoting import plain

_NUMBER_AND_UNIT = r"\s*(0|[1-9][\d,]*)(\.\d+)?(\s*[+%]|\s+\D*)?"


def typed(side: Side, frame: pd.DataFrame, keep: Array) -> tuple[pd.DataFrame, dict[str, pd.Index]]:
    """The kept rows of a side's columns in the few types that formulaic reads rightly, and the factors' levels."""
    table = frame[side.columns] if keep.all() else frame.loc[keep, side.columns]
    columns, levels = {}, {}
    for name in side.columns:
        values, uses = table[name], [part for part in side.parts if name in part.columns]
        forced = any(part.forced_factor for part in uses)
        # A boolean is a 0/1 column, which can be added up or given as a share, unless it meets a logical operator.
        logical = pd.api.types.infer_dtype(values) == "boolean" and any(set(part.text) & set("~&|") for part in uses)
        for comparison in side.comparisons(name):
            _check_comparison(comparison, values)
        if holds_numbers(values) and not (forced or logical):
            columns[name] = as_measurements(values)
            continue
        codes, labels = encode(values, sort=True)
        if holds_numbers(values):
            labels = _widened(labels.infer_objects())
        else:
            if not forced and not any(map(_has_text, uses)):
                _check_is_factor(values, labels)
            ordered = values.dtype == "category" and values.cat.ordered
            labels = pd.CategoricalIndex(pd.Categorical.from_codes(np.arange(len(labels)), labels, ordered))
        columns[name], levels[name] = labels.values[codes], labels
    return pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False), levels


def _has_text(part: Part) -> bool:
    return "'" in plain(part.text) and not part.is_column


def _widened(levels: pd.Index) -> pd.Index:
    """Whole numbers as int64: small integers wrap round in arithmetic, and a gap would rename level 2 as 2.0."""
    whole = levels.dtype.kind in "iu" or (levels.dtype.kind == "f" and ((levels % 1 == 0) & (abs(levels) < 1e15)).all())
    return levels.astype(np.int64) if whole else levels


def _check_comparison(comparison: Comparison, values: pd.Series) -> None:
    """Text never equals a number, so such a comparison would quietly be false in every row."""
    name, value, is_text = comparison.column, comparison.value, isinstance(comparison.value, str)
    if holds_numbers(values) and not is_text:
        return
    labels = encode(values, sort=True)[1]
    if is_text and holds_numbers(labels.to_series()):
        raise DataError(
            f"The formula compares {name!r} with the text {value!r}, but that column holds numbers: {listing(labels)}. "
            "Compare it with one of them, without quotes."
        )
    if not is_text and labels.inferred_type == "string":
        raise DataError(
            f"The formula compares {name!r} with the number {value}, but that column holds labels: {listing(labels)}. "
            f"Compare it with one of them, such as {labels[-1]!r}, or read a Stata or SPSS file with "
            "value_labels turned off."
        )
    if comparison.is_equality and labels.dtype.kind == "O" and len(labels) > 1 and value not in labels:
        warn(f"The formula compares {name!r} with {value!r}, which no row has. The column holds {listing(labels)}.")


def _check_is_factor(values: pd.Series, levels: pd.Index) -> None:
    """Dates, and text that is mostly numbers, were probably meant as numbers. A categorical may be either."""
    name = values.name
    remedy = f"Convert it to numbers, or write C({name}) to give each value its own coefficient."
    if values.dtype != "category":
        if levels.inferred_type.startswith(("date", "time", "period")):
            raise DataError(f"Column {name!r} holds dates or times. {remedy}")
        if len(levels) > 2 and _reads_as_number(levels[:: 1 + len(levels) // 1000]).mean() > 0.7:
            raise DataError(f"Column {name!r} is text that looks like numbers, {_offenders(values, levels)}. {remedy}")
    if len(levels) > 12 and not holds_numbers(levels.to_series()):
        some = levels[:: 1 + len(levels) // 1000].astype(str)
        if np.mean(some.str.fullmatch(_NUMBER_AND_UNIT)) > 0.7:
            warn(
                f"Column {name!r} is a factor of {len(levels):,} levels, but they look like numbers with labels: "
                f"{listing(levels, 3)}, up to {levels[-1]!r}. {remedy} To keep a Stata or SPSS file's "
                "numbers, read it with value_labels turned off."
            )


def _reads_as_number(levels: pd.Index) -> Array:
    return np.asarray(
        pd.to_numeric(levels.astype(str).str.replace(r"[,%$\s]", "", regex=True), errors="coerce").notna()
    )


def _offenders(values: pd.Series, levels: pd.Index) -> str:
    """The entries that keep a column from being numbers or, if there are none, some examples."""
    words = levels[~_reads_as_number(levels)]
    if not len(words):
        return f"such as {listing(levels[::-1], 3)}"
    return f"except for {listing(words)} (rows {listing(values.index[values.isin(words)])})"
