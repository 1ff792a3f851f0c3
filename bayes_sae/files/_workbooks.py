"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._errors import warn
from bayes_sae.files._cells import defuse, spell
from bayes_sae.files._columns import build
from bayes_sae.files._formats import foreign, named_table, only_table, optional
from bayes_sae.files._layout import SAMPLE, Row, column_names, find_layout
from bayes_sae.files._options import Options

Grid = list[list[Any]]


def read_workbook(data: bytes, suffix: str, options: Options) -> pd.DataFrame:
    """The table on one sheet of a workbook."""
    options.allow("a workbook", "sheet", "decimal", "thousands", "header", "first_row", "last_row")
    with foreign("a workbook"):
        modern = data.startswith(b"PK") and suffix not in (".ods", ".xlsb")
        grid = _xlsx(data, options) if modern else _other_workbook(data, options)
    width = max(map(len, grid), default=0)
    grid = [row + [""] * (width - len(row)) for row in grid]
    while grid and not any(map(spell, grid[-1])):
        grid.pop()

    def rows(start: int, stop: int) -> list[Row]:
        return [Row(i + 1, list(map(spell, grid[i]))) for i in range(max(start, 0), min(stop, len(grid)))]

    reach = max(options.header or 0, options.first_row or 0) + SAMPLE
    layout = find_layout(rows(0, reach), rows(len(grid) - SAMPLE, len(grid)), options)
    body = np.array(grid[layout.start - 1 : layout.stop and layout.stop - 1], dtype=object)
    names = column_names(layout.header.cells)
    cells = {name: body[:, i] for i, name in enumerate(names) if layout.header[i] or (body[:, i] != "").any()}
    labels = options.text_columns(list(cells))
    first, *others = cells
    # Digits stored as text beside true numbers were meant as labels.
    if _all_text(cells[first]) and not all(_all_text(cells[name]) for name in others):
        labels.add(first)
    return build(cells, layout.start, options, labels, set(), None)


def _all_text(cells: Any) -> bool:
    return all(isinstance(cell, str) for cell in cells)


def _cell(value: Any, number_format: str | None = None) -> Any:
    """A stored number as it is, and anything else as text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        padded = number_format and re.fullmatch("00+", number_format) and value >= 0 and value % 1 == 0
        return str(int(value)).zfill(len(number_format or "")) if padded else value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    text = "" if value is None else str(value)
    # An apostrophe in a workbook is the label's own, and must outlast the removal of those that CSV needs.
    return defuse(text) if text.startswith("'") else text


def _is_table(rows: Any) -> bool:
    """Whether a sheet has more than a column of notes."""
    return sum(sum(cell not in (None, "") for cell in row) > 1 for row in rows) > 1


def _xlsx(data: bytes, options: Options) -> Grid:
    """Read by openpyxl, which alone shows the formats that give codes their leading zeros."""
    load = optional("openpyxl", "An Excel file").load_workbook
    with closing(load(io.BytesIO(data), read_only=True)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
        if options.sheet is None:
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            tables = [sheet for sheet in shown if _is_table(sheet.iter_rows(max_row=SAMPLE, values_only=True))]
            name = only_table([sheet.title for sheet in tables or shown[:1]])
        else:
            name = named_table(options, book.sheetnames)
        grid, formulas = [], []
        for i, row in enumerate(book[name].iter_rows()):
            grid.append([_cell(cell.value, cell.number_format) for cell in row])
            formulas += [(i, j) for j, cell in enumerate(row) if cell.data_type == "f"]
    if formulas:
        with closing(load(io.BytesIO(data), read_only=True, data_only=True)) as book:
            book[name].reset_dimensions()
            grid = [[_cell(cell.value, cell.number_format) for cell in row] for row in book[name].iter_rows()]
        if all(grid[i][j] == "" for i, j in formulas):
            warn(
                f"The formulas from row {formulas[0][0] + 1} on have no stored results, and were read as "
                "missing. Open the workbook in a spreadsheet program and save it again."
            )
    return grid


def _other_workbook(data: bytes, options: Options) -> Grid:
    calamine = optional("python_calamine", "An .xls, .xlsb or .ods file")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    if options.sheet is None:
        shown = [s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible]
        tables = [name for name in shown if _is_table(book.get_sheet_by_name(name).to_python(nrows=SAMPLE))]
        name = only_table(tables or shown[:1])
    else:
        name = named_table(options, book.sheet_names)
    return [list(map(_cell, row)) for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)]
