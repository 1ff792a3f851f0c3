"""Design matrices: a formula evaluated on the sample, then in the same way on any other table."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from scipy import sparse

from bayes_sae._arrays import Array, blocks
from bayes_sae._errors import DataError, listing, warn
from bayes_sae._limits import MAX_COLUMNS, check_memory
from bayes_sae.data._labels import encode, match, warn_alike
from bayes_sae.data._table import as_measurements, column, holds_numbers, refuse
from bayes_sae.data.formulas._formula import Part, Side, parse, plain, quote_names

_DENSE_NUMBERS = 60_000_000
_FUNCTIONS = {"sqrt": np.sqrt, "log1p": np.log1p, "exp10": lambda x: 10.0**x}  # Formulaic's own exp10 is x**10.
_REMEDIES = {
    "beyond upper and/or lower bounds": "A value lies outside the sample's range. Give bs() extrapolation='clip'.",
    "is not defined": "The functions are C, I, log, exp, sqrt, center, scale, poly, bs, cr, and NumPy's as np.name.",
    "string multiply": "Put C() round an expression that gives text.",
    "outside of the nominated levels": "A factor has a level that the sample, or its levels=, lacks. Merge that level.",
}

Matrix: TypeAlias = Array | sparse.csr_array
"""Sparse only when a dense one would be large. `row_blocks` hides the difference."""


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


def read_formula(formula: Any, frame: pd.DataFrame) -> tuple[pd.Series, Side]:
    """The response's values, and the covariates' side of the formula."""
    response, covariates = parse(quote_names(formula, frame.columns) if isinstance(formula, str) else formula)
    for name in response.columns + covariates.columns:
        column(frame, name, "the formula")
    (part,) = response.parts
    if part.columns <= set(covariates.columns):
        raise DataError(f"The response {listing(response.columns)} is on both sides of the formula.")
    if part.is_column:
        return frame[response.columns[0]], covariates
    known = complete(frame, response)
    matrix = _evaluate(response.parsed, _typed(response, frame, known)[0], "numpy")
    if matrix.shape[1] != 1:
        raise DataError(f"The response {part.text} must be one column of numbers.")
    values = np.full(len(frame), np.nan)
    values[known] = _finite(matrix, [part.text], frame.index[known], "rows")[:, 0]
    return pd.Series(values, frame.index, name=part.text), covariates


def missing(frame: pd.DataFrame, side: Side, role: str = "the formula") -> dict[str, Array]:
    """For each column that a side reads, where it is missing or blank."""
    masks = {}
    for name in side.columns:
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

    @classmethod
    def of(cls, side: Side, frame: pd.DataFrame, keep: Array, *, portable: bool = True) -> tuple["Design", Matrix]:
        """The design of the kept rows, none of which lacks a covariate, and its matrix.

        A `portable` design must mean the same on any other table.
        """
        table, levels = _typed(side, frame, keep)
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
        design = cls(side, terms, levels, ranges, evaluated.model_spec)
        matrix = _finite(evaluated, terms, frame.index[keep], "rows")
        if portable:
            design._check_row_by_row(table, matrix)
        return design, matrix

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

    def on(self, frame: pd.DataFrame, areas: pd.Index, role: str) -> Matrix:
        """The matrix of another table, whose rows belong to `areas`."""
        columns = {}
        for name, lacking in missing(frame, self.side, f"the formula in {role}").items():
            refuse(lacking, areas, f"Column {name!r} of {role} is missing", "Fill it in, or drop those rows.")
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
        table = pd.DataFrame(columns, pd.RangeIndex(len(frame)), copy=False)
        output = "sparse" if len(self.terms) * len(table) > _DENSE_NUMBERS else "numpy"
        return _finite(_evaluate(self.spec, table, output), self.terms, areas, "areas")


def _typed(side: Side, frame: pd.DataFrame, keep: Array) -> tuple[pd.DataFrame, dict[str, pd.Index]]:
    """The kept rows of a side's columns in the few types that formulaic reads rightly, and the factors' levels."""
    table = frame[side.columns] if keep.all() else frame.loc[keep, side.columns]
    columns, levels = {}, {}
    for name in side.columns:
        values, uses = table[name], [part for part in side.parts if name in part.columns]
        forced = any(part.forced_factor for part in uses)
        # A boolean is a 0/1 column, which can be added up or given as a share, unless it meets a logical operator.
        logical = pd.api.types.infer_dtype(values) == "boolean" and any(set(part.text) & set("~&|") for part in uses)
        if holds_numbers(values) and not (forced or logical):
            columns[name] = as_measurements(values)
            continue
        codes, labels = encode(values, sort=True)
        if holds_numbers(values):
            labels = _widened(labels.infer_objects())
        else:
            if not forced and values.dtype != "category" and not any("'" in plain(part.text) for part in uses):
                _check_is_factor(name, labels)
            ordered = values.dtype == "category" and values.cat.ordered
            labels = pd.CategoricalIndex(pd.Categorical.from_codes(np.arange(len(labels)), labels, ordered))
        columns[name], levels[name] = labels.values[codes], labels
    return pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False), levels


def _widened(levels: pd.Index) -> pd.Index:
    """Whole numbers as int64: small integers wrap round in arithmetic, and a gap would rename level 2 as 2.0."""
    whole = levels.dtype.kind in "iu" or (levels.dtype.kind == "f" and ((levels % 1 == 0) & (abs(levels) < 1e15)).all())
    return levels.astype(np.int64) if whole else levels


def _check_is_factor(name: str, levels: pd.Index) -> None:
    """Dates, and text that is mostly numbers, were probably meant as numbers."""
    remedy = f"Convert it to numbers, or write C({name}) to give each value its own coefficient."
    if levels.inferred_type.startswith(("date", "time", "period")):
        raise DataError(f"Column {name!r} holds dates or times. {remedy}")
    some = levels[:: 1 + len(levels) // 1000].astype(str).str.replace(r"[,%$\s]", "", regex=True)
    if len(levels) > 2 and pd.to_numeric(some, errors="coerce").notna().mean() > 0.7:
        raise DataError(
            f"Column {name!r} is text that looks like numbers, such as {listing(levels[::-1], 3)}. {remedy}"
        )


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
            context = _FUNCTIONS | functions | {"Q": table.get}  # Formulaic's own Q fails inside scale() or poly().
            return formulaic.model_matrix(spec, table, context=context, output=output, na_action="ignore")
        except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
            remedy = "".join(f" {remedy}" for sign, remedy in _REMEDIES.items() if sign in str(error))
            raise DataError(f"The formula cannot be evaluated. {error}{remedy}") from None


def _finite(evaluated: Any, terms: list[str], labels: pd.Index, where: str) -> Matrix:
    matrix = evaluated.__wrapped__
    matrix = sparse.csr_array(matrix, dtype=float) if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
    for j in np.flatnonzero(~np.isfinite(matrix.sum(axis=0))):
        bad = ~np.isfinite(dense(matrix[:, [j]])[:, 0])
        refuse(bad, labels, f"The term {terms[j]} is not a finite number", "Check its range, as of a log.", where)
    return matrix
