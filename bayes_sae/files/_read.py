"""`read_table`: a file as people save it, read rightly or refused with the cause."""

import gzip
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_sae._errors import DataError
from bayes_sae.files._maps import SHAPES, read_gal, read_shapes
from bayes_sae.files._options import Options
from bayes_sae.files._paths import FilePath, as_path, protect
from bayes_sae.files._r import read_r
from bayes_sae.files._text import read_text
from bayes_sae.files._typed import READSTAT, read_parquet, read_stat
from bayes_sae.files._workbooks import read_workbook

Marks = str | float | Iterable[str | float]

_BY_SUFFIX = {
    ".parquet": read_parquet,
    ".pq": read_parquet,
    **dict.fromkeys(READSTAT, read_stat),
    **dict.fromkeys([".rds", ".rda", ".rdata"], read_r),
}
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: FilePath,
    *,
    text: str | Iterable[str] | bool | None = None,
    missing: Marks | Mapping[str, Marks] | Iterable[Marks | Mapping[str, Marks]] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | None = None,
    first_row: int | None = None,
    last_row: int | None = None,
    sheet: str | int | None = None,
    value_labels: bool | None = None,
    rename: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, Excel, OpenDocument, Parquet, Stata, SPSS, SAS or R file as a table.

    Titles, footnotes, empty rows and stray spaces are left out. Codes such as `01001` stay text, and so does
    an area called `NA`. A guess that could be wrong gives a `DataWarning`; one that could change a number
    raises a `DataError` that names the option to give. Each option overrides the guess that it concerns:

    - `text`: columns to keep as labels, named in any letter case, or `True` for all.
    - `missing`: further marks for a missing value, such as `-99` for every column, or `{"age": [98, 99]}`.
    - `encoding`, `separator`: of a text file, such as `"cp1250"` and `";"`.
    - `decimal`, `thousands`: the marks in numbers. `thousands=""` allows none.
    - `header`, `first_row`, `last_row`: the row of column names, and the first and last rows of data,
      counted from 1 as an editor or a spreadsheet shows them.
    - `sheet`: a workbook's sheet or an R file's data frame, by name or counted from 1.
    - `value_labels=False`: keep the codes of a Stata, SPSS or R file in place of their labels.
    - `rename`: new names for columns, such as `{"GEOID": "county"}`. The other options take either name.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "rates.csv")
    ...     _ = path.write_text("Rates by county\\n\\ncounty;rate\\n01001;0,25\\n01003;..\\nSource: a survey\\n")
    ...     read_table(path)
      county  rate
    0  01001  0.25
    1  01003   NaN
    """
    options = Options(
        text, missing, encoding, separator, decimal, thousands, header, first_row, last_row, sheet, value_labels, rename
    )
    table = read_numbered(path, options)
    table.index = pd.RangeIndex(len(table))
    return table


def read_numbered(path: FilePath, options: Options) -> pd.DataFrame:
    """The table indexed by its rows' numbers in the file, so that a message about a row can be followed."""
    return _opened(path, options, _read)


def read_map(path: FilePath, options: Options) -> Any:
    """Neighbours from a file: shapes, the lists of a GAL file, or a table."""
    return _opened(path, options, _read_map)


def _opened(path: FilePath, options: Options, read: Callable[[Path, Options], Any]) -> Any:
    file = as_path(path)
    try:
        protect(file)
        return _renamed(read(file, options), options)
    except FileNotFoundError:
        raise DataError(f"There is no file {file}.{_suggestion(file)}") from None
    except OSError as error:
        raise DataError(f"Cannot read {file}: {error.strerror or error}.") from None
    except DataError as error:
        raise DataError(f"Cannot read {file}. {error}") from error.__cause__


def _renamed(found: Any, options: Options) -> Any:
    if options.rename is None:
        return found
    if not isinstance(found, pd.DataFrame):
        raise DataError("rename= does not apply to a GAL file. Leave it out.")
    return found.rename(columns=options.new_names(list(found.columns)))


def _read(path: Path, options: Options) -> pd.DataFrame:
    suffix = path.suffix.lower()
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix](path, options)
    if suffix == ".zip":
        raise DataError("It is an archive. Unpack it first.")
    # Contents decide the rest, since many an .xls file is really text. The list lets the reader hold the
    # only reference to the bytes, and so free them as soon as they are parsed.
    contents = [_contents(path)]
    if contents[0].startswith(_WORKBOOK_SIGNATURES):
        return read_workbook(contents.pop(), suffix, options)
    return read_text(contents.pop(), options)


def _read_map(path: Path, options: Options) -> Any:
    suffix = path.suffix.lower()
    if suffix == ".gal":
        return read_gal(path, options)
    if suffix in SHAPES:
        return read_shapes(path, options)
    table = _read(path, replace(options, text=True))
    is_geoparquet = _BY_SUFFIX.get(suffix) is read_parquet and "geometry" in table
    return read_shapes(path, options) if is_geoparquet else table


def _contents(path: Path) -> bytes:
    data = path.read_bytes()
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise DataError("It is compressed, and damaged or cut short.") from None


def _suggestion(path: Path) -> str:
    close = get_close_matches(path.name, [other.name for other in path.parent.glob("*")], n=1, cutoff=0.8)
    return f" Did you mean {path.with_name(close[0])}?" if close else ""
