"""The options of `read_table`, checked, and the loose matching of column names."""

import codecs
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bayes_sae._errors import DataError, check_choice, check_count, check_number, listing, no_such_column
from bayes_sae.files._cells import COMMA, POINT, Convention, spell


@dataclass(frozen=True)
class Options:
    """What the caller said about a file. `None` leaves a matter to be worked out."""

    text: Any = None
    missing: Any = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header: int | None = None
    first_row: int | None = None
    last_row: int | None = None
    sheet: str | int | None = None
    value_labels: bool | None = None
    rename: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, [".", ",", None])
        check_choice("thousands", self.thousands, [",", ".", " ", "'", "", None])
        if self.decimal is not None and self.decimal == self.thousands:
            raise DataError(f"decimal= and thousands= cannot both be {self.decimal!r}.")
        if self.separator is not None and not re.fullmatch(r"[\t !#-/:-@\\^|~]", str(self.separator)):
            raise DataError(f"separator= must be one sign, a space or a tab, not {self.separator!r}.")
        if self.encoding is not None:
            try:
                "a".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError, UnicodeError):
                raise DataError(f"encoding={self.encoding!r} is not known. One such is 'cp1252'.") from None
        if not isinstance(self.value_labels, Real | np.bool_ | None):
            raise DataError(f"value_labels= must be True or False, not {self.value_labels!r}.")
        if isinstance(self.text, Mapping) or not isinstance(self.text, str | Iterable | Real | None):
            raise DataError(f"text= must be a list of columns, or True for all, not {type(self.text).__name__}.")
        pairs = {} if self.rename is None else self.rename
        if not isinstance(pairs, Mapping) or not all(isinstance(name, str) for name in (*pairs, *pairs.values())):
            raise DataError(f"rename= must be a dict from a name in the file to a new one, not {self.rename!r}.")
        least = 1
        for name in ("header", "first_row", "last_row"):
            if (row := getattr(self, name)) is not None:
                check_count(f"{name}=, a row counted from 1,", row, least)
                check_number(f"{name}=", row, least, 1e12)
                least = row + (name == "header")

    def allow(self, kind: str, *names: str) -> None:
        """Refuse options that mean nothing for this kind of table. `text` and `missing` suit any."""
        self.allow_only(kind, "text", "missing", *names)

    def allow_only(self, kind: str, *names: str) -> None:
        """Refuse every other option but `rename`, which is applied afterwards."""
        for name, value in vars(self).items():
            if value is not None and name not in (*names, "rename"):
                raise DataError(f"{name}= does not apply to {kind}. Leave it out.")

    @property
    def conventions(self) -> list[Convention]:
        """The ways of writing numbers that are still open."""
        return [
            Convention(usual.decimal, usual.thousands if self.thousands is None else self.thousands)
            for usual in (POINT, COMMA)
            if self.decimal in (None, usual.decimal) and self.thousands != usual.decimal
        ]

    def marks(self, names: list[str]) -> dict[str, set[str]]:
        """The caller's own marks for a missing value, in each column."""
        entries = list(_several(self.missing))
        everywhere = {_mark(entry) for entry in entries if not isinstance(entry, Mapping)}
        marks = dict.fromkeys(names, everywhere)
        for by_column in (entry for entry in entries if isinstance(entry, Mapping)):
            for given, own in by_column.items():
                name = self._in_file(given, names, "missing=")
                marks[name] = marks[name] | set(map(_mark, _several(own)))
        return marks

    def text_columns(self, names: list[str]) -> set[str]:
        """The columns that are to stay text."""
        if isinstance(self.text, bool):
            return set(names if self.text else ())
        return {self._in_file(name, names, "labels") for name in _several(self.text)}

    def new_names(self, names: Collection[str]) -> dict[str, str]:
        """What each of the file's columns is to be called."""
        changed = {find_name(old, names, "rename="): new for old, new in (self.rename or {}).items()}
        found = {name: changed.get(name, name) for name in names}
        if clashes := {new for new in changed.values() if list(found.values()).count(new) > 1}:
            raise DataError(f"rename= would give two columns the name {listing(sorted(clashes))}. Rename both.")
        return found

    def _in_file(self, name: Any, names: list[str], role: str) -> str:
        """The file's name for a column that is given by its new name or, failing that, by its old one."""
        old = {new: name for name, new in self.new_names(names).items()}
        return old[find_name(name, old, role)] if alike(name, old) else find_name(name, names, role)


def _several(values: Any) -> Iterable[Any]:
    if values is None:
        return ()
    return values if isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping) else [values]


def _mark(value: Any) -> str:
    if isinstance(value, Iterable) and not isinstance(value, str) or callable(value):
        raise DataError(
            "missing= takes text and numbers, as in [-99, 'withheld'], or by column, as in {'age': [98, 99]}. "
            f"It was given {value!r}."
        )
    return spell(value)


def _loose(name: Any) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def alike(name: Any, names: Collection[str]) -> list[str]:
    """The name itself, or else those that differ from it only in letter case, spaces and underscores."""
    return [name] if name in names else [other for other in names if _loose(other) == _loose(name)]


def find_name(name: Any, names: Collection[str], role: str) -> str:
    """The one column that a name can mean."""
    found = alike(name, names)
    if not found:
        raise no_such_column(name, names, role)
    if len(found) > 1:
        raise DataError(f"{name!r} could be any of the columns {listing(found)}. Spell it exactly.")
    return found[0]
