"""First and second derivatives by differences, for functions of variances, which cannot be negative."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from bayes_sae._arrays import Array


def derivatives(function: Callable[[Array], Array], point: Array, steps: Array) -> tuple[Array, Array]:
    """The gradient and Hessian of each of a function's values, which run along the last axis.

    Within a step of 0, the differences are taken a little further out, and the gradient is carried back.
    """
    centre, moves = np.maximum(point, steps), np.diag(steps)
    middle = function(centre)
    up, down = (np.array([function(centre + sign * move) for move in moves]) for sign in (1, -1))
    bends = up + down - 2 * middle
    hessian = np.empty((len(point), *bends.shape))
    hessian[np.diag_indices(len(point))] = bends / steps[:, None] ** 2
    for i, j in combinations(range(len(point)), 2):
        both = function(centre + moves[i] + moves[j]) + function(centre - moves[i] - moves[j]) - 2 * middle
        hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / (2 * steps[i] * steps[j])
    gradient = (up - down) / (2 * steps[:, None])
    return gradient - np.tensordot(centre - point, hessian, 1), hessian
