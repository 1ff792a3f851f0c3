"""Array types, and the chunking that keeps memory linear in the number of areas."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]
Seed = int | np.random.Generator | np.random.SeedSequence | None


def blocks(count: int, width: int, budget: int = 500_000) -> Iterator[slice]:
    """Split `count` rows of `width` numbers into runs of about `budget` numbers."""
    step = max(1, budget // max(1, width))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def weighted_grams(weights: Array, columns: Array) -> Array:
    """`columns' diag(w) columns` for each row w of `weights`."""
    rows, width = columns.shape
    if len(weights) <= width or rows * width**2 > 20_000_000:
        return np.stack([(columns.T * w) @ columns for w in weights])
    products = (columns[:, :, None] * columns[:, None, :]).reshape(rows, width**2)
    return (weights @ products).reshape(-1, width, width)


def round_logs(values: Array, steps: int) -> Array:
    """Values of 0 or more, each moved to the nearest rung of a ladder that has `steps` rungs to a doubling."""
    return 2 ** (np.rint(steps * np.log2(np.maximum(values, 1e-30))) / steps)


def quadratic_forms(rows: Array, matrix: Array) -> Array:
    """`r' matrix r` for each row r, without the rows-by-rows product."""
    return np.einsum("...j,...j->...", rows @ matrix, rows)


def moments(rows: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of each column, for weights that add up to 1."""
    mean = weights @ rows
    return mean, np.sqrt(weights @ (rows - mean) ** 2)


def membership(group: Array) -> sparse.csr_array:
    """Groups by members, with a 1 where one belongs."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))


def group_sums(codes: Array, values: Array, groups: int, weights: Array | None = None) -> Array:
    """Totals of the rows of `values` within each group, each row times its weight if there are any."""
    if values.ndim == 1:
        return np.bincount(codes, values if weights is None else weights * values, groups)
    return np.column_stack([group_sums(codes, column, groups, weights) for column in values.T])
