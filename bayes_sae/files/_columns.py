"""Columns of cells turned into numbers, booleans or labels.

Each column is judged on all of its distinct values, so a code or a mark late in a long file counts.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.files._cells import CODE, PLAIN_MARKS, Convention, is_bound, is_mark, is_number, restore, spell, typed
from bayes_sae.files._options import Options

_DECORATION = re.compile(r"^[($€£<>~]\s*|\s*[%)*€+-]+$")
_NO_VALUE = {"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>", "\\N", ".", ".."}
_CONTROLLED = "*****"
_MARGIN = re.compile(r"(?i:(?<![a-z])moe(?![a-z])|margins?[ _.]?of[ _.]?error|^margins?$|_\d{3,4}P?M$|_M\d{3}$)|MOE")


class Column:
    """A column's distinct cells. A cell is text, or a number that a spreadsheet stored as one."""

    def __init__(self, name: str, cells: Any, options: Options, marks: set[str]) -> None:
        self.name, self.options, self.marks = name, options, marks
        self.codes, distinct = pd.factorize(cells)
        distinct = distinct.tolist()
        self.stored = {i: cell for i, cell in enumerate(distinct) if not isinstance(cell, str)}
        self.texts = list(map(spell, distinct))
        self.blank = np.array([not text for text in self.texts])
        if marks:
            self.texts = ["" if text in marks else text for text in self.texts]
            self.stored = {i: cell for i, cell in self.stored.items() if self.texts[i]}

    @cached_property
    def is_margin(self) -> bool:
        """Whether the column's name, or a ±, shows that it holds margins of error."""
        return bool(_MARGIN.search(self.name)) or any(text.startswith(("±", "+/-")) for text in self.texts)

    @cached_property
    def written(self) -> dict[int, str]:
        """The cells that must be numbers if the column is numeric."""
        written = {
            i: typed(text)
            for i, text in enumerate(self.texts)
            if text and i not in self.stored and (text[0].isdigit() or not is_mark(text))
        }
        # The Census Bureau gives this margin to an estimate that is fixed at a known total, and has no sampling error.
        if _CONTROLLED in self.texts and self.is_margin:
            written |= {i: "0" for i, text in enumerate(self.texts) if text == _CONTROLLED}
        return written

    @cached_property
    def is_code(self) -> bool:
        texts = self.written.values()
        return any(map(CODE.fullmatch, texts)) and not any(text.startswith(("0.", "0,")) for text in texts)

    @cached_property
    def readings(self) -> list[Convention]:
        """The conventions under which the whole column is numeric."""
        if not (self.written or self.stored) or self.is_code:
            return []
        texts = list(self.written.values())
        return [convention for convention in self.options.conventions if convention.reads(texts)]

    @cached_property
    def punctuated(self) -> str | None:
        """A cell whose value depends on the convention."""
        return next((text for text in self.written.values() if "." in text or "," in text), None)

    def numbers(self, convention: Convention) -> Array:
        """The column as integers if it is complete and written so, or else as floats."""
        plain = convention.plain(list(self.written.values()))
        values = np.full(len(self.texts), np.nan)
        if len(plain) + len(self.stored) == len(values):
            with suppress(ValueError, OverflowError):
                whole = np.empty(len(values), dtype=np.int64)
                whole[list(self.written)] = list(map(int, plain))
                whole[list(self.stored)] = [int(self.texts[i]) for i in self.stored]
                return whole[self.codes]
        values[list(self.written)] = list(map(float, plain))
        values[list(self.stored)] = list(self.stored.values())
        if (np.abs(values) >= 2**53).any() and all(text.isdigit() for text in plain) and not self.stored:
            return self.labels()  # Floats would round these codes, and so merge them.
        marks = [self.texts[i] for i in np.flatnonzero(np.isnan(values))]
        if doubtful := [mark for mark in marks if mark and mark not in PLAIN_MARKS]:
            warn(
                f"Column {self.name!r} has {listing(doubtful)} among its numbers, read as missing. If that "
                "is right, say so with missing=. If it stands for 0 or for a small count, put a number in "
                "the file; if the column holds labels, name it in text=."
            )
        return without(values, self.marks)[self.codes]

    def labels(self) -> Array:
        """The column as text, with only empty cells and the caller's own marks missing."""
        return np.array([restore(text) or np.nan for text in self.texts], dtype=object)[self.codes]

    def other(self) -> Any:
        """A column that is not numeric, with a warning if it looks as if it was meant to be."""
        if not any(self.texts):
            return np.full(len(self.codes), np.nan)
        truth = {"true": True, "false": False}
        if self.written and not self.stored and all(text.lower() in truth for text in self.written.values()):
            flags = pd.array([truth.get(text.lower()) for text in self.texts], dtype="boolean")[self.codes]
            return flags if flags.isna().any() else flags.to_numpy(dtype=bool)
        if self._is_nearly_numeric():
            self._warn_of_misfits()
        else:
            self.check_marks(declared=False)
        return self.labels()

    def _warn_of_misfits(self) -> None:
        by_convention = [
            [text for text in self.written.values() if not convention.pattern.fullmatch(text)]
            for convention in self.options.conventions
        ]
        misfits = min(by_convention, key=len)
        bounds = " A top-coded or bottom-coded cell is a limit, not an estimate." if any(map(is_bound, misfits)) else ""
        warn(
            f"Column {self.name!r} looks numeric but was read as text, because of {listing(misfits)}.{bounds} "
            "Correct these or list them in missing=; if the column holds labels, name it in text=."
        )

    def _is_nearly_numeric(self) -> bool:
        texts = list(self.written.values())[:1000]
        numeric = sum(is_number(_DECORATION.sub("", text)) for text in texts) + len(self.stored)
        return not self.is_code and 2 * numeric > len(texts) + len(self.stored)

    def check_marks(self, declared: bool) -> None:
        """Warn of an `NA` that would become a category, unless it is like its fellows, as Namibia's is."""
        marks = _NO_VALUE.intersection(self.texts)
        if not marks or self.marks or self.options.missing == [] or len(self.texts) == len(self.codes):
            return
        others = [text for text in self.texts if text and text not in marks]
        if declared and not all(map(str.isdigit, others)):
            return
        if marks != {"NA"} or not any(len(text) == 2 and text.isupper() for text in others):
            warn(
                f"Column {self.name!r} holds labels, so {listing(sorted(marks))} was kept as one. If it "
                "means that there is no value, list it in missing=."
            )


