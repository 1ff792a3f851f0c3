"""A formula's text: its two sides, and the columns that it reads. Formulaic's quirks stay in this folder."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from bayes_sae._errors import DataError
from bayes_sae.data.formulas._part import Comparison, Part, read_part
from bayes_sae.data.formulas._quoting import QUOTED, needs_lookup, plain, with_lookups

_HINTS = {
    r"\b(as\.)?factor\(": "Write C(column) for a factor.",
    r"\bcbind\(": "Put the successes on the left, and name the column of trials with trials=.",
    r"\boffset\(": "Offsets are not supported: subtract it from the response, or make it a covariate.",
    r"\b(ns|s)\(": "For a natural spline, write cr(x, df=4, constraints='center').",
    r"~\s*\.\s*($|[-+])": "Name each covariate: '.' would bring in the areas, errors and weights too.",
    r"\|.*\bse\(.*~": "Put the response alone on the left, and name its standard errors with FayHerriot's se=.",
    r"\|.*\btrials\(.*~": "Put the successes alone on the left, and name their trials with LogitNormal's trials=.",
    r"\|.*\bweights\(.*~": "Put the response alone on the left, and name the column of weights with weights=.",
    r"\brelevel\(": "Write C(column, Treatment('level')) to choose the reference level.",
    r"\bifelse\(": "Write np.where for ifelse.",
    r"%in%": "Write column.isin([...]) for %in%.",
    r"=\s*(TRUE|FALSE)\b": "Write True and False for TRUE and FALSE.",
}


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

    def comparisons(self, name: str) -> list[Comparison]:
        """Where a column is set against a written value."""
        return [comparison for part in self.parts for comparison in part.comparisons if comparison.column == name]


def quote_names(formula: str, columns: Iterable[Any]) -> str:
    """The formula with backticks round each column name that Python could not read, such as `median income`."""
    awkward = [
        name
        for name in columns
        if isinstance(name, str) and name in formula and re.search(r"[^\W\d]", name)
        if not name.isidentifier() or needs_lookup(name)
    ]
    # A name such as "a:b" reads as a term too; that reading stands unless the user quotes it.
    awkward = [name for name in awkward if not _is_term_of(name, columns)]
    if not awkward:
        return formula
    names = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    pattern = rf"{QUOTED}|(?<![\w.])({names})(?![\w.])"
    return re.sub(pattern, lambda found: f"`{found[1]}`" if found[1] else found[0], formula)


def _is_term_of(name: str, columns: Iterable[Any]) -> bool:
    pieces = {piece.strip() for piece in re.split(r"[-+*/:]", name)}
    return len(pieces) > 1 and pieces <= set(columns)


def parse(formula: Any, area: Any = None) -> tuple[Side, Side]:
    """The response and the covariates. The `area` column, if it is known, makes a message more exact."""
    if not isinstance(formula, str) or "~" not in formula:
        raise DataError(f"The formula must be text such as 'income ~ age + C(region)', not {formula!r}.")
    for pattern, hint in _HINTS.items():
        if re.search(pattern, re.sub(QUOTED, "_", formula)):
            raise DataError(f"The formula {formula!r} cannot be read. {hint}")
    readable = with_lookups(formula)
    try:
        _check_operators(readable, area)
        parsed = formulaic.Formula(readable)
        if not hasattr(parsed, "lhs"):
            raise DataError(f"The formula {formula!r} must have one response on the left of ~.")
        response, covariates = _side(parsed.lhs), _side(parsed.rhs)
    except (FormulaicError, SyntaxError) as error:
        raise DataError(
            f"The formula {formula!r} cannot be read: {plain(error).splitlines()[0].rstrip('.')}. Put backticks round "
            "a name that has spaces, and I() round arithmetic or a comparison."
        ) from None
    if len(response.terms) != 1 or len(response.parts) != 1:
        raise DataError(f"The formula {formula!r} must have one response on the left of ~.")
    if not covariates.terms:
        raise DataError(f"The formula {formula!r} has no terms. Write '~ 1' for a common mean.")
    return response, covariates


def variables(formula: str) -> set[str]:
    """The columns that a formula reads."""
    return {name for side in parse(formula) for name in side.columns}


def _check_operators(formula: str, area: Any) -> None:
    """Refuse operators that mean something else outside I(): `x^2` would be read as plain `x`."""
    last = None
    for token in tokenize(formula):
        if token.kind.value == "operator" and "|" in token.token:
            raise DataError(_about_a_bar(formula, area))
        if token.kind.value == "operator" and token.token in ("^", "**") and last not in (None, ")"):
            raise DataError(f"In a formula, a power of {last} is just {last}. Write I({last}**2) or poly({last}, 2).")
        last = token.token


def _about_a_bar(formula: str, area: Any) -> str:
    """What to write for a formula's `|`, which in R's packages makes a group effect."""
    left, _, right = plain(formula).partition("~")
    effects = list(re.finditer(r"\(([^()|]*)\|+\s*([^()|]*?)\s*\)", right))
    if "|" in left or not effects:
        return "A formula cannot have | outside I(). For 'or', write I((x > 1) | (z > 1))."
    effect = next((found for found in effects if found[2].strip("`") != area), effects[0])
    term, group = effect[0], effect[2]
    of_areas = "area= adds the random intercept, and no slopes"
    if group.strip("`") == area:
        return f"Leave {term} out of the formula: {of_areas}."
    fixed = ":".join(f"C({name.strip()})" for name in re.split("[:/]", group))
    if (slopes := effect[1].strip()) != "1":
        fixed += f" * ({slopes})"
    message = f"Group effects such as {term} are not supported. Write {fixed} to give each level fixed coefficients."
    return message if area is not None else f"{message} If {group} is the area, leave the term out: {of_areas}."


def _side(parsed: Any) -> Side:
    terms = {}
    for term in parsed:
        factors = [factor for factor in term.factors if factor.eval_method.value != "literal"]
        terms[plain(term)] = [_part(factor.expr, factor.eval_method.value == "lookup") for factor in factors]
    return Side(parsed, terms)


def _part(text: str, is_name: bool) -> Part:
    return Part(text, frozenset([text]), True, True) if is_name else read_part(text)
