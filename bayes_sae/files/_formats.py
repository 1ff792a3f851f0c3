"""Workbooks and the files of statistical programs, through their optional readers."""

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._errors import DataError, listing, warn
from bayes_sae.files._cells import defuse, spell
from bayes_sae.files._columns import build, without
from bayes_sae.files._layout import SAMPLE, Row, column_names, find_layout
from bayes_sae.files._options import Options, alike

Grid = list[list[Any]]
READSTAT = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat", ".xpt": "xport"}


def optional(module: str, purpose: str) -> ModuleType:
    """An optional package, or the command that installs it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.replace("_", "-")
        raise DataError(f"{purpose} needs {package}. Install it with: pip install {package}") from None


@contextmanager
def _foreign(kind: str) -> Iterator[None]:
    """Each reader has errors of its own for a damaged file, and warnings about styles and attributes."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl|rdata")
            yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"It is damaged, locked by a password, or not {kind} ({error}).") from error


def read_workbook(data: bytes, suffix: str, options: Options) -> pd.DataFrame:
    """The table on one sheet of a workbook."""
    options.allow("a workbook", "sheet", "decimal", "thousands", "header", "first_row", "last_row")
    with _foreign("a workbook"):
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


def _named(options: Options, names: list[str]) -> str:
    found = alike(str(options.sheet), names)
    if len(found) == 1:
        return found[0]
    if str(options.sheet).isdigit() and 1 <= int(str(options.sheet)) <= len(names):
        return names[int(str(options.sheet)) - 1]
    raise DataError(f"sheet={options.sheet!r} is not there. Choose from {listing(names, 20)}, or count from 1.")


def _only(names: list[str]) -> str:
    if len(names) > 1:
        raise DataError(f"It holds several tables: {listing(names, 20)}. Choose one with sheet=.")
    return names[0]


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
            name = _only([sheet.title for sheet in tables or shown[:1]])
        else:
            name = _named(options, book.sheetnames)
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
        name = _only(tables or shown[:1])
    else:
        name = _named(options, book.sheet_names)
    return [list(map(_cell, row)) for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)]


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    """A Parquet file."""
    options.allow("a Parquet file")
    optional("pyarrow", "A Parquet file")
    with _foreign("a Parquet file"):
        frame = pd.read_parquet(path, engine="pyarrow")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return _tidy(frame.reset_index(named) if named else frame, options)


def read_stat(path: Path, options: Options) -> pd.DataFrame:
    """A Stata, SPSS or SAS file. A variable whose every value has its own label becomes those labels."""
    kind = "a Stata, SPSS or SAS file"
    options.allow(kind, "encoding", "value_labels")
    reader = getattr(optional("pyreadstat", "A Stata, SPSS or SAS file"), f"read_{READSTAT[path.suffix.lower()]}")
    with _foreign(f"{kind} in a known encoding="):
        frame, about = reader(str(path), **({"encoding": options.encoding} if options.encoding else {}))
    for name, meanings in about.variable_value_labels.items() if options.value_labels is not False else ():
        frame[name] = _masked(frame[name], options)
        present = sorted(value for value in frame[name].dropna().unique() if value != "")
        labelled = {value: spell(meanings[value]) for value in present if value in meanings}
        if len(set(labelled.values())) == len(present):
            frame[name] = pd.Categorical(frame[name].map(labelled), categories=list(labelled.values()))
        elif labelled:
            warn(
                f"Column {name!r} was read as its codes, since they do not each have a label of their own. It "
                f"has {listing([f'{spell(code)} = {label}' for code, label in labelled.items()])}. List any "
                "that mean no answer in missing=."
            )
    return _tidy(frame, options)


def read_r(path: Path, options: Options) -> pd.DataFrame:
    """A data frame saved by R. Row names of its own become the first column."""
    options.allow("an R file", "sheet", "encoding")
    rdata = optional("rdata", "An R file")
    with _foreign("an R file"):
        parsed = rdata.parser.parse_file(path, extension=".rds" if path.suffix.lower() == ".rds" else ".rda")
        found = rdata.conversion.convert(parsed, default_encoding=options.encoding or "utf-8")
    objects = found if isinstance(found, dict) else {path.stem: found}
    tables = {str(name): table for name, table in objects.items() if isinstance(table, pd.DataFrame)}
    if not tables:
        raise DataError("It holds no data frame. In R, save as.data.frame() of the object.")
    frame = tables[_only(list(tables)) if options.sheet is None else _named(options, list(tables))]
    if not pd.api.types.is_numeric_dtype(frame.index) and "row_names" not in frame:
        frame = frame.rename_axis("row_names").reset_index()
    return _tidy(frame, options)


def _masked(values: pd.Series, options: Options) -> pd.Series:
    """A column without the caller's marks for missing values."""
    if not options.marks or values.dtype.kind not in "iuf":
        return values
    marked = np.isnan(without(values.to_numpy(dtype=float, na_value=np.nan), options.marks))
    return values.mask(marked) if marked.any() else values


def _tidy(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """A table whose file knows its types, with labels and missing values as in any other."""
    if frame.empty:
        raise DataError("It has no rows of data.")
    names = column_names(list(map(spell, frame.columns)))
    frame = frame.set_axis(names, axis="columns").set_axis(pd.RangeIndex(1, len(frame) + 1))
    labels, absent = options.text_columns(names), {"", *options.marks}
    for name in names:
        values = _masked(frame[name], options)
        factor = isinstance(values.dtype, pd.CategoricalDtype)
        if name in labels or factor or pd.api.types.infer_dtype(values) == "string":
            codes, distinct = pd.factorize(values, sort=factor)
            texts = [np.nan if text in absent else text for text in map(spell, distinct.tolist())]
            values = np.array([*texts, np.nan], dtype=object)[codes]
            if factor and name not in labels:
                values = pd.Categorical(values, categories=pd.Index(texts).dropna().unique())
        frame[name] = values
    return frame
