"""One factor of a formula's term, and what its Python expression does with the columns that it reads."""

import ast
from dataclasses import dataclass
from typing import Any

from bayes_sae._errors import DataError
from bayes_sae.data.formulas._quoting import plain, unspelled

_SCALES = {"log", "log2", "log10", "log1p", "sqrt", "cbrt", "square", "power"}
_SCALES |= {"reciprocal", "arcsin", "asin", "arcsinh", "asinh", "arctanh", "atanh"}


@dataclass(frozen=True)
class Comparison:
    """A column set against a written value, as in `sex == 1`."""

    column: str
    value: Any
    is_equality: bool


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
    changes_scale: bool = False
    """Whether this is a logarithm, a root or the like, and so no longer an amount."""
    comparisons: tuple[Comparison, ...] = ()

    @property
    def is_computed(self) -> bool:
        return not (self.is_column or self.forced_factor)


def read_part(text: str) -> Part:
    """The part that a Python expression makes."""
    tree = ast.parse(text.strip(), mode="eval").body
    if any(isinstance(node, ast.BitXor) for node in ast.walk(tree)):
        raise DataError(f"Write ** for the power in {plain(text)}, not ^.")
    if not (columns := _columns(tree)):
        raise DataError(f"The term {text} reads no column. Put backticks round a name that is a number.")
    forced = _column(tree.args[0]) if isinstance(tree, ast.Call) and _called(tree) == "C" and tree.args else None
    comparisons = tuple(comparison for node in ast.walk(tree) for comparison in _comparisons(node))
    is_column = _column(tree) is not None
    return Part(text, frozenset(columns), is_column, _is_linear(tree), forced, _changes_scale(tree), comparisons)


def _called(node: ast.Call) -> str | None:
    return getattr(node.func, "id", None)


def _column(node: ast.AST) -> str | None:
    """The column, if that is all this expression is."""
    if isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
        if _called(node) == "Q":
            return str(node.args[0].value)
        if _called(node) == "spelled":
            return unspelled(str(node.args[0].value))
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


def _changes_scale(node: ast.AST) -> bool:
    """A ratio of two columns is still an amount, as is a capped value, and `log(y) > 5` is a share."""
    if isinstance(node, ast.Compare) or not _columns(node):
        return False
    if isinstance(node, ast.Call) and getattr(node.func, "attr", _called(node)) in _SCALES:
        return True
    if isinstance(node, ast.BinOp):
        if isinstance(node.op, ast.Pow) and not _columns(node.right):
            return True
        if isinstance(node.op, ast.Div) and _columns(node.right):
            return not _columns(node.left)
    return any(map(_changes_scale, ast.iter_child_nodes(node)))


def _comparisons(node: ast.AST) -> list[Comparison]:
    """Those of `x == 1`, `1 < x`, `x.isin([1, 2])`, `np.isin(x, [1, 2])` or `x.eq(1)`."""
    if isinstance(node, ast.Compare):
        sides, is_equality = [node.left, node.comparators[0]], isinstance(node.ops[0], ast.Eq | ast.NotEq)
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.func.attr in ("isin", "eq", "ne"):
        sides, is_equality = [node.func.value, *node.args][-2:], True
    else:
        return []
    names = [name for side in sides if (name := _column(side)) is not None]
    values = [value for side in sides for value in _written(side)]
    return [Comparison(name, value, is_equality) for name in names for value in values]


def _written(node: ast.AST) -> list[Any]:
    """The values, if this is a number, a piece of text or a list of them."""
    if isinstance(node, ast.List | ast.Tuple | ast.Set):
        return [value for element in node.elts for value in _written(element)]
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return [-value for value in _written(node.operand) if isinstance(value, int | float)]
    return [node.value] if isinstance(node, ast.Constant) and isinstance(node.value, str | int | float) else []
