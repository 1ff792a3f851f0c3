"""Delimited text. Its two ends are studied in Python, and its body goes through the C parser of pandas."""

import csv
import io
import re
import warnings
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._errors import DataError, listing, warn
from bayes_sae._limits import check_records
from bayes_sae.files._cells import PLAIN_MARKS, is_number, spell
from bayes_sae.files._columns import Column, build
from bayes_sae.files._encoding import to_utf8
from bayes_sae.files._layout import SAMPLE, Row, column_names, commonest, find_layout
from bayes_sae.files._options import Options

# From 3.1 on, pandas rounds correctly without being asked, and deprecates the option.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def read_text(data: bytes, options: Options) -> pd.DataFrame:
    """The table in the bytes of a CSV file or its like."""
    options.allow("a text file", "encoding", "separator", "decimal", "thousands", "header", "first_row", "last_row")
    data = to_utf8(data, options.encoding)
    if re.match(rb"\s*(<[!?a-zA-Z][^,;\t]*>\s*(<|\n)|[\[{]\s*[\[{\"])", data):
        raise DataError("It holds HTML, XML or JSON. Save the table as CSV or as an Excel workbook.")
    declared = re.match(rb'"?sep=([\t -~])"?[,;\t]*(?=\n)', data, re.IGNORECASE)
    if declared:
        data = data[declared.end() :]
    lines = data.count(b"\n") + 1
    check_records(lines - SAMPLE)
    separator = options.separator or (declared[1].decode() if declared else _find_separator(data, options))

    reach = max(options.header or 0, options.first_row or 0) + SAMPLE
    head = list(islice(_rows(data, separator), reach))
    tail = head if len(head) < reach else _tail(data, separator, max(lines - SAMPLE, 1))
    layout = find_layout(head, tail, options)
    if layout.stop is not None:
        data = data[: _open(data, layout.stop).tell()]
    sample = [row for row in head if layout.start <= row.number < (layout.stop or lines + 1) and row.filled]
    headings = layout.header.cells
    quoted = _has_quoted_labels(data, separator, sample)
    if quoted and all(len(row.cells) == len(headings) + 1 for row in sample) and sample[0].cells[-1]:
        headings = ["", *headings]  # R's write.table gives row names no heading.
    names = column_names(headings)
    width = _check_rows(data, separator, layout.start, Row(layout.header.number, headings))
    labels = options.text_columns(names) | ({names[0]} if quoted else set())

    decimal, fractional = _fractional(sample, names, labels, options, separator)
    cells = _parse(data, separator, layout.start, width, range(len(names)), fractional, decimal)
    if mixed := [i for i in fractional if i in cells and cells[i].dtype != float]:
        cells |= _parse(data, separator, layout.start, width, mixed, [], decimal)
    del data
    shown = {decimal} if len(fractional) > len(mixed) else set()
    usual = None if separator in ";\t" else "."
    frame = build({names[i]: cells.pop(i) for i in list(cells)}, layout.start, options, labels, shown, usual)
    unnamed = [name for name, heading in zip(names, headings, strict=True) if not heading and name in frame]
    return frame.drop(columns=[name for name in unnamed if frame[name].isna().all()])


def _open(data: bytes, line: int) -> io.BytesIO:
    """The file from that line on. The bytes are shared, not copied."""
    stream = io.BytesIO(data)
    deque(islice(stream, line - 1), maxlen=0)
    return stream


def _records(data: bytes, separator: str, line: int) -> Iterator[tuple[int, list[str]]]:
    # A NUL after the last line is a record of its own, unless an open quotation mark takes it in.
    stream = _open(data, line)
    reader = csv.reader(chain(map(bytes.decode, stream), ["\0"]), delimiter=separator, skipinitialspace=True)
    number = line
    try:
        for cells in reader:
            following = line + reader.line_num
            if following > number + 1 and (cells[-1].endswith("\0") or _swallows(cells, separator)):
                raise csv.Error
            if cells != ["\0"]:
                yield number, cells
            number = following
    except csv.Error:
        raise DataError(f"Row {number} opens a quotation mark that it does not close. Correct it.") from None


