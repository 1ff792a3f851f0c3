"""`write_table`: results as CSV or Excel, in which labels stay text."""

import csv
import math
import re
from numbers import Number
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from bayes_sae._errors import DataError, listing
from bayes_sae.files._cells import defuse, is_mark, is_number
from bayes_sae.files._formats import optional
from bayes_sae.files._paths import FilePath, as_path, atomic

_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1_048_576, 16_384, 32_767


def write_table(table: Any, path: FilePath) -> None:
    """Write a result's summary, or any table, to a `.csv`, `.tsv` or `.xlsx` file.

    The index comes first, unless it only numbers the rows. Labels stay text: in a workbook they are text
    cells, and in CSV one that a spreadsheet would run as a formula gets a leading apostrophe, which
    `read_table` takes off. The file is written whole or not at all, and never over one that `read_table`
    took as an input.

    >>> import pathlib, tempfile
    >>> table = pd.DataFrame({"area": ["01001", "=1+1"], "estimate": [0.25, 0.5]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_table(table, pathlib.Path(folder, "estimates.csv"))
    ...     print(pathlib.Path(folder, "estimates.csv").read_text(), end="")
    area,estimate
    01001,0.25
    '=1+1,0.5
    """
    suffix = check_format(path)
    frame = flatten(table)
    with atomic(path) as temporary:
        if suffix == ".xlsx":
            _write_workbook(frame, temporary)
            return
        # Excel takes a file for UTF-8 only if it begins with a byte-order mark.
        plain = all(str(cell).isascii() for cell in [*frame.columns, *_labels(frame)])
        with temporary.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as stream:
            write_csv(frame, stream, "\t" if suffix == ".tsv" else ",")


def check_format(path: FilePath) -> str:
    """The suffix of a file that can be written."""
    suffix = as_path(path).suffix.lower()
    if suffix not in (".csv", ".tsv", ".xlsx"):
        raise DataError(f"Cannot write {path}: a table's name must end in .csv, .tsv or .xlsx.")
    if suffix == ".xlsx":
        optional("openpyxl", "An Excel file")
    return suffix


def flatten(table: Any) -> pd.DataFrame:
    """A table with one row of names, its index among the columns, and its labels as plain text."""
    if isinstance(table, pd.Series):
        table = table.to_frame()
    elif not isinstance(table, pd.DataFrame) and hasattr(table, "summary"):
        table = table.summary()
    elif not isinstance(table, pd.DataFrame) and hasattr(table, "to_pandas"):
        table = table.to_pandas()
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"table must be a result or a DataFrame, not {type(table).__name__}.")
    names = ["_".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in table.columns]
    frame = table.set_axis(names, axis="columns").reset_index(drop=True)
    if table.index.names != [None] or table.index.dtype.kind not in "iu":
        _insert_index(frame, table.index)
    for i, (_, values) in enumerate(frame.items()):
        if values.dtype.kind not in "biufcmM":
            frame.isetitem(i, pd.Series([_plain(cell) for cell in values], dtype=object))
    return frame


def _insert_index(frame: pd.DataFrame, index: pd.Index) -> None:
    """Make each level a leading column, unless the table has it already."""
    for level, name in reversed(list(enumerate(index.names))):
        values = pd.Series(index.get_level_values(level))
        heading = "label" if name is None else str(name)
        if list(frame.columns).count(heading) == 1 and frame[heading].equals(values):
            continue
        while heading in frame.columns:
            heading += "_label"
        frame.insert(0, heading, values)


def _plain(cell: Any) -> Any:
    """Anything but a number or a missing value as Python's own text, however the column stored it."""
    if isinstance(cell, Number | np.bool_) or pd.isna(cell) is True:
        return cell
    if isinstance(cell, tuple):
        return str(tuple(part.item() if isinstance(part, np.generic) else part for part in cell))
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)


def _labels(frame: pd.DataFrame) -> list[str]:
    columns = (values.unique() for _, values in frame.items() if values.dtype.kind == "O")
    return [cell for cells in columns for cell in cells if isinstance(cell, str)]


def write_csv(frame: pd.DataFrame, stream: TextIO, separator: str = ",") -> None:
    """Write a flat table to an open stream."""
    safe = frame.copy(deep=False)
    for i, (_, values) in enumerate(frame.items()):
        if values.dtype.kind == "O":
            cells = [defuse(cell) if isinstance(cell, str) else cell for cell in values]
            safe.isetitem(i, np.array(cells, dtype=object))
    # Quotation marks tell a reader that 1.10, 1E5 or NA among digits is a label.
    first = _labels(frame.iloc[:, :1])
    doubtful = any(is_mark(cell) or is_number(cell) and not cell.isdigit() for cell in first)
    quoting = csv.QUOTE_NONNUMERIC if doubtful or re.search("[;|\t\r]", "".join(_labels(frame))) else csv.QUOTE_MINIMAL
    csv.writer(stream, delimiter=separator, lineterminator="\n").writerow(map(defuse, frame.columns))
    safe.to_csv(stream, sep=separator, header=False, index=False, lineterminator="\n", quoting=quoting)


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell

    if len(frame) >= _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise DataError(f"A sheet cannot hold {len(frame):,} rows by {frame.shape[1]:,} columns. Write CSV.")
    texts = [*frame.columns, *_labels(frame)]
    if unfit := [text[:30] for text in texts if ILLEGAL_CHARACTERS_RE.search(text) or len(text) > _CELL_LENGTH]:
        raise DataError(f"Excel cannot hold {listing(unfit)}: control characters, or too long. Write CSV.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("table")
    sheet.freeze_panes = "B2"

    def cell(value: Any) -> Any:
        value = value.item() if isinstance(value, np.number | np.bool_) else value
        if pd.isna(value) is True:
            return None
        # Excel keeps 15 digits, which would change a longer code.
        if isinstance(value, int) and abs(value) < 1e15 or isinstance(value, float) and math.isfinite(value):
            return value
        text = Cell(sheet, row=1, column=1, value=str(value))
        text.data_type, text.number_format = "s", "@"
        return text

    sheet.append(list(map(cell, frame.columns)))
    for row in frame.itertuples(index=False, name=None):
        sheet.append(list(map(cell, row)))
    book.save(path)
