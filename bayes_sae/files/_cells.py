"""What one cell of a file can be: a number in some convention, a mark for no value, or a label."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Any

_WORDS = ["na", "n/a", "n.a.", "n.a", "nan", "null", "none", "missing", "suppressed", "unreliable", "n.d."]
_ERRORS = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "#NV"]
_SIGNS = [".", "..", "...", "…", ":", "*", "**", "***", "****", "*****", "?", "†", "‡", "<NA>", "\\N", "N/A", "NaN"]
_FLAGS = [flag for letter in "cdnsuwxz" for flag in (f"({letter})", f"[{letter}]")] + ["(na)"]
PLAIN_MARKS = frozenset(
    spelling for mark in _WORDS + _ERRORS + _SIGNS + _FLAGS for spelling in (mark, mark.upper(), mark.title())
)
"""Among numbers, these can only mean that there is no value."""

_DOUBTFUL_MARK = re.compile(r"[-–—]+|[cdfnsuxzCDFNSUXZ/]|np|NP|[<≤] ?[0-9]+")
_BOUND = re.compile(r"[0-9][0-9,.]*[+-]")
_PLUS_MINUS = re.compile(r"^(±|\+/?-) ?(?=[0-9.,])")
_TYPOGRAPHY = str.maketrans("０１２３４５６７８９．，－＋−–\xa0\u202f\u2009’", "0123456789.,-+--   '")
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_FORMULA = re.compile(r"'*\s*[=+\-@]")
CODE = re.compile(r"0[0-9]+([.][0-9]+)*|[0-9]{19,}")
"""Digits that a number would not keep."""


@dataclass(frozen=True)
class Convention:
    """A decimal mark, and the characters that may group thousands."""

    decimal: str
    thousands: str

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        point = re.escape(self.decimal)
        # The second kind of group is the Indian one, as in 12,34,567.
        groups = "".join(
            rf"|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"
            for mark in map(re.escape, self.thousands)
        )
        digits = rf"(?:\d+{groups})(?:{point}\d*)?|{point}\d+"
        return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)

    def reads(self, texts: list[str]) -> bool:
        """Whether every text is a number."""
        return all(map(self.pattern.fullmatch, texts))

    def plain(self, texts: list[str]) -> list[str]:
        """Numbers as Python spells them."""
        table = str.maketrans(self.decimal, ".", self.thousands)
        return "\n".join(texts).translate(table).split("\n") if texts else []


POINT = Convention(".", ", '")
COMMA = Convention(",", ". '")


def typed(text: str) -> str:
    """Typographic digits, minus signs and spaces, as a keyboard gives them, and a margin without its ±."""
    text = text if text.isascii() else text.translate(_TYPOGRAPHY)
    return _PLUS_MINUS.sub("", text) if text.startswith(("±", "+")) else text


def is_number(text: str) -> bool:
    """Whether a cell is a number in either convention."""
    text = typed(text)
    return bool(POINT.pattern.fullmatch(text) or COMMA.pattern.fullmatch(text))


def is_mark(text: str) -> bool:
    """Whether a cell among numbers would stand for a missing or suppressed value."""
    return text in PLAIN_MARKS or bool(_DOUBTFUL_MARK.fullmatch(text))


def is_bound(text: str) -> bool:
    """Whether a cell among numbers would be top-coded or bottom-coded, as 250,000+ and 2,500- are."""
    return bool(_BOUND.fullmatch(text))


def spell(cell: Any) -> str:
    """A cell as text: no stray or no-break spaces, accents composed, and 12.0 as 12."""
    if not isinstance(cell, str):
        return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
    if cell.isascii():
        return cell.strip()
    return (
        unicodedata.normalize("NFC", cell).replace("\xa0", " ").replace("\u202f", " ").strip().strip(_INVISIBLE).strip()
    )


def defuse(label: str) -> str:
    """A label that no spreadsheet takes for a formula when it opens a CSV file."""
    return f"'{label}" if _FORMULA.match(label) and not POINT.pattern.fullmatch(label) else label


def restore(label: str) -> str:
    """The inverse of `defuse`."""
    return label[1:] if label.startswith("'") and _FORMULA.match(label) else label
