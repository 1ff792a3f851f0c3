"""A formula's text: its two sides, and the columns that it reads. Formulaic's quirks stay here and in `_design`."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from bayes_sae._errors import DataError

_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
_LOOKUP = r"""\bQ\((['"])(.*?)\1\)"""
_HINTS = {
    r"\b(as\.)?factor\(": "Write C(column) for a factor.",
    r"\bcbind\(": "Put the successes on the left, and name the column of trials with trials=.",
    r"\boffset\(": "Offsets are not supported: subtract it from the response, or make it a covariate.",
    r"\b(ns|s)\(": "For a natural spline, write cr(x, df=4, constraints='center').",
    r"~\s*\.\s*($|[-+])": "Name each covariate: '.' would bring in the areas, errors and weights too.",
}


@dataclass(frozen=True)
class Part:
    """One factor of a term, such as `x`, `log(x)` or `C(region)`."""

    text: str
    columns: frozenset[str]
    is_column: bool
    is_linear: bool
    """Whether the mean of this over records is this of the records' mean, given numeric columns."""
    forced_factor: str | None = None
    """The column, if this is `C(column)`."""

    @property
    def is_computed(self) -> bool:
        return not (self.is_column or self.forced_factor)


@dataclass(frozen=True)
class Side:
    """One side of a formula, as formulaic parsed it and as the parts of each term."""

    parsed: Any
    terms: dict[str, list[Part]]

    @property
    def parts(self) -> list[Part]:
        return [part for parts in self.terms.values() for part in parts]

    @property
    def columns(self) -> list[str]:
        return sorted({name for part in self.parts for name in part.columns})


def quote_names(formula: str, columns: Iterable[Any]) -> str:
    """The formula with backticks round each column name that Python could not read, such as `median income`."""
    awkward = [
        name
        for name in columns
        if isinstance(name, str) and name in formula and re.search(r"[^\W\d]", name)
        if not name.isidentifier() or _needs_lookup(name)
    ]
    # A name such as "a:b" reads as a term too; that reading stands unless the user quotes it.
    awkward = [name for name in awkward if not _is_term_of(name, columns)]
    if not awkward:
        return formula
    names = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    pattern = rf"{_QUOTED}|(?<![\w.])({names})(?![\w.])"
    return re.sub(pattern, lambda found: f"`{found[1]}`" if found[1] else found[0], formula)


def _is_term_of(name: str, columns: Iterable[Any]) -> bool:
    pieces = {piece.strip() for piece in re.split(r"[-+*/:]", name)}
    return len(pieces) > 1 and pieces <= set(columns)


def _needs_lookup(name: str) -> bool:
    """Whether backticks are not enough inside a call: Python reserves `class`, and respells or rejects `m²`."""
    return keyword.iskeyword(name) or unicodedata.normalize("NFKC", name) != name


def plain(term: Any) -> str:
    """A term's name, with `Q('class')` shown as `class`."""
    return re.sub(_LOOKUP, r"\2", str(term))


def parse(formula: Any) -> tuple[Side, Side]:
    """The response and the covariates."""
    if not isinstance(formula, str) or "~" not in formula:
        raise DataError(f"The formula must be text such as 'income ~ age + C(region)', not {formula!r}.")
    for pattern, hint in _HINTS.items():
        if re.search(pattern, re.sub(_QUOTED, "_", formula)):
            raise DataError(f"The formula {formula!r} cannot be read. {hint}")
    readable = re.sub(_QUOTED, lambda found: _looked_up(found[0]), formula)
    try:
        _check_operators(readable)
        parsed = formulaic.Formula(readable)
        if not hasattr(parsed, "lhs"):
            raise DataError(f"The formula {formula!r} must have one response on the left of ~.")
        response, covariates = _side(parsed.lhs), _side(parsed.rhs)
    except (FormulaicError, SyntaxError) as error:
        raise DataError(
            f"The formula {formula!r} cannot be read: {str(error).splitlines()[0].rstrip('.')}. Put backticks round a "
            "name that has spaces, and I() round arithmetic or a comparison."
        ) from None
    if len(response.terms) != 1 or len(response.parts) != 1:
        raise DataError(f"The formula {formula!r} must have one response on the left of ~.")
    if not covariates.terms:
        raise DataError(f"The formula {formula!r} has no terms. Write '~ 1' for a common mean.")
    return response, covariates


def variables(formula: str) -> set[str]:
    """The columns that a formula reads."""
    return {name for side in parse(formula) for name in side.columns}


def _looked_up(quoted: str) -> str:
    return f"Q({quoted[1:-1]!r})" if quoted[0] == "`" and _needs_lookup(quoted[1:-1]) else quoted


def _check_operators(formula: str) -> None:
    """Refuse operators that mean something else outside I(): `x^2` would be read as plain `x`."""
    last = None
    for token in tokenize(formula):
        if token.kind.value == "operator" and "|" in token.token:
            raise DataError("Leave (1 | area) out of the formula: area= adds the random intercept, and no slopes.")
        if token.kind.value == "operator" and token.token in ("^", "**") and last not in (None, ")"):
            raise DataError(f"In a formula, a power of {last} is just {last}. Write I({last}**2) or poly({last}, 2).")
        last = token.token


def _side(parsed: Any) -> Side:
    terms = {}
    for term in parsed:
        factors = [factor for factor in term.factors if factor.eval_method.value != "literal"]
        terms[plain(term)] = [_part(factor.expr, factor.eval_method.value == "lookup") for factor in factors]
    return Side(parsed, terms)


def _part(text: str, is_name: bool) -> Part:
    if is_name:
        return Part(text, frozenset([text]), True, True)
    code = re.sub(_QUOTED, lambda found: f"Q({found[0][1:-1]!r})" if found[0][0] == "`" else found[0], text)
    tree = ast.parse(code.strip(), mode="eval").body
    if any(isinstance(node, ast.BitXor) for node in ast.walk(tree)):
        raise DataError(f"Write ** for the power in {plain(text)}, not ^.")
    if not (columns := _columns(tree)):
        raise DataError(f"The term {text} reads no column. Put backticks round a name that is a number.")
    forced = _column(tree.args[0]) if isinstance(tree, ast.Call) and _called(tree) == "C" and tree.args else None
    return Part(text, frozenset(columns), _column(tree) is not None, _is_linear(tree), forced)


def _called(node: ast.Call) -> str | None:
    return getattr(node.func, "id", None)


def _column(node: ast.AST) -> str | None:
    """The column, if that is all this expression is."""
    if isinstance(node, ast.Call) and _called(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
        return str(node.args[0].value)
    return node.id if isinstance(node, ast.Name) else None


def _columns(node: ast.AST) -> set[str]:
    """The names in an expression, other than those of functions, modules and contrasts."""
    if (name := _column(node)) is not None:
        return {name}
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Attribute) and _column(node.value) in ("np", "contr"):
        children = []
    elif isinstance(node, ast.Call) and _called(node):
        children = [*node.args[:1]] if _called(node) == "C" else children[1:]
    return {name for child in children for name in _columns(child)}


def _is_linear(node: ast.AST) -> bool:
    if _column(node) is not None or not _columns(node):
        return True
    if isinstance(node, ast.Call):
        return _called(node) in ("I", "center", "scale", "standardize") and all(map(_is_linear, node.args))
    if isinstance(node, ast.BinOp) and _is_linear(node.left) and _is_linear(node.right):
        by_constant = not _columns(node.right) or (isinstance(node.op, ast.Mult) and not _columns(node.left))
        return isinstance(node.op, ast.Add | ast.Sub) or (isinstance(node.op, ast.Mult | ast.Div) and by_constant)
    return isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) and _is_linear(node.operand)
