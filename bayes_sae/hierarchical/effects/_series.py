"""Each area's rows in order of time, and the banded matrices that link them.

A band has a row for each of a symmetric or lower triangular matrix's: its diagonal entry, then those to the left.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs

from bayes_sae._arrays import Array


@dataclass(frozen=True)
class Series:
    """Some rows of the summary, one area after another, and in order of time within each."""

    rows: Array
    area: Array
    when: Array

    @classmethod
    def of(cls, rows: Array, area: Array, when: Array) -> Self:
        """`area` and `when` run over all rows."""
        rows = rows[np.lexsort([when[rows], area[rows]])]
        return cls(rows, area[rows], when[rows])

    @cached_property
    def follows(self) -> Array:
        """Whether each row has an earlier one in its area."""
        return np.diff(self.area, prepend=-1) == 0

    @cached_property
    def gaps(self) -> tuple[Array, Array, Array]:
        """The distinct kinds of step: whether each follows a row, and how long it is; then each row's kind.

        An area's first row is reached from one step before the earliest time.
        """
        length = np.round(np.where(self.follows, np.diff(self.when, prepend=0), self.when + 1), 9)
        kinds, kind = np.unique(np.column_stack([self.follows, length]), axis=0, return_inverse=True)
        return kinds[:, 0], kinds[:, 1], kind.ravel()

    def earlier(self, width: int) -> tuple[Array, Array]:
        """For each row, the positions of itself and the rows before it, and whether those are in its own area."""
        back = np.arange(len(self.rows))[:, None] - np.arange(width)
        return back.clip(0), (back >= 0) & (self.area[back.clip(0)] == self.area[:, None])

    @property
    def longest(self) -> int:
        """The most rows that an area has."""
        return int(np.bincount(self.area).max())


def previous(values: Any, module: Any = np) -> Any:
    """Each row's predecessor, for an array or a PyTensor variable. The first row gets its own, which nothing uses."""
    return module.concatenate([values[:1], values[:-1]])


def following(values: Any, module: Any = np) -> Any:
    """Each row's successor, and 0 for the last."""
    return module.concatenate([values[1:], module.zeros_like(values[:1])])


class Triangle:
    """A lower triangular banded matrix."""

    def __init__(self, diagonals: Array) -> None:
        self._diagonals = np.asfortranarray(diagonals)  # As LAPACK stores them.

    @classmethod
    def of(cls, band: Array) -> Self:
        return cls(_diagonals(band))

    @classmethod
    def factor(cls, band: Array) -> Self:
        """The Cholesky factor of a symmetric band."""
        return cls(cholesky_banded(_diagonals(band), lower=True, check_finite=False))

    @property
    def log_determinant(self) -> float:
        return float(np.log(self._diagonals[0]).sum())

    def solve(self, columns: Array) -> Array:
        return dtbtrs(self._diagonals, columns, uplo="L")[0]

    def solve_transposed(self, columns: Array) -> Array:
        return dtbtrs(self._diagonals, columns, uplo="L", trans="T")[0]

    def times(self, columns: Array) -> Array:
        product = self._diagonals[0, :, None] * columns
        for k in range(1, len(self._diagonals)):
            product[k:] += self._diagonals[k, :-k, None] * columns[:-k]
        return product


def _diagonals(band: Array) -> Array:
    diagonals = np.zeros(band.shape)
    for k in range(band.shape[1]):
        diagonals[: len(band) - k, k] = band[k:, k]
    return diagonals.T
