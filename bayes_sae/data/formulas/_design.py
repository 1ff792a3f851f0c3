"""Design matrices: a formula evaluated on the sample, then in the same way on any other table."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from scipy import sparse

from bayes_sae._arrays import Array, blocks
from bayes_sae._errors import DataError, listing, warn
from bayes_sae._limits import MAX_COLUMNS, check_memory
from bayes_sae.data._areas import Regions
from bayes_sae.data._codes import warn_of_codes, warn_of_refusals
from bayes_sae.data._labels import encode, match, spelling, warn_alike
from bayes_sae.data._table import as_measurements, column, refuse
from bayes_sae.data.formulas._columns import typed
from bayes_sae.data.formulas._formula import Side, parse, quote_names
from bayes_sae.data.formulas._groups import Group
from bayes_sae.data.formulas._part import Part
from bayes_sae.data.formulas._quoting import plain, unspelled

_DENSE_NUMBERS = 60_000_000
_FUNCTIONS = {"sqrt": np.sqrt, "log1p": np.log1p, "exp10": lambda x: 10.0**x}  # Formulaic's own exp10 is x**10.
_REMEDIES = {
    "beyond upper and/or lower bounds": "A value lies outside the sample's range. Give bs() extrapolation='clip'.",
    "is not defined": "The functions are C, I, log, exp, sqrt, center, scale, poly, bs, cr, and NumPy's as np.name.",
    "string multiply": "Put C() round an expression that gives text.",
    "outside of the nominated levels": "A factor has a level that the sample, or its levels=, lacks. Merge that level.",
}

Matrix: TypeAlias = Array | sparse.csr_array
"""Sparse when it has groups, or a dense one would be large. `row_blocks` hides the difference."""


def row_blocks(matrix: Matrix) -> Iterator[tuple[slice, Array]]:
    """Runs of a design matrix's rows, dense and small enough to stay in the cache."""
    for rows in blocks(*matrix.shape):
        block = matrix[rows]
        yield rows, block if isinstance(block, np.ndarray) else block.toarray()


def dense(matrix: Matrix) -> Array:
    """A whole design matrix as an array."""
    if isinstance(matrix, np.ndarray):
        return matrix
    check_memory(3 * math.prod(matrix.shape), "The design matrix", "Use fewer terms or coarser factors.")
    return matrix.toarray()


def read_formula(formula: Any, frame: pd.DataFrame, area: Any = None) -> tuple[pd.Series, Side]:
    """The response's values, and the covariates' side of the formula."""
    response, covariates = parse(quote_names(formula, frame.columns) if isinstance(formula, str) else formula, area)
    for name in response.columns + covariates.all_columns:
        column(frame, name, "the formula")
    (part,) = response.parts
    if part.columns <= set(covariates.all_columns):
        raise DataError(f"The response {listing(response.columns)} is on both sides of the formula.")
    if part.is_column:
        return frame[response.columns[0]], covariates
    known, text = complete(frame, response), plain(part.text)
    table, levels = typed(response, frame, known)
    matrix = _evaluate(response.parsed, table, "numpy")
    if matrix.shape[1] != 1:
        raise DataError(f"The response {text} must be one column of numbers.")
    values = np.full(len(frame), np.nan)
    values[known] = _finite(matrix, [text], frame.index[known], "rows")[:, 0]
    for name in response.columns:  # Once computed, a refusal would pass for an answer.
        handled = [comparison.value for comparison in response.comparisons(name)]
        if name in levels:
            warn_of_refusals(levels[name], name, handled)
        else:
            warn_of_codes(table[name].to_numpy(), name, handled)
    return pd.Series(values, frame.index, name=text), covariates


def changes_scale(formula: str, frame: pd.DataFrame) -> bool:
    """Whether a formula's response is a logarithm, a root or the like."""
    if formula.partition("~")[0].strip() in frame:  # A plain column, as most are, needs no second parse.
        return False
    return parse(quote_names(formula, frame.columns))[0].parts[0].changes_scale


def missing(frame: pd.DataFrame, side: Side, role: str = "the formula") -> dict[str, Array]:
    """For each column that a side reads, where it is missing or blank."""
    masks = {}
    for name in side.all_columns:
        values = column(frame, name, role)
        if pd.api.types.is_numeric_dtype(values):  # Arrow and nullable columns can hold NaN as well as NA.
            masks[name] = np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
        else:
            masks[name] = encode(values)[0] < 0
    return masks


def complete(frame: pd.DataFrame, side: Side) -> Array:
    """The rows that have every column that a side reads."""
    return ~np.logical_or.reduce([np.zeros(len(frame), dtype=bool), *missing(frame, side).values()])


