"""A sample of records, and the few sums of them that a random-intercept model depends on."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_sae._arrays import Array, group_sums
from bayes_sae._limits import check_memory
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.formulas._design import Design, Matrix, dense, row_blocks


@dataclass(frozen=True)
class Sums:
    """Each area's total weight and weighted mean of `[x, y]`, and the cross-products about those means."""

    weight: Array
    means: Array
    within: Array
    """Summed over the areas, or one matrix an area where they are to be left out in turn."""

    def on(self, basis: Basis) -> Self:
        """The same on the working scale."""
        rotation = np.pad(basis.full_rotation(self.means.shape[1] - 1), (0, 1))
        rotation[-1, -1] = 1 / basis.scale
        means = np.column_stack([basis.covariates(self.means[:, :-1]), basis.response(self.means[:, -1])])
        return type(self)(self.weight, means, rotation.T @ self.within @ rotation)

    def of_terms(self, count: int) -> Self:
        """For the first `count` columns of x, which leaves out those of any groups."""
        kept = np.r_[:count, -1]
        return type(self)(self.weight, self.means[:, kept], self.within[..., kept[:, None], kept])

    def pooled(self) -> Self:
        """With one matrix of cross-products for all the areas."""
        return self if self.within.ndim == 2 else type(self)(self.weight, self.means, self.within.sum(axis=0))

    def moments(self) -> tuple[Array, Array]:
        """The mean and covariance of `[x, y]` over all the records."""
        total = self.weight.sum()
        mean = self.weight @ self.means / total
        between = self.means - mean
        return mean, (self.within + (between.T * self.weight) @ between) / total


@dataclass(frozen=True)
class Sample:
    """The usable records. `codes` are positions in `labels`, each of which has at least one."""

    labels: pd.Index
    codes: Array
    y: Array
    design: Design
    matrix: Matrix
    weights: Array | None

    @cached_property
    def count(self) -> Array:
        return np.bincount(self.codes)

    @cached_property
    def effective_count(self) -> Array:
        """Kish's `(sum w)^2 / sum w^2`."""
        if self.weights is None:
            return self.count.astype(float)
        return np.bincount(self.codes, self.weights) ** 2 / np.bincount(self.codes, self.weights**2)

    def sums(self, weights: Array | None, *, by_area: bool = False) -> Sums:
        return area_sums(self.codes, self.matrix, self.y, weights, by_area=by_area)

    def direct(self) -> tuple[Array, Array]:
        """Each area's weighted mean, and its standard error as if the area were a stratum: missing if it shows none."""
        weights = 1.0 if self.weights is None else self.weights
        total = np.bincount(self.codes, self.weights)
        origin = np.empty(len(total))
        origin[self.codes] = self.y  # Measured from one of its own records, a constant area has no residual at all.
        y = self.y - origin[self.codes]
        mean = np.bincount(self.codes, weights * y) / total
        squares = np.bincount(self.codes, (weights * (y - mean[self.codes])) ** 2)
        variance = squares / total**2 * self.count / np.maximum(self.count - 1, 1)
        return origin + mean, np.sqrt(np.where(variance > 0, variance, np.nan))


def distinct_rows(codes: Array, matrix: Matrix) -> tuple[Array, Array, Array]:
    """Each row's cell of one area and one set of covariates, and the cells' areas and covariates, in order of area."""
    _, first, cell = np.unique(_same_rows(codes, matrix), return_index=True, return_inverse=True)
    order = np.argsort(codes[first], kind="stable")
    return np.argsort(order)[cell], codes[first[order]], dense(matrix[first[order]])


def _same_rows(codes: Array, matrix: Matrix) -> Array:
    """Numbers that rows share where they have the same area and the same covariates."""
    cell, unused = codes.astype(np.int64), len(codes) + codes.max(initial=0)
    columns: Iterable[tuple[Any, Array]]
    if isinstance(matrix, np.ndarray):
        columns = ((slice(None), values) for values in matrix.T if (values != values[:1]).any())
    else:  # Only the rows that have an entry move to new cells.
        stored = sparse.csc_array(matrix)
        stored.eliminate_zeros()
        columns = zip(*(np.split(part, stored.indptr[1:-1]) for part in (stored.indices, stored.data)), strict=True)
    for rows, values in columns:
        level, distinct = pd.factorize(values)
        split, cells = pd.factorize(cell[rows] * len(distinct) + level)
        cell[rows], unused = unused + split, unused + len(cells)
    return cell


def area_totals(codes: Array, matrix: Matrix, weights: Array | None, areas: int) -> Array:
    """The weighted totals of a design matrix's rows within each area."""
    if isinstance(matrix, np.ndarray):
        return group_sums(codes, matrix, areas, weights)
    check_memory(4 * areas * matrix.shape[1], "The areas' covariates", "Use fewer terms or coarser factors.")
    entries = np.ones(len(codes)) if weights is None else weights
    return (sparse.csc_array((entries, codes, np.arange(len(codes) + 1)), (areas, len(codes))) @ matrix).toarray()


def area_sums(codes: Array, matrix: Matrix, y: Array, weights: Array | None, *, by_area: bool = False) -> Sums:
    """One pass for the means, and one for deviations from them, so that a large offset costs no accuracy."""
    total = np.bincount(codes, weights).astype(float)
    count, width = len(total), matrix.shape[1] + 1
    totals = [area_totals(codes, values, weights, count) for values in (matrix, y[:, None])]
    means = np.hstack(totals) / total[:, None]
    if by_area:
        check_memory(3 * count * width**2, "A matrix of terms by terms for each area", "Use fewer terms.")
    within = np.zeros((count, width, width) if by_area else (width, width))
    for rows, block in row_blocks(matrix):
        deviations = means.take(codes[rows], axis=0)
        deviations[:, :-1] -= block
        deviations[:, -1] -= y[rows]
        weighted = deviations if weights is None else deviations * weights[rows, None]
        if not by_area:
            within += weighted.T @ deviations
            continue
        for j in range(width):
            within[:, j] += area_totals(codes[rows], deviations, weighted[:, j], count)
    return Sums(total, means, within)
