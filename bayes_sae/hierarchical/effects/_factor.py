"""A sparse symmetric matrix that is factored many times, with another diagonal added each time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayes_sae._arrays import Array, blocks

# No pivoting, as the matrix is positive definite. A map's factor is too sparse to gain from dense blocks.
_SETTINGS: dict[str, Any] = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}


class Pattern:
    """The matrix in an order that keeps its factor sparse, which is found once."""

    def __init__(self, matrix: sparse.sparray) -> None:
        filled = (matrix + sparse.eye_array(matrix.shape[0])).tocsc()
        self._place = splu(filled, "MMD_AT_PLUS_A", **_SETTINGS).perm_c.copy()
        self._order = np.argsort(self._place)
        self._matrix = filled[self._order][:, self._order].tocsc().sorted_indices()
        self._on_diagonal = np.flatnonzero(self._matrix.indices == self._matrix.tocoo().col)
        self._diagonal = matrix.diagonal()

    def factor(self, added: Array) -> "Factor":
        matrix = self._matrix.copy()
        matrix.data[self._on_diagonal] = (self._diagonal + added)[self._order]
        return Factor(splu(matrix, "NATURAL", **_SETTINGS), self._order, self._place)


@dataclass(frozen=True)
class Factor:
    _lu: Any
    _order: Array
    _place: Array

    @property
    def log_determinant(self) -> float:
        return float(np.log(np.abs(self._lu.U.diagonal())).sum())

    def solve(self, columns: Array) -> Array:
        return self._lu.solve(columns[self._order])[self._place]

    def inverse_diagonal(self, rows: Array) -> Array:
        found, places = np.empty(len(rows)), self._place[rows]
        for run in blocks(len(rows), len(self._place), 50_000):
            probe = np.zeros((len(self._place), run.stop - run.start), order="F")
            probe[places[run], np.arange(probe.shape[1])] = 1
            found[run] = self._lu.solve(probe)[places[run], np.arange(probe.shape[1])]
        return found