@dataclass(frozen=True)
class Design:
    """The covariates' columns as the sample fixed them: their names, levels and any fitted transformations."""

    side: Side
    terms: list[str]
    levels: dict[str, pd.Index]
    """The sample's levels of each column that is a factor."""
    ranges: dict[str, tuple[float, float]]
    """The sample's least and greatest value of each other column."""
    spec: Any
    groups: tuple[Group, ...] = ()
    """Their levels' 0/1 columns follow the terms' in every matrix."""

    @property
    def names(self) -> list[str]:
        """Those of all of a matrix's columns."""
        return self.terms + [f"{group.name}[{spelling(label)}]" for group in self.groups for label in group.labels]

    @property
    def group_columns(self) -> list[slice]:
        """Where each group's columns are."""
        ends = np.cumsum([len(self.terms), *(len(group.labels) for group in self.groups)]).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    def regions(self, means: Array) -> dict[str, Regions]:
        """The groups in which areas are nested, from their means of the columns. A row of 0s has no say."""
        return {
            group.name: Regions(group.labels, means[:, columns].argmax(axis=1))
            for group, columns in zip(self.groups, self.group_columns, strict=True)
            if ((means[:, columns] > 0).sum(axis=1) <= 1).all()
        }

    @classmethod
    def of(
        cls,
        side: Side,
        frame: pd.DataFrame,
        keep: Array,
        *,
        portable: bool = True,
        population: pd.DataFrame | None = None,
    ) -> tuple["Design", Matrix]:
        """The design of the kept rows, none of which lacks a covariate, and its matrix.

        A `portable` design must mean the same on any other table. The groups take levels from the `population` too.
        """
        table, levels = typed(side, frame, keep)
        width = _check_width(side, levels, table)
        for name, labels in levels.items():
            if len(labels) <= MAX_COLUMNS:
                warn_alike(labels, name, "levels")
        evaluated = _evaluate(side.parsed, table, "sparse" if width * len(table) > _DENSE_NUMBERS else "numpy")
        terms = [plain(name) for name in evaluated.model_spec.column_names]
        if len(terms) > MAX_COLUMNS:
            raise DataError(f"The formula makes {len(terms):,} columns; the limit is {MAX_COLUMNS:,}.")
        if not terms:
            raise DataError("The formula makes no columns. Write '~ 1' for a common mean.")
        reserved = {"sigma_v", "sigma_e", "spatial_share", "Intercept"}
        if clash := reserved.intersection(terms, side.columns):
            raise DataError(f"The covariate {listing(clash)} has the name of a parameter. Rename it.")
        ranges = {name: (x.to_numpy().min(), x.to_numpy().max()) for name, x in table.items() if name not in levels}
        groups = tuple(Group.read(columns, frame, population) for columns in side.groups)
        design = cls(side, terms, levels, ranges, evaluated.model_spec, groups)
        if len(design.names) > MAX_COLUMNS:
            largest = max(groups, key=lambda group: len(group.labels))
            raise DataError(
                f"(1|{largest.name}) has {len(largest.labels):,} levels, which takes the design past {MAX_COLUMNS:,} "
                "columns. If they are sampling clusters, name them with cluster= instead; otherwise merge some."
            )
        matrix = _finite(evaluated, terms, frame.index[keep], "rows")
        if portable:
            design._check_row_by_row(table, matrix)
        if groups:
            matrix = design.with_groups(matrix, frame.loc[keep, side.all_columns], frame.index[keep], "data")
        return design, matrix

    def with_groups(self, matrix: Matrix, frame: pd.DataFrame, areas: pd.Index, role: str) -> Matrix:
        """A table's matrix of terms, with its groups' columns added."""
        if not self.groups:
            return matrix
        pieces = [sparse.csr_array(matrix), *(group.indicators(frame, areas, role) for group in self.groups)]
        return sparse.hstack(pieces, format="csr")

    def _check_row_by_row(self, table: pd.DataFrame, matrix: Matrix) -> None:
        """Refuse a term such as `I(x - x.mean())`, found by its changing when an extreme row stands alone."""
        names = {name for part in self.side.parts if part.is_computed for name in part.columns}
        orders = [table[name].cat.codes if table[name].dtype == "category" else table[name] for name in names]
        for row in {int(end) for order in orders for end in (order.argmin(), order.argmax())}:
            alone = np.asarray(_evaluate(self.spec, table.iloc[[row]].reset_index(drop=True), "numpy"), dtype=float)
            moved = ~np.isclose(alone, dense(matrix[[row]]), rtol=1e-9, atol=1e-12)[0]
            if moved.any():
                raise DataError(
                    f"The terms {listing(np.array(self.terms)[moved])} depend on the other rows of the table, so they "
                    "would mean something else in the population. Use center(x) or scale(x), which remember the "
                    "sample's values, or write the number out."
                )

    def warn_of_codes(self, name: str, values: pd.Series, where: str = "") -> None:
        """Warn if a numeric covariate seems to hold codes for no answer, unless the formula singles them out."""
        handled = [comparison.value for comparison in self.side.comparisons(name) if comparison.is_equality]
        warn_of_codes(as_measurements(values), name, handled, where)

    def on(self, frame: pd.DataFrame, areas: pd.Index, role: str) -> Matrix:
        """The matrix of another table, whose rows belong to `areas`."""
        return self.with_groups(self.matrix(self.read(frame, areas, role), areas), frame, areas, role)

    def read(self, frame: pd.DataFrame, areas: pd.Index, role: str) -> pd.DataFrame:
        """Another table's covariates, as numbers or as the sample's levels."""
        columns = {}
        for name, lacking in missing(frame, self.side, f"the formula in {role}").items():
            refuse(lacking, areas, f"Column {name!r} of {role} is missing", "Fill it in, or drop those rows.")
            if name not in self.side.columns:
                continue
            if name not in self.levels:
                columns[name] = as_measurements(frame[name])
                continue
            codes, levels = encode(frame[name])
            found = match(levels, self.levels[name], f"column {name!r} of {role}", "the sample")
            if (found < 0).any():
                raise DataError(
                    f"Column {name!r} of {role} has the levels {listing(levels[found < 0])}, which nothing sampled "
                    f"has, in areas {listing(areas[found[codes] < 0].unique())}. The sample has "
                    f"{listing(self.levels[name])}. Spell them alike, or merge them with another level. To give a "
                    "level's share of each area, make it a 0/1 column."
                )
            columns[name] = self.levels[name].values[found[codes]]
        return pd.DataFrame(columns, pd.RangeIndex(len(frame)), copy=False)

    def matrix(self, table: pd.DataFrame, areas: pd.Index) -> Matrix:
        """The matrix of terms, from covariates that have been `read`."""
        output = "sparse" if len(self.terms) * len(table) > _DENSE_NUMBERS else "numpy"
        return _finite(_evaluate(self.spec, table, output), self.terms, areas, "areas")


