"""Estimators of the nested-error model's two variances, from the areas' sums. Everything is on the working scale.

The methods are those of You, Rao and Kovacevic (2003) and Longford (1996).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from bayes_sae._arrays import Array, quadratic_forms
from bayes_sae.data.surveys._sample import Sums

_ITERATIONS = 1000
_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Components:
    """The variances between and within areas."""

    between: float
    within: float
    converged: bool = True

    @property
    def ratio(self) -> float:
        return self.between / self.within


@dataclass(frozen=True)
class Regression:
    """Least squares on the within-area cross-products and the areas' means, each mean with its own weight."""

    sums: Sums
    weights: Array

    @classmethod
    def generalised(cls, sums: Sums, ratio: float) -> "Regression":
        """Generalised least squares at a ratio of the variances."""
        return cls(sums, sums.weight / (1 + sums.weight * ratio))

    @cached_property
    def products(self) -> Array:
        return self.sums.within + (self.sums.means.T * self.weights) @ self.sums.means

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.products[:-1, :-1])

    @cached_property
    def beta(self) -> Array:
        return self.inverse @ self.products[:-1, -1]

    @cached_property
    def residuals(self) -> Array:
        """Of the areas' means."""
        return self.sums.means @ np.append(-self.beta, 1)

    @cached_property
    def within_squares(self) -> float:
        return float(quadratic_forms(np.append(-self.beta, 1), self.sums.within))

    @cached_property
    def squares(self) -> float:
        return self.within_squares + float(self.weights @ self.residuals**2)

    @cached_property
    def leverage(self) -> Array:
        return quadratic_forms(self.sums.means[:, :-1], self.inverse)


def within_regression(sums: Sums) -> tuple[float, int]:
    """The residual sum of squares within areas, and how many directions of the covariates vary there."""
    values, vectors = np.linalg.eigh(sums.within[:-1, :-1])
    varies = values > 1e-11 * sums.weight.sum()
    explained = (sums.within[-1, :-1] @ vectors[:, varies]) ** 2 / values[varies]
    return float(sums.within[-1, -1] - explained.sum()), int(varies.sum())


def fitting_of_constants(sums: Sums) -> Components:
    """Henderson's moment estimates, from one regression within areas and one that ignores them."""
    n, (squares, rank) = sums.weight, within_regression(sums)
    within = squares / (n.sum() - len(n) - rank)
    pooled = Regression(sums, n)
    between = (pooled.squares - (n.sum() - len(pooled.beta)) * within) / (n.sum() - n**2 @ pooled.leverage)
    return Components(max(between, 0), within)


def deviance(sums: Sums, ratio: float, restricted: bool) -> float:
    """Minus twice the log likelihood, less a constant, at the best beta and within-area variance for this ratio."""
    fit = Regression.generalised(sums, ratio)
    value = _count(sums, restricted) * np.log(fit.squares) + np.log1p(sums.weight * ratio).sum()
    return float(value - restricted * np.linalg.slogdet(fit.inverse).logabsdet)


def fisher_scoring(sums: Sums, restricted: bool, start: Components | None = None) -> Components:
    """Maximum likelihood, or its restricted form, by scoring on the ratio. Weights replace counts in the sums."""
    count = _count(sums, restricted)
    candidates = np.append(0, np.geomspace(0.01 / sums.weight.max(), 1e4, 12))
    ratio = min(candidates, key=lambda r: deviance(sums, r, restricted)) if start is None else start.ratio
    low, high = 0.0, np.inf
    for step in range(_ITERATIONS):
        fit = Regression.generalised(sums, ratio)
        w, within = fit.weights, fit.squares / count
        score = _ratio_score(fit, within, restricted)
        change = score / float(max(w @ w - w.sum() ** 2 / count, 0.1 * w @ w))
        low, high = (ratio, high) if score > 0 else (low, ratio)
        proposal = max(ratio + change, 0)
        if min(abs(proposal - ratio), high - low) <= _TOLERANCE * (ratio + 1 / sums.weight.max()):
            return Components(proposal * within, within)
        # With few areas scoring can overshoot or crawl; the scores seen so far then bracket the root.
        stuck = proposal >= high or proposal < low or step > 30
        ratio = (low + high) / 2 if stuck and np.isfinite(high) else proposal
    return Components(ratio * within, within, False)


