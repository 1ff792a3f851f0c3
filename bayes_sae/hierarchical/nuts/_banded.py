"""The Cholesky factor of a banded matrix, and solves with it, as nodes of a PyMC graph.

`band[t, k]` is the entry in row t that lies k places left of the diagonal.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_sae._arrays import Array
from bayes_sae.hierarchical.nuts._kernel import Kernel


class Factor:
    """The lower triangular factor of a symmetric band."""

    def __init__(self, band: Any) -> None:
        self._lower = _FACTOR(band)
        self.log_determinant = pt.sum(pt.log(self._lower[:, 0]))

    def solve(self, vector: Any) -> Any:
        return _SOLVE(self._lower, vector)

    def solve_transposed(self, vector: Any) -> Any:
        return _SOLVE_TRANSPOSED(self._lower, vector)


def _factor(band: Array) -> Array:
    lower = np.zeros(band.shape)
    for t in range(len(band)):
        reach = min(t, band.shape[1] - 1)
        for k in range(reach, -1, -1):
            rest = band[t, k]
            for m in range(k + 1, reach + 1):
                rest -= lower[t, m] * lower[t - k, m - k]
            lower[t, k] = rest / lower[t - k, 0] if k else np.sqrt(max(rest, 1e-300))
    return lower


def _factor_backward(slopes: Array, lower: Array) -> Array:
    """`_factor`'s steps in reverse, which turn a gradient in the factor into one in the band."""
    slopes, result = slopes.copy(), np.zeros(lower.shape)
    for t in range(len(lower) - 1, -1, -1):
        reach = min(t, lower.shape[1] - 1)
        for k in range(reach + 1):
            result[t, k] = rest = slopes[t, k] / (lower[t - k, 0] if k else 2 * lower[t, 0])
            if k:
                slopes[t - k, 0] -= rest * lower[t, k]
            for m in range(k + 1, reach + 1):
                slopes[t, m] -= rest * lower[t - k, m - k]
                slopes[t - k, m - k] -= rest * lower[t, m]
    return result


def _solve(lower: Array, vector: Array) -> Array:
    result = np.empty(len(vector))
    for t in range(len(vector)):
        rest = vector[t]
        for k in range(1, min(t + 1, lower.shape[1])):
            rest -= lower[t, k] * result[t - k]
        result[t] = rest * (1 / lower[t, 0])
    return result


def _solve_transposed(lower: Array, vector: Array) -> Array:
    result = np.empty(len(vector))
    for t in range(len(vector) - 1, -1, -1):
        rest = vector[t]
        for k in range(1, min(len(vector) - t, lower.shape[1])):
            rest -= lower[t + k, k] * result[t + k]
        result[t] = rest * (1 / lower[t, 0])
    return result


def _minus_outer(lower: Array, left: Array, right: Array) -> Array:
    """The band of `-left right'`, as wide as `lower`."""
    result = np.zeros(lower.shape)
    for t in range(len(left)):
        for k in range(min(t + 1, lower.shape[1])):
            result[t, k] = -left[t] * right[t - k]
    return result


def _solve_gradient(slopes: Any, solved: Any, lower: Any, _: Any) -> list[Any]:
    back = _SOLVE_TRANSPOSED(lower, slopes)
    return [_MINUS_OUTER(lower, back, solved), back]


def _solve_transposed_gradient(slopes: Any, solved: Any, lower: Any, _: Any) -> list[Any]:
    back = _SOLVE(lower, slopes)
    return [_MINUS_OUTER(lower, solved, back), back]


_MINUS_OUTER, _FACTOR_BACKWARD = Kernel(_minus_outer, 2), Kernel(_factor_backward, 2)
_FACTOR = Kernel(_factor, 2, 1, lambda slopes, lower, _: [_FACTOR_BACKWARD(slopes, lower)])
_SOLVE: Kernel = Kernel(_solve, 1, 2, _solve_gradient)
_SOLVE_TRANSPOSED: Kernel = Kernel(_solve_transposed, 1, 2, _solve_transposed_gradient)