def without(values: Array, marks: Collection[str]) -> Array:
    """Floats with the caller's numeric marks made missing, so that -99 covers -99.0 too."""
    codes = []
    for mark in marks:
        with suppress(ValueError):
            codes.append(float(mark))
    # Stata and Parquet can store 99.9 in single precision, as 99.90000153.
    codes += [float(np.float32(code)) for code in codes if code % 1 > 0]
    return np.where(np.isin(values, codes), np.nan, values) if codes else values


def conventions_of(columns: list[Column], shown: set[str], usual: str | None) -> dict[str, Convention]:
    """Each numeric column's convention.

    A column such as 1,234 and 5,678 fits both. It follows the decimal mark that the other columns agree on
    (`shown` has any that are known already), or else the file's `usual` mark if that is the one it uses.
    """
    numeric = [column for column in columns if column.readings]
    shown = shown | {c.readings[0].decimal for c in numeric if len(c.readings) == 1 and c.punctuated}
    chosen = {}
    for column in numeric:
        example, readings = column.punctuated, column.readings
        if example and len(readings) > 1:
            if len(shown) == 1:
                readings = [reading for reading in readings if reading.decimal in shown]
            elif usual and usual in example and not shown:
                readings = [reading for reading in readings if reading.decimal == usual]
            else:
                point, comma = (reading.plain([example])[0] for reading in readings)
                raise DataError(
                    f"Column {column.name!r} has numbers such as {example!r}, which is {point} with "
                    f'decimal="." and {comma} with decimal=",". Give the one that is right.'
                )
        chosen[column.name] = readings[0]
    if len(shown) > 1:
        commas = [c.name for c in numeric if c.punctuated and chosen[c.name].decimal == ","]
        warn(
            f"Columns {listing(commas)} were read with decimal commas, and others with decimal points. If "
            "some hold labels, name them in text=."
        )
    return chosen


def build(
    cells: dict[str, Any], start: int, options: Options, labels: set[str], shown: set[str], usual: str | None
) -> pd.DataFrame:
    """The table, from arrays of cells and arrays that are floats already. `cells` is emptied on the way.

    The index is each row's number in the file, where the first is `start`.
    """
    names = list(cells)
    rows = pd.RangeIndex(start, start + len(cells[names[0]]))
    floats = {name: cells.pop(name) for name in names if cells[name].dtype == float}
    marks = options.marks(names)
    columns = [Column(name, cells.pop(name), options, marks[name]) for name in list(cells)]
    rows = rows[_drop_empty_rows(floats, columns)]
    chosen = conventions_of([column for column in columns if column.name not in labels], shown, usual)
    table: dict[str, Any] = {name: without(values, marks[name]) for name, values in floats.items()}
    while columns:
        column = columns.pop(0)
        if column.name in labels:
            column.check_marks(declared=True)
            table[column.name] = column.labels()
        elif column.name in chosen:
            table[column.name] = column.numbers(chosen[column.name])
        else:
            table[column.name] = column.other()
    frame = pd.DataFrame({name: table[name] for name in names}, rows, copy=False)
    _check_sums(frame, options)
    return frame


def _drop_empty_rows(floats: dict[str, Array], columns: list[Column]) -> Array | slice:
    """Drop them in place, and return which rows are left."""
    if not all(column.blank.any() for column in columns):
        return slice(None)
    empty = [np.isnan(values) for values in floats.values()] + [c.blank[c.codes] for c in columns]
    keep = ~np.logical_and.reduce(empty)
    floats.update({name: values[keep] for name, values in floats.items()})
    for column in columns:
        column.codes, used = pd.factorize(column.codes[keep])
        column.texts = [column.texts[old] for old in used]
        column.stored = {new: column.stored[old] for new, old in enumerate(used) if old in column.stored}
    return keep


def _check_sums(frame: pd.DataFrame, options: Options) -> None:
    """Warn of a total that is not called one, such as a row for the whole country."""
    for name, column in frame.items():
        values = column.to_numpy() if column.dtype.kind in "if" else np.empty(0)
        if (values > 0).sum() <= 5 or (values < 0).any() or np.isinf(values).any():
            continue
        half = np.nansum(values, dtype=float) / 2
        for row, end, stated in ((0, "first", options.first_row), (-1, "last", options.last_row)):
            if stated is None and abs(values[row] - half) < 1e-9 * half:
                warn(
                    f"In column {name!r} the {end} row is the sum of the others. If it is a total, leave it "
                    f"out with {end}_row=."
                )
                return
