"""Where the table lies among titles, units, totals and footnotes."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from bayes_sae._errors import DataError, listing, warn
from bayes_sae.files._cells import is_bound, is_mark, is_number, restore
from bayes_sae.files._options import Options

SAMPLE = 300
"""How many rows at each end of a file are looked at."""

_NOTE = re.compile(
    r"```|©|(data )?(sources?|(foot)?notes?|notas?|quellen?|anmerkung(en)?|fuentes?|fonte|bron|key|legend"
    r"|symbols|copyright)\b([^:]{0,20}:|$)",
    re.IGNORECASE,
)
_NOTE_SIGN = re.compile(r"([*†‡#¹²³]+|\.+|:|[(\[]\w{1,2}[)\]]|\w\))(\s|$)")
_TOTAL = re.compile(
    r"((grand )?total[est]?|totaal|sum|summe|gesamt|insgesamt|all areas|итого|всего|合計|合计):?", re.IGNORECASE
)
_CENSUS_LABEL = re.compile(r"\w!!\w|^ ?!!\w|^(Estimate|Margin of Error); |^Geographic Area Name$")
_YEAR = re.compile(r"(19|20)\d\d")


@dataclass(frozen=True)
class Row:
    """A row's cells as text, and its number as an editor or a spreadsheet shows it."""

    number: int
    cells: list[str]

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def numbers(self) -> list[str]:
        return [cell for cell in self.filled if is_number(cell) and not cell.isalpha()]  # "inf" can be a name.

    @cached_property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell), default=0)

    def __getitem__(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    def __str__(self) -> str:
        text = ", ".join(self.filled)
        return f"{self.number} ({text if len(text) <= 60 else text[:57] + '...'!r})"


@dataclass(frozen=True)
class Layout:
    """The row of names, and the rows of data from `start` up to but not including `stop`."""

    header: Row
    start: int
    stop: int | None


def commonest(counts: Iterable[int]) -> int:
    """The commonest count above 1, the largest if several tie; 1 if there is none."""
    tally = Counter(count for count in counts if count > 1)
    return max(tally, key=lambda count: (tally[count], count), default=1)


def find_layout(head: list[Row], tail: list[Row], options: Options) -> Layout:
    """Find the table from the first and last rows of a file, which may be the same rows."""
    head, tail = ([row for row in rows if row.filled] for rows in (head, tail))
    if not head:
        raise DataError("It is empty.")
    if options.header is None:
        header = _find_header([row for row in head if row.number < (options.first_row or row.number + 1)] or head)
    elif named := [row for row in head if row.number == options.header]:
        header = named[0]
    else:
        raise DataError(f"Row {options.header} is empty, so header= cannot name it. Rows count from 1.")
    start = max(options.first_row or 0, header.number + 1)
    body = [row for row in head if start <= row.number <= (options.last_row or row.number)]
    if options.first_row is None and body and _is_census_labels(body[0]):
        del body[0]
    marks = {mark for own in options.marks(column_names(header.cells)).values() for mark in own}
    if options.first_row is None and _is_units(body, marks):
        warn(f"Row {body[0]} was left out as a second row of headings. If it is data, give first_row=.")
        del body[0]
    if options.first_row is None and len(body) > 2 and _is_total(body[0], body):
        warn(f"Row {body[0]} was left out as a total. If it is an area, give first_row={body[0].number}.")
        del body[0]
    stop = options.last_row + 1 if options.last_row else None
    if body and stop is None:
        stop = _find_end([row for row in tail if row.number >= body[0].number], header)
    if not body or stop is not None and stop <= body[0].number:
        hint = " Check first_row= and last_row=." if options.first_row or options.last_row else ""
        raise DataError(f"There are no rows of data under the column names in row {header}.{hint}")
    return Layout(header, body[0].number, stop)


def _find_header(rows: list[Row]) -> Row:
    """The first row that names every column, or else the fullest row above the first numbers."""
    width = commonest(row.extent for row in rows if len(row.filled) > 1)
    margin = min(row.cells.index(row.filled[0]) for row in rows if row.extent >= width)
    length, width = commonest(len(row.cells) for row in rows), width - margin
    header = None
    above: list[Row] = []
    for row in rows:
        # The first column often has no name: it holds the index of a data frame.
        names = len(set(row.filled)) + (not row[margin])
        if names >= width and not row.numbers and len(row.cells) <= length:
            header = row
            break
        if row.numbers and len(row.filled) >= (width if width <= 3 else width - 1):
            wide = [other for other in above if len(other.filled) > width / 2]
            header = max(wide, key=lambda other: len(set(other.filled)), default=row)
            break
        if row.numbers and not row[margin] and len(row.filled) >= width - 1:
            header = row
            break
        above.append(row)
    header = header or max(rows, key=lambda row: len(set(row.filled)))
    _check_header(header, rows, margin)
    return header


def _check_header(header: Row, rows: list[Row], margin: int) -> None:
    below = {row[margin] for row in rows if row.number > header.number}
    is_matrix = not header[margin] or len(header.filled) > 2 and header[margin + 1] in below
    if not all(map(_YEAR.fullmatch, header.numbers)) and not (is_matrix and header[margin] not in below):
        raise DataError(
            f"Row {header} has numbers where column names are due. Add a row of names, or say which row "
            f"holds them, as in header={header.number}."
        )
    if lost := [row for row in rows if row.number < header.number and len(row.numbers) > 1]:
        warn(f"Row {lost[0]} was left out with the titles above row {header}. If that is wrong, give header=.")


def _is_census_labels(row: Row) -> bool:
    """Whether a row spells out the Census Bureau's column codes, in words such as `Estimate!!Total`."""
    return not row.numbers and any(_CENSUS_LABEL.search(cell) for cell in row.cells)


def _is_units(body: list[Row], marks: set[str]) -> bool:
    """Whether the first row has only words, over columns that otherwise have numbers."""
    if len(body) < 3 or body[0].numbers:
        return False
    first, headings = body[0], []
    for position, cell in enumerate(first.cells):
        below = [row[position] for row in body[1:20] if row[position] and len(row.filled) > 1]
        values = [other for other in below if not _stands_for_number(other, marks)]
        if cell and values and sum(map(is_number, values)) >= 0.8 * len(values):
            headings.append(cell)
    # With a label, marks make it an unsampled area. Without one, a dash is a column that has no unit.
    unlabelled = headings == first.filled and not any(map(str.isalnum, first[0]))
    return unlabelled or sum(not _stands_for_number(cell, marks) for cell in headings if cell != first[0]) > 1


def _stands_for_number(cell: str, marks: set[str]) -> bool:
    return is_mark(cell) or is_bound(cell) or cell in marks


def _is_total(row: Row, rows: list[Row]) -> bool:
    """Whether a row is labelled as a total, and that label is not a category that others share."""
    label = row.filled[0]
    return bool(row.numbers and _TOTAL.fullmatch(label)) and sum(label in other.cells for other in rows) == 1


def _find_end(rows: list[Row], header: Row) -> int | None:
    """The first row of the total and the notes under the table."""
    end = len(rows)
    while end and _may_be_note(rows[end - 1], header):
        end -= 1
    stop = None
    for i in range(max(end, 1), len(rows)):
        row, certain = rows[i], _NOTE.match(rows[i].filled[0])
        if certain or _reads_as_note(row, rows[:i], header):
            if not certain or any(other.numbers and not _NOTE.match(other.filled[0]) for other in rows[i:]):
                warn(
                    f"Rows from {row} on were left out as footnotes. If they are data, give last_row={rows[-1].number}."
                )
            stop, rows = row.number, rows[:i]
            break
    if len(rows) > 2 and _is_total(rows[-1], rows):
        stop = rows[-1].number
        warn(f"Row {rows[-1]} was left out as a total. If it is an area, give last_row={stop}.")
    return stop


def _may_be_note(row: Row, header: Row) -> bool:
    first = row.filled[0]
    if _NOTE.match(first) and ":" in first:
        return len(row.numbers) < 2
    if len(row.filled) == 1:
        return True
    keyed = len(row.filled) == 2 and _NOTE_SIGN.fullmatch(first) and not row.numbers
    return bool(keyed) or len(row.cells) != len(header.cells) and " " in first and len(row.numbers) < 2


def _reads_as_note(row: Row, above: list[Row], header: Row) -> bool:
    """Tell a note from an unsampled area, whose row may also have a label and nothing else."""
    text = " ".join(row.filled)
    words = len(text.split())
    if len(header.filled) == 1 or words == 1:
        return False
    labels = [other[row.cells.index(row.filled[0])] for other in above]
    apart = row.number > above[-1].number + 1 and words > 2
    long = words > 4 and (text.endswith(".") or len(text) > 2 * max(map(len, labels)))
    unlike = all(map(is_number, labels)) or len(row.cells) < len(above[-1].cells)
    return apart or long or unlike or bool(_NOTE_SIGN.match(text))


def column_names(cells: list[str]) -> list[str]:
    """Names on one line each. A column without one is called after its position."""
    names = [restore(" ".join(cell.split())) or f"column_{i + 1}" for i, cell in enumerate(cells)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(
            f"Several columns are called {listing(repeated)}. Rename all but one, or give header= if the "
            "names are in another row."
        )
    return names