def held_between(sums: Sums, between: float, restricted: bool) -> Components:
    """The likelihood's estimate of the within variance, where that between areas is known."""
    count = _count(sums, restricted)

    def slope(log_within: float) -> float:
        within = np.exp(log_within)
        fit = Regression.generalised(sums, between / within)
        return count * within - fit.squares + between * _ratio_score(fit, within, restricted)

    least, most = within_regression(sums)[0], Regression(sums, sums.weight).squares + between * sums.weight.sum()
    root = brentq(slope, np.log(least / count / 2), np.log(2 * most / count), xtol=_TOLERANCE)
    return Components(between, float(np.exp(root)))


def igls(sums: Sums, start: Components | None = None) -> Components:
    """Goldstein's iteration: least squares for beta, then for the variances on the squared residuals."""
    n, current = sums.weight, start or fitting_of_constants(sums)
    for step in range(_ITERATIONS):
        fit = Regression.generalised(sums, current.ratio)
        weights = (current.within + n * current.between) ** -2.0
        squares = weights * n * fit.residuals**2
        totals = [n @ squares, squares.sum() + fit.within_squares / current.within**2]
        between, within = np.linalg.solve(2 * information(n, current), totals)
        if between <= 0:
            between, within = 0, Regression(sums, n).squares / n.sum()
        current, settled = _advance(current, between, within, step)
        if settled:
            return current
    return Components(current.between, current.within, False)


def iwee(sums: Sums, spread: Array, start: Components) -> Components:
    """The weighted estimating equations, on sums with the raw weights. `spread` is each area's `1 / n_eff`.

    The paper's update of the area variance creeps toward a small value. This scoring step has the same fixed point.
    """
    current = start
    for step in range(_ITERATIONS):
        fit = pseudo_regression(sums, spread, current)
        within = fit.within_squares / (sums.weight @ (1 - spread))
        weights = (current.between + within * spread) ** -2.0
        between = max(weights @ (fit.residuals**2 - within * spread) / weights.sum(), 0)
        current, settled = _advance(current, between, within, step)
        if settled:
            return current
    return Components(current.between, current.within, False)


def pseudo_regression(sums: Sums, spread: Array, components: Components) -> Regression:
    """You and Rao's survey-weighted beta."""
    return Regression(sums, sums.weight * spread / (spread + components.ratio))


def information(n: Array, components: Components) -> Array:
    """The Fisher information of the two variances, for areas of n records."""
    weights = (components.within + n * components.between) ** -2.0
    own = (n - 1).sum() / components.within**2 + weights.sum()
    return np.array([[n**2 @ weights, n @ weights], [n @ weights, own]]) / 2


def likelihood_drift(sums: Sums, components: Components) -> Array:
    """The mean of unrestricted likelihood's scores. Over the information it is the bias (Datta and Lahiri 2000)."""
    fit = Regression.generalised(sums, components.ratio)
    shared = fit.weights**2 * fit.leverage
    traces = [shared.sum(), np.sum(fit.inverse * sums.within[:-1, :-1]) + shared @ (1 / sums.weight)]
    return -np.array(traces) / (2 * components.within)


def constants_covariance(sums: Sums, components: Components) -> Array:
    """The covariance of the fitting-of-constants estimates (Prasad and Rao 1990)."""
    n, x, pooled = sums.weight, sums.means[:, :-1], Regression(sums, sums.weight)
    between, within = components.between, components.within
    residual_df, total_df = n.sum() - len(n) - within_regression(sums)[1], n.sum() - x.shape[1]
    product = pooled.inverse @ (x.T * n**2) @ x
    first, second = n.sum() - np.trace(product), n @ n - 2 * n**3 @ pooled.leverage + np.sum(product * product.T)
    own = 2 * within**2 / residual_df
    shared = -(total_df - residual_df) * own / first
    other = total_df * (total_df - residual_df) * own + 4 * first * within * between + 2 * second * between**2
    return np.array([[other / first**2, shared], [shared, own]])


def _ratio_score(fit: Regression, within: float, restricted: bool) -> float:
    """Twice the slope of the log likelihood in the ratio of the variances."""
    return float(fit.weights**2 @ (fit.residuals**2 / within + restricted * fit.leverage) - fit.weights.sum())


def _count(sums: Sums, restricted: bool) -> float:
    return float(sums.weight.sum() - restricted * (sums.means.shape[1] - 1))


def _advance(current: Components, between: float, within: float, step: int) -> tuple[Components, bool]:
    """The next iterate, and whether it has settled. After many steps it goes halfway, which damps a cycle."""
    settled = abs(between - current.between) + abs(within - current.within) <= _TOLERANCE * (between + abs(within))
    if not settled and (step > 20 or within <= 0):
        between, within = (between + current.between) / 2, (max(within, 0) + current.within) / 2
    return Components(float(between), float(within)), settled