def _check_width(side: Side, levels: dict[str, pd.Index], table: pd.DataFrame) -> int:
    """About how many columns the design has, refused before it is built if that is too many."""
    sizes = {part: size for part in set(side.parts) if (size := _count_levels(part, levels, table))}
    widths = {term: math.prod(sizes.get(part, 1) for part in parts) for term, parts in side.terms.items()}
    widest = max(widths, key=widths.__getitem__)
    if widths[widest] > MAX_COLUMNS:
        raise DataError(
            f"The term {widest} would make {widths[widest]:,} columns; the limit is {MAX_COLUMNS:,}. If it identifies "
            "records or areas, leave it out of the formula; otherwise group its levels."
        )
    for part, size in sizes.items():
        if size == 1:
            warn(f"{plain(part.text)} has only one level in the sample, so it adds nothing to the model.")
    return sum(widths.values())


def _count_levels(part: Part, levels: dict[str, pd.Index], table: pd.DataFrame) -> int:
    """How many levels a part has, or 0 if it is not a factor."""
    if not part.is_computed:
        return len(levels.get(min(part.columns), ()))
    if not part.text.startswith("C("):
        return 0
    codes = _evaluate(f"0 + {{{part.text}}}", table, "numpy", C=lambda x, *_, **__: pd.factorize(np.asarray(x))[0])
    return int(np.max(codes)) + 1


def _evaluate(spec: Any, table: pd.DataFrame, output: str, **functions: Any) -> Any:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            # Formulaic's own Q fails inside scale() or poly().
            context = _FUNCTIONS | functions | {"Q": table.get, "spelled": lambda name: table[unspelled(name)]}
            return formulaic.model_matrix(spec, table, context=context, output=output, na_action="ignore")
        except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
            remedy = "".join(f" {remedy}" for sign, remedy in _REMEDIES.items() if sign in str(error))
            raise DataError(f"The formula cannot be evaluated. {plain(error)}{remedy}") from None


def _finite(evaluated: Any, terms: list[str], labels: pd.Index, where: str) -> Matrix:
    matrix = evaluated.__wrapped__
    matrix = sparse.csr_array(matrix, dtype=float) if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
    for j in np.flatnonzero(~np.isfinite(matrix.sum(axis=0))):
        bad = ~np.isfinite(dense(matrix[:, [j]])[:, 0])
        refuse(bad, labels, f"The term {terms[j]} is not a finite number", "Check its range, as of a log.", where)
    return matrix
