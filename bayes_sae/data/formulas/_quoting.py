"""Column names that Python cannot read: how they are passed through formulaic, and shown again."""

import keyword
import re
import unicodedata
from typing import Any

QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
_LOOKUP = r"""\bQ\((['"])(.*?)\1\)"""
_SPELLED = r"\bspelled\('([0-9a-f]*)'\)"


def needs_lookup(name: str) -> bool:
    """Whether backticks are not enough: Python reserves `class`, and respells or rejects `m²`."""
    return keyword.iskeyword(name) or unicodedata.normalize("NFKC", name) != name


def with_lookups(formula: str) -> str:
    """The formula with each name in backticks inside a call spelled out in hexadecimal, as `spelled('25')`.

    Formulaic would turn both `% poor` and `# poor` into `__poor`, and keep one mean or one set of knots for the two.
    """
    opens_code: list[bool] = []

    def rewrite(found: re.Match[str]) -> str:
        piece, name = found[0], found[0][1:-1]
        if piece[0] == "`" and needs_lookup(name):
            return f"Q({name!r})"
        if piece[0] == "`" and any(opens_code):
            return f"spelled('{name.encode().hex()}')"
        if piece[-1] in "({":
            opens_code.append(piece != "(")
        elif piece in ")}" and opens_code:
            opens_code.pop()
        return piece

    return re.sub(rf"{QUOTED}|\w?\(|[{{}})]", rewrite, formula)


def unspelled(digits: str) -> str:
    """The name that `with_lookups` spelled out."""
    return bytes.fromhex(digits).decode()


def plain(term: Any) -> str:
    """A term's name as its author wrote it, with `Q('class')` shown as `class`."""
    return re.sub(_SPELLED, lambda found: f"`{unspelled(found[1])}`", re.sub(_LOOKUP, r"\2", str(term)))
