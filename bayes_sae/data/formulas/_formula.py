"""A formula's text: its two sides, and the columns that it reads. Formulaic's quirks stay in this folder."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from bayes_sae._errors import DataError
from bayes_sae.data.formulas._groups import Columns, split_groups, without_area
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
    groups: tuple[Columns, ...] = ()

    @property
    def parts(self) -> list[Part]:
        return [part for parts in self.terms.values() for part in parts]

    @property
    def columns(self) -> list[str]:
        return sorted({name for part in self.parts for name in part.columns})

    @property
    def all_columns(self) -> list[str]:
        """Those of the terms, and those of the groups."""
        return sorted({*self.columns, *(name for group in self.groups for name in group)})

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
    """The response and the covariates. A group term that names the `area` is left out."""
    if not isinstance(formula, str) or "~" not in formula:
        raise DataError(f"The formula must be text such as 'income ~ age + C(region)', not {formula!r}.")
    for pattern, hint in _HINTS.items():
        if re.search(pattern, re.sub(QUOTED, "_", formula)):
            raise DataError(f"The formula {formula!r} cannot be read. {hint}")
    fixed, groups = split_groups(formula)
    readable = with_lookups(fixed)
    try:
        _check_operators(readable)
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
    return response, replace(covariates, groups=without_area(groups, area))


def _check_operators(formula: str) -> None:
    """Refuse operators that mean something else outside I(): `x^2` would be read as plain `x`."""
    last = None
    for token in tokenize(formula):
        if token.kind.value == "operator" and "|" in token.token:
            raise DataError(_about_a_bar(formula))
        if token.kind.value == "operator" and token.token in ("^", "**") and last not in (None, ")"):
            raise DataError(f"In a formula, a power of {last} is just {last}. Write I({last}**2) or poly({last}, 2).")
        last = token.token


def _about_a_bar(formula: str) -> str:
    """What to write for a `|` that is not in a term such as `(1|region)`."""
    left, _, right = plain(formula).partition("~")
    effect = re.search(r"\(([^()|]*)\|+\s*([^|]*?)\s*\)(?!\))", right)
    if "|" in left or effect is None:
        return "A formula cannot have | outside I() or a term such as (1|region). For 'or', write I((x > 1) | (z > 1))."
    if effect[1].strip() != "1":
        return (
            f"Group effects are intercepts, with no slopes, so {effect[0]} cannot be fitted. Write (1|{effect[2]}), or "
            "give each level a fixed slope by an interaction with C()."
        )
    return f"Add {effect[0]} as a term of its own, with only names of columns after the bar, as in (1|age:sex)."


def _side(parsed: Any) -> Side:
    terms = {}
    for term in parsed:
        factors = [factor for factor in term.factors if factor.eval_method.value != "literal"]
        terms[plain(term)] = [_part(factor.expr, factor.eval_method.value == "lookup") for factor in factors]
    return Side(parsed, terms)


def _part(text: str, is_name: bool) -> Part:
    return Part(text, frozenset([text]), True, True) if is_name else read_part(text)
