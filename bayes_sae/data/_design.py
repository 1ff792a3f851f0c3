"""Design matrices: a formula evaluated on the sample, then in the same way on any other table."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from scipy import sparse

from bayes_sae._arrays import Array, blocks
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._formula import Side, parse, quote_names
from bayes_sae.data._labels import encode, match
from bayes_sae.data._limits import MAX_COLUMNS, check_memory
from bayes_sae.data._table import as_numbers, column, refuse

_DENSE_NUMBERS = 60_000_000

Matrix = Array | sparse.csr_array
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
    if part.text in covariates.terms:
        raise DataError(f"The response {part.text!r} is on both sides of the formula.")
    if part.text in frame.columns:
        return frame[part.text], covariates
    known = complete(frame, response)
    matrix = _evaluate(response.parsed, frame.loc[known, response.columns], "numpy")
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
        masks[name] = values.isna().to_numpy() if pd.api.types.is_numeric_dtype(values) else encode(values)[0] < 0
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
    spec: Any

    @classmethod
    def of(cls, side: Side, frame: pd.DataFrame, keep: Array) -> tuple["Design", Matrix]:
        """The design of the kept rows, none of which lacks a covariate, and its matrix."""
        table = frame[side.columns] if keep.all() else frame.loc[keep, side.columns]
        forced = {part.forced_factor for part in side.parts}
        columns, levels = {}, {}
        for name in side.columns:
            values = table[name]
            if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values) and name not in forced:
                columns[name] = as_numbers(values)
                continue
            codes, levels[name] = encode(values, sort=True)
            if name not in forced:
                _check_is_factor(values, levels[name])
            columns[name] = _as_levels(codes, levels[name])
        table = pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False)
        width = _check_width(side, levels, table)
        matrix = _evaluate(side.parsed, table, "sparse" if width * len(table) > _DENSE_NUMBERS else "numpy")
        terms = [str(name) for name in matrix.model_spec.column_names]
        if len(terms) > MAX_COLUMNS:
            raise DataError(f"The formula makes {len(terms):,} columns; the limit is {MAX_COLUMNS:,}.")
        if clash := {"sigma_v", "sigma_e", "spatial_share"}.intersection(terms):
            raise DataError(f"The covariate {listing(clash)} has the name of a parameter. Rename it.")
        return cls(side, terms, levels, matrix.model_spec), _finite(matrix, terms, frame.index[keep], "rows")

    def on(self, frame: pd.DataFrame, areas: pd.Index, role: str) -> Matrix:
        """The matrix of another table, whose rows belong to `areas`."""
        columns = {}
        for name, lacking in missing(frame, self.side, f"the formula in {role}").items():
            refuse(lacking, areas, f"Column {name!r} of {role} is missing", "Fill it in, or drop those rows.")
            if name not in self.levels:
                columns[name] = as_numbers(frame[name])
                continue
            codes, levels = encode(frame[name])
            found = match(levels, self.levels[name], f"column {name!r} of {role}", "the sample")
            if (found < 0).any():
                raise DataError(
                    f"Column {name!r} of {role} has the levels {listing(levels[found < 0])}, which nothing sampled "
                    f"has, in areas {listing(areas[found[codes] < 0].unique())}. Their effect cannot be estimated: "
                    "merge them with another level. To give a level's share of each area, make it a 0/1 column."
                )
            columns[name] = _as_levels(found[codes], self.levels[name])
        table = pd.DataFrame(columns, pd.RangeIndex(len(frame)), copy=False)
        output = "sparse" if len(self.terms) * len(table) > _DENSE_NUMBERS else "numpy"
        return _finite(_evaluate(self.spec, table, output), self.terms, areas, "areas")


def _as_levels(codes: Array, levels: pd.Index) -> Any:
    if pd.api.types.is_numeric_dtype(levels):
        return levels.to_numpy()[codes]
    return pd.Categorical.from_codes(codes, levels)


def _check_is_factor(values: pd.Series, levels: pd.Index) -> None:
    """Text that is mostly numbers was probably meant as numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype) or pd.api.types.infer_dtype(levels) == "boolean":
        return
    if pd.api.types.is_datetime64_any_dtype(levels):
        raise DataError(f"Column {values.name!r} holds dates. Convert it to numbers, or write C({values.name}).")
    if len(levels) > 2 and pd.to_numeric(levels, errors="coerce").notna().mean() > 0.7:
        raise DataError(
            f"Column {values.name!r} is text that looks like numbers, such as {listing(levels[::-1], 3)}. Convert it "
            f"to numbers, or write C({values.name}) to give each value its own coefficient."
        )


def _check_width(side: Side, levels: dict[str, pd.Index], table: pd.DataFrame) -> int:
    """About how many columns the design has, refused before it is built if that is too many."""
    sizes = {}
    for part in side.parts:
        if part.is_column or part.forced_factor:
            sizes[part] = math.prod(len(levels[name]) for name in part.columns if name in levels)
        elif part.text.startswith("C("):
            sizes[part] = math.prod(table[name].nunique() for name in part.columns) if ">" not in part.text else 2
    widths = {term: math.prod(sizes.get(part, 1) for part in parts) for term, parts in side.terms.items()}
    widest = max(widths, key=widths.__getitem__)
    computed = any(part in sizes and not (part.is_column or part.forced_factor) for part in side.terms[widest])
    if widths[widest] > MAX_COLUMNS * (100 if computed else 1):
        raise DataError(
            f"The term {widest} would make {widths[widest]:,} columns; the limit is {MAX_COLUMNS:,}. If it identifies "
            "records or areas, leave it out of the formula; otherwise group its levels."
        )
    for part, size in sizes.items():
        if size == 1 and part.columns <= set(levels):
            warn(f"{part.text} has only one level in the sample, so it adds nothing to the model.")
    return sum(widths.values())


def _evaluate(spec: Any, table: pd.DataFrame, output: str) -> Any:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            return formulaic.model_matrix(spec, table, context={}, output=output, na_action="ignore")
        except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
            raise DataError(f"The formula cannot be evaluated. {error}") from None


def _finite(evaluated: Any, terms: list[str], labels: pd.Index, where: str) -> Matrix:
    matrix = evaluated.__wrapped__
    matrix = sparse.csr_array(matrix, dtype=float) if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
    for j in np.flatnonzero(~np.isfinite(matrix.sum(axis=0))):
        bad = ~np.isfinite(dense(matrix[:, [j]])[:, 0])
        refuse(bad, labels, f"The term {terms[j]} is not a finite number", "Check its range, as of a log.", where)
    return matrix
