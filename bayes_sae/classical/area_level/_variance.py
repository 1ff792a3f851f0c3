"""Estimators of the Fay-Herriot area variance A, for one table or for a batch of resampled ones at once."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize.elementwise import find_root

from bayes_sae._arrays import Array, quadratic_forms, weighted_grams

METHODS = ("reml", "ml", "moments", "fay-herriot", "adjusted")
CENSUS = 1e-12
"""The working-scale sampling variance that stands for 0, so that weights stay finite where A is 0 too."""


@dataclass(frozen=True)
class Tables:
    """Tables that share covariates `x` and sampling variances `d`.

    Either `y` has a row for each table, or it has one row and table b leaves out the area `omitted[b]`.
    """

    y: Array
    x: Array
    d: Array
    omitted: Array | None = None

    def __len__(self) -> int:
        return len(self.y if self.omitted is None else self.omitted)

    @property
    def areas(self) -> int:
        return len(self.d) - (self.omitted is not None)

    def indispensable(self) -> Array:
        """The areas on which some coefficient rests alone."""
        return quadratic_forms(self.x, np.linalg.inv(self.x.T @ self.x)) > 1 - 1e-9

    def regress(self, variance: Array, which: Array | None = None) -> "Regression":
        """Generalised least squares for the tables `which`, each at its own area variance."""
        which = np.arange(len(self)) if which is None else which
        weights = 1 / (variance[:, None] + self.d)
        if self.omitted is not None:
            weights[np.arange(len(which)), self.omitted[which]] = 0
        y = self.y[which] if self.omitted is None else self.y
        covariance = np.linalg.inv(weighted_grams(weights, self.x))
        beta = np.einsum("bij,bj->bi", covariance, (weights * y) @ self.x)
        return Regression(weights, beta, covariance, y - beta @ self.x.T)


@dataclass(frozen=True)
class Regression:
    """One row a table."""

    weights: Array
    beta: Array
    covariance: Array
    residuals: Array

    def leverage(self, x: Array) -> Array:
        """`tr((X'WX)^-1 X'W^2 X)`, by which REML differs from ML."""
        return np.einsum("bij,bij->b", self.covariance, weighted_grams(self.weights**2, x))


def estimate(tables: Tables, method: str) -> Array:
    """Each table's estimate, which is never below 0. A likelihood with several peaks gives its highest."""
    if method == "moments":
        return np.maximum(moments(tables), 0)
    count = len(tables)
    # No root lies beyond the ordinary residual sum of squares plus the largest sampling variance, three times over.
    top = 3 * (((tables.y - least_squares(tables)) ** 2).sum(axis=1).max() + tables.d.max())
    bottom = min(np.median(tables.d), top / len(tables.d)) / 30
    grid = np.append(0 if method != "adjusted" else bottom * 1e-12, np.geomspace(bottom, top, 14))
    scores = np.array([_score(tables, np.full(count, value), np.arange(count), method) for value in grid])
    step, which = np.nonzero((scores[:-1] > 0) & (scores[1:] <= 0))
    roots = np.empty(0)
    if len(which):
        bracket = grid[step], grid[step + 1]
        roots = find_root(
            lambda a, b: _score(tables, a, b.astype(int), method), bracket, args=(which,), tolerances={"xrtol": 1e-12}
        ).x
    at_zero = np.flatnonzero(scores[0] <= 0)
    if tables.d.min() <= CENSUS:  # A census gives the likelihood a spike at 0, which is no estimate.
        at_zero = np.setdiff1d(at_zero, which)
    roots, which = np.append(roots, np.zeros(len(at_zero))), np.append(which, at_zero)
    order = np.argsort(_log_likelihood(tables, roots, which, method)) if len(which) > count else slice(None)
    best = np.full(count, np.nan)
    best[which[order]] = roots[order]
    return best


def precision(method: str, variance: float, fit: Regression, x: Array) -> tuple[float, float]:
    """The estimator's large-sample variance and bias (Prasad and Rao; Datta and Lahiri; Datta, Rao and Smith)."""
    w = fit.weights[0]
    m, total, squares = len(w), w.sum(), w @ w
    if method == "moments":
        return 2 * np.sum(w**-2) / m**2, 0.0
    if method == "fay-herriot":
        return 2 * m / total**2, 2 * (m * squares - total**2) / total**3
    if method == "adjusted":
        return 2 / squares, 2 / (variance * squares)
    return 2 / squares, -fit.leverage(x)[0] / squares if method == "ml" else 0.0


def least_squares(tables: Tables) -> Array:
    return np.linalg.solve(tables.x.T @ tables.x, tables.x.T @ tables.y.T).T @ tables.x.T


def moments(tables: Tables) -> Array:
    """`(RSS - sum (1 - h_i) D_i) / (m - p)`, which can be negative. Leaving an area out is a rank-one change."""
    x, d = tables.x, tables.d
    inverse = np.linalg.inv(x.T @ x)
    residuals, leverage = tables.y - least_squares(tables), quadratic_forms(x, inverse)
    excess = (residuals**2).sum(axis=1) - (1 - leverage) @ d
    if (u := tables.omitted) is not None:
        spread = quadratic_forms(x[u] @ inverse, (x.T * d) @ x)
        own = (spread - leverage[u] ** 2 * d[u] - residuals[0, u] ** 2) / (1 - leverage[u])
        excess = excess + (1 - leverage[u]) * d[u] + own
    return excess / (tables.areas - x.shape[1])


def _score(tables: Tables, variance: Array, which: Array, method: str) -> Array:
    """A function of A that falls through 0 at the estimate, scaled to be nearly straight."""
    fit = tables.regress(variance, which)
    scaled = fit.weights * fit.residuals
    if method == "fay-herriot":
        return np.einsum("bi,bi->b", scaled, fit.residuals) - (tables.areas - tables.x.shape[1])
    score = np.einsum("bi,bi->b", scaled, scaled) - fit.weights.sum(axis=1)
    if method != "ml":
        score += fit.leverage(tables.x)
    if method == "adjusted":
        score += 2 / variance
    return score / np.einsum("bi,bi->b", fit.weights, fit.weights)


def _log_likelihood(tables: Tables, variance: Array, which: Array, method: str) -> Array:
    fit = tables.regress(variance, which)
    total = (np.log(np.where(fit.weights > 0, fit.weights, 1)) - fit.weights * fit.residuals**2).sum(axis=1)
    if method != "ml":
        total += np.linalg.slogdet(fit.covariance).logabsdet
    return total + 2 * np.log(variance) if method == "adjusted" else total