def _swallows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds whole rows, as it does between two stray quotation marks."""
    for cell in cells if separator != " " else ():
        if cell.count(separator) >= cell.count("\n") * (len(cells) - 1) > 0:
            return any(is_number(part.strip()) for part in cell.replace("\n", separator).split(separator)[1:-1])
    return False


def _tail(data: bytes, separator: str, line: int) -> list[Row]:
    """The rows from about that line on. An odd count of quotation marks shows that it is inside a cell."""
    stream = _open(data, line)
    quotes = data.count(b'"', 0, stream.tell())
    for skipped, text in enumerate(stream):
        if quotes % 2 == 0:
            return list(_rows(data, separator, line + skipped))
        quotes += text.count(b'"')
    return list(_rows(data, separator, line))


def _rows(data: bytes, separator: str, line: int = 1) -> Iterator[Row]:
    return (Row(number, list(map(spell, cells))) for number, cells in _records(data, separator, line))


def _find_separator(data: bytes, options: Options) -> str:
    """The sign that cuts most rows into the same number of cells, and leaves most numbers whole."""
    lines = [line.decode() for line in islice(_open(data, options.header or 1), SAMPLE) if line.strip()]
    scores: dict[str, float] = {}
    for separator in "\t;|, ":
        try:
            cut = csv.reader((line.strip(" \n") for line in lines), delimiter=separator, skipinitialspace=True)
            rows = [Row(0, [cell.strip() for cell in cells]) for cells in cut]
        except csv.Error:
            continue
        width = commonest(len(row.cells) for row in rows)
        regular = [row for row in rows if len(row.cells) == width > 1]
        if separator == " " and (any(scores.values()) or len(regular) < max(len(rows) - 1, 2)):
            continue
        if separator != " " or any(row.numbers for row in regular):
            scores[separator] = sum(1 + len(row.numbers) / width for row in regular)
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _has_quoted_labels(data: bytes, separator: str, sample: list[Row]) -> bool:
    """Whether the first column is in quotes while numbers are not, which is how a writer marks text."""
    lines = [line.decode().strip() for line in islice(_open(data, sample[0].number), len(sample))]
    lines = [line for line in lines if line]
    if not all(line.startswith('"') for line in lines) or any("," in row[0] for row in sample if is_number(row[0])):
        return False
    return any(is_number(cell) for line in lines for cell in re.sub(r'"[^"]*"', "", line).split(separator))


def _check_rows(data: bytes, separator: str, start: int, header: Row) -> int:
    """The most cells in any row. A row with too many or too few would put values under wrong names."""
    due = len(header.cells)
    plain = separator != " " and data.find(b'"', _open(data, start).tell()) < 0
    if plain and set(map(methodcaller("count", separator.encode()), _open(data, start))) == {due - 1}:
        return due
    widest, bare = 0, []
    for number, cells in _records(data, separator, start):
        widest = max(widest, len(cells))
        if len(cells) == due:
            continue
        row = Row(number, list(map(spell, cells)))
        if row.extent > due or row.extent > 1 and len(cells) < header.extent:
            remedy = (
                f"Put quotation marks around any cell that holds {separator!r}"
                if row.extent > due
                else "Check that the file is complete, and that every empty cell has its separator"
            )
            raise DataError(
                f"Row {row} has {len(cells)} cells, but row {header} names {header.extent} columns. {remedy}; "
                "or say where the table is, with separator=, header= or last_row=."
            )
        if row.extent == 1 and len(cells) < header.extent:
            bare.append(row)
    if bare:
        warn(f"Rows {listing(bare)} have one cell only. Their other values were read as missing.")
    return widest


def _fractional(
    sample: list[Row], names: list[str], labels: set[str], options: Options, separator: str
) -> tuple[str, list[int]]:
    """A decimal mark, and the columns whose first rows prove that they use it.

    These go straight to floats. The rest are parsed as text, so that leading zeros and marks can be seen.
    """
    found: dict[str, list[int]] = {".": [], ",": []}
    for i, (name, marks) in enumerate(options.marks(names).items()):
        column = Column(name, np.array([row[i] for row in sample], dtype=object), options, marks)
        if column.is_margin or any("," in mark for mark in marks):
            continue
        if name not in labels and len(column.readings) == 1 and column.punctuated:
            found[column.readings[0].decimal].append(i)
    decimal = "," if found[","] and not found["."] and separator != "," else "."
    # A row of marks alone is not an empty row, and only a column of text can tell the two apart.
    return decimal, found[decimal][: len(names) - 1]


def _parse(
    data: bytes, separator: str, start: int, width: int, wanted: Any, floats: list[int], decimal: str
) -> dict[int, Any]:
    present = [i for i in wanted if i < width]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # A mixed column is parsed again, as text.
        try:
            frame = pd.read_csv(
                _open(data, start),
                sep=separator,
                header=None,
                names=range(width),
                usecols=present if len(present) < width else None,
                index_col=False,
                dtype={i: object for i in present if i not in floats},
                keep_default_na=False,
                na_values={i: ["", *PLAIN_MARKS] for i in floats},
                skipinitialspace=True,
                skip_blank_lines=False,
                decimal=decimal,
                **_EXACT_FLOATS,
            )
        except pd.errors.ParserError as error:
            cause = "A quotation mark is opened and never closed" if "EOF" in str(error) else error
            raise DataError(f"{cause}. Correct the file.") from None
    empty = np.full(len(frame), "", dtype=object)
    return {i: frame.pop(i).to_numpy() if i < width else empty for i in wanted}
