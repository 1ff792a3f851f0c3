"""Files that know their columns' types: Parquet, Stata, SPSS and SAS."""

import codecs
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._errors import DataError, listing, warn
from bayes_sae.files._cells import spell
from bayes_sae.files._columns import without
from bayes_sae.files._formats import foreign, optional
from bayes_sae.files._layout import column_names
from bayes_sae.files._options import Options

READSTAT = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat", ".xpt": "xport"}
_ICONV_NAMES = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "mac-latin2": "mac-centraleurope"}

ValueLabels = Mapping[Any, str]
"""What each code of a variable means."""


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    """A Parquet file."""
    options.allow("a Parquet file")
    optional("pyarrow", "A Parquet file")
    with foreign("a Parquet file"):
        frame = pd.read_parquet(path, engine="pyarrow")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return tidy(frame.reset_index(named) if named else frame, {}, options)


def read_stat(path: Path, options: Options) -> pd.DataFrame:
    """A Stata, SPSS or SAS file."""
    kind, form = "a Stata, SPSS or SAS file", READSTAT[path.suffix.lower()]
    options.allow(kind, "encoding", "value_labels")
    if form == "por":
        options.allow("an SPSS portable file", "value_labels")
    reader = getattr(optional("pyreadstat", "A Stata, SPSS or SAS file"), f"read_{form}")
    if options.encoding is None:
        with foreign(f"{kind} in a known encoding="):
            frame, about = reader(str(path))
    else:
        with foreign(f"{kind} that can be read with encoding={options.encoding!r}"):
            frame, about = reader(str(path), encoding=_iconv_name(options.encoding))
    return tidy(frame, about.variable_value_labels, options)


def _iconv_name(encoding: str) -> str:
    """Any of Python's names for an encoding, as pyreadstat's C library spells it."""
    name = codecs.lookup(encoding).name
    return _ICONV_NAMES.get(name, name).replace("iso8859", "iso-8859").replace("euc_", "euc-").upper()


def tidy(frame: pd.DataFrame, value_labels: Mapping[str, ValueLabels], options: Options) -> pd.DataFrame:
    """A typed table, with labels and missing values as in any other."""
    if frame.empty:
        raise DataError("It has no rows of data.")
    names = column_names(list(map(spell, frame.columns)))
    meanings = {name: value_labels.get(stored, {}) for name, stored in zip(names, frame.columns, strict=True)}
    frame = frame.set_axis(names, axis="columns").set_axis(pd.RangeIndex(1, len(frame) + 1))
    labels, marks = options.text_columns(names), options.marks(names)
    for name in names:
        # A code can be marked as missing by its label, such as "refused".
        codes = {spell(code) for code, meaning in meanings[name].items() if spell(meaning) in marks[name]}
        values = _masked(frame[name], marks[name] | codes)
        if meanings[name] and options.value_labels in (None, True):
            values = _labelled(values, meanings[name])
        if name in labels or pd.api.types.infer_dtype(values) == "string":
            values = _as_text(values)
        elif isinstance(values.dtype, pd.CategoricalDtype):
            levels = _as_text(pd.Series(values.cat.remove_unused_categories().cat.categories))
            values = pd.Categorical(_as_text(values), categories=pd.Index(list(levels)).dropna().unique())
        frame[name] = values
    return frame


def _masked(values: pd.Series, marks: set[str]) -> pd.Series:
    """A column without the caller's marks for missing values."""
    kind = pd.api.types.infer_dtype(values) if marks else None
    if kind in ("integer", "floating", "decimal"):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        marked = np.isnan(without(numbers, marks))
    elif kind in (None, "mixed", "unknown-array"):  # Cells such as lists, which no mark can stand for.
        return values
    else:
        codes, distinct = pd.factorize(values)
        dates = {f"{mark} 00:00:00" for mark in marks}
        marked = np.isin(codes, [i for i, cell in enumerate(distinct.tolist()) if spell(cell) in marks | dates])
    if not marked.any():
        return values
    return (values.astype("boolean") if kind == "boolean" else values).mask(marked)


def _labelled(values: pd.Series, meanings: ValueLabels) -> pd.Series:
    """The labels in place of the codes, if every code has its own."""
    present = sorted(value for value in values.dropna().unique() if value != "")
    labelled = {value: spell(meanings[value]) for value in present if value in meanings}
    if len(set(labelled.values())) == len(present):
        return values.map(labelled).astype(pd.CategoricalDtype(list(labelled.values())))
    if labelled:
        warn(
            f"Column {values.name!r} was read as its codes, since they do not each have a label of their own. It "
            f"has {listing([f'{spell(code)} = {label}' for code, label in labelled.items()])}. List any "
            "that mean no answer in missing=."
        )
    return values


def _as_text(values: pd.Series) -> Any:
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise DataError(f"Column {values.name!r} holds lists, so text= cannot apply to it.") from None
    texts = [spell(cell) or np.nan for cell in distinct.tolist()]
    return np.array([*texts, np.nan], dtype=object)[codes]
