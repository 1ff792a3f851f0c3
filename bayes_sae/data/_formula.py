"""A formula's text: its two sides, and the columns that it reads. Formulaic's quirks stay here and in `_design`."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import formulaic
from formulaic.errors import FormulaicError

from bayes_sae._errors import DataError

_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
_FACTOR = re.compile(r"C\(\s*(`[^`]+`|\w+)\s*(,.*)?\)")
_LINEAR = re.compile(r"(center|scale|standardize|I)\(\s*(`[^`]+`|\w+)\s*([-+*/]\s*[\d.e_]+\s*)?\)")


@dataclass(frozen=True)
class Part:
    """One factor of a term, such as `x`, `log(x)` or `C(region)`."""

    text: str
    columns: frozenset[str]
    is_column: bool

    @property
    def forced_factor(self) -> str | None:
        """The column, if this is `C(column)`."""
        found = _FACTOR.fullmatch(self.text)
        return found[1].strip("`") if found else None

    @property
    def is_linear(self) -> bool:
        """Whether the mean of this over records is this of the records' mean, given a numeric column."""
        return self.is_column or bool(_LINEAR.fullmatch(self.text))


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
        if isinstance(name, str) and not name.isidentifier() and name in formula and re.search(r"[^\W\d]", name)
    ]
    # A name such as "a:b" or "log(x)" reads as a term too; that reading stands unless the user quotes it.
    awkward = [name for name in awkward if not _is_term_of(name, columns)]
    if not awkward:
        return formula
    names = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    pattern = rf"{_QUOTED}|(?<![\w.])({names})(?![\w.])"
    return re.sub(pattern, lambda found: f"`{found[1]}`" if found[1] else found[0], formula)


def _is_term_of(name: str, columns: Iterable[Any]) -> bool:
    pieces = {piece.strip() for piece in re.split(r"[-+*/:]", name)}
    return len(pieces) > 1 and pieces <= set(columns)


def parse(formula: Any) -> tuple[Side, Side]:
    """The response and the covariates."""
    if not isinstance(formula, str) or "~" not in formula:
        raise DataError(f"The formula must be text such as 'income ~ age + C(region)', not {formula!r}.")
    if "|" in re.sub(_QUOTED, "", formula) and re.search(r"\(\s*[01][^()]*\|", formula):
        raise DataError("Leave (1 | area) out of the formula: area= adds the random intercept.")
    try:
        parsed = formulaic.Formula(formula)
        response, covariates = _side(parsed.lhs), _side(parsed.rhs)
    except (FormulaicError, SyntaxError, AttributeError) as error:
        reason = str(error).splitlines()[0] if not isinstance(error, AttributeError) else "It needs one of each side."
        raise DataError(
            f"The formula {formula!r} cannot be read. {reason} Put backticks round a name that has spaces."
        ) from None
    if len(response.terms) != 1 or len(response.parts) != 1:
        raise DataError(f"The formula {formula!r} must have one response on the left of ~.")
    if not covariates.terms:
        raise DataError(f"The formula {formula!r} has no terms. Write '~ 1' for a common mean.")
    return response, covariates


def variables(formula: str) -> set[str]:
    """The columns that a formula reads."""
    return {name for side in parse(formula) for name in side.columns}


def _side(parsed: Any) -> Side:
    terms = {}
    for term in parsed:
        factors = [factor for factor in term.factors if factor.eval_method.value != "literal"]
        terms[str(term)] = [_part(factor.expr, factor.eval_method.value == "lookup") for factor in factors]
    return Side(parsed, terms)


def _part(text: str, is_column: bool) -> Part:
    if is_column:
        return Part(text, frozenset([text]), True)
    quoted = re.findall(r"`([^`]*)`", text)
    tree = ast.parse(re.sub(r"`[^`]*`", "0 ", text).strip(), mode="eval")
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    quoted += [ast.literal_eval(call.args[0]) for call in calls if getattr(call.func, "id", "") == "Q"]
    called = {id(call.func) for call in calls}
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in called}
    return Part(text, frozenset(quoted) | (names - {"np", "contr", "Treatment", "Sum", "Helmert", "Diff"}), False)
