"""A sparse matrix times a vector, as one node of a PyMC graph whose matrix is data.

Written with indexing, the same product takes several passes with a bounds check at each entry, and far longer to
compile. PyTensor's own sparse matrices are not plain arrays, which is all that `_native` can pass.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy import sparse

from bayes_sae._arrays import Array
from bayes_sae.hierarchical.nuts._kernel import Kernel


class Matrix:
    """A sparse matrix in the current PyMC model."""

    def __init__(self, name: str, matrix: sparse.sparray) -> None:
        self._rows, self._columns = _declare(f"{name}_rows", matrix), _declare(f"{name}_columns", matrix.T)

    def times(self, vector: Any) -> Any:
        return _PRODUCT(vector, *self._rows, *self._columns)

    def transpose_times(self, vector: Any) -> Any:
        return _PRODUCT(vector, *self._columns, *self._rows)

    def quadratic(self, vector: Any) -> Any:
        """`vector' matrix vector`, for a symmetric matrix.

        Holding the product fixed gives half the gradient, and saves a second product.
        """
        value = pt.sum(vector * disconnected_grad(self.times(vector)))
        return 2 * value - disconnected_grad(value)


def _declare(name: str, matrix: sparse.sparray) -> list[Any]:
    rows = sparse.csr_array(matrix, dtype=float)
    places = {"indptr": rows.indptr.astype(np.int32), "indices": rows.indices.astype(np.int32)}
    return [pm.Data(f"{name}_{part}", values) for part, values in (places | {"data": rows.data}).items()]


def _product(vector: Array, indptr: Array, indices: Array, data: Array, _: Array, __: Array, ___: Array) -> Array:
    result = np.empty(len(indptr) - 1)
    for row in range(len(result)):
        total = 0.0
        for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):  # Unsigned indices need no sign check.
            total += data[entry] * vector[np.uintp(indices[entry])]
        result[row] = total
    return result


# The inputs are the vector, the matrix in compressed rows, and its transpose likewise, for the gradient.
_PRODUCT: Kernel = Kernel(_product, 1, 1, lambda slopes, _, __, *parts: [_PRODUCT(slopes, *parts[3:], *parts[:3])])
