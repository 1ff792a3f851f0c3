"""Each area's integral over its effect, by adaptive Gauss-Hermite quadrature.

The effect is written `sigma * u`, with u standard normal, so that nothing is singular at sigma = 0. `parameters` holds
the coefficients and then sigma.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import roots_hermitenorm

from bayes_sae._arrays import Array
from bayes_sae.classical.counts._cells import Counts


@dataclass(frozen=True)
class Integrals:
    """The distribution of each area's u given its own counts, as `points` and their `chances`: a row an area."""

    parameters: Array
    modes: Array
    points: Array
    chances: Array
    log_likelihood: float
    """Of the whole sample, less the terms that have no parameter."""

    @property
    def coefficients(self) -> Array:
        return self.parameters[:-1]

    @property
    def sigma(self) -> float:
        return float(self.parameters[-1])

    @property
    def nodes(self) -> int:
        return self.points.shape[1]

    @property
    def effects(self) -> Array:
        return self.sigma * self.points

    def mean(self, values: Array) -> Array:
        """Each area's conditional mean of something that has a value at each of its points."""
        return np.einsum("ij,ij->i", self.chances, values)

    def variance(self, values: Array) -> Array:
        return self.mean((values - self.mean(values)[:, None]) ** 2)


def integrate(counts: Counts, parameters: Array, nodes: int, near: Integrals | None = None) -> Integrals:
    """Centre the rule on each area's mode, and scale it by the curvature there. `near` only speeds the search."""
    cells, coefficients, sigma = counts.cells, parameters[:-1], parameters[-1]
    start = np.zeros(counts.areas)
    if near is not None and sigma > 0:
        start = near.modes * min(near.sigma / sigma, 1)
    modes, widths = _modes(counts, coefficients, sigma, start)
    scores, log_weights = _rule(nodes)
    points = modes[:, None] + widths[:, None] * scores
    logs = log_weights - points**2 / 2
    for run, eta in cells.predictors(coefficients, sigma * points):
        cells.add(logs, run, counts.events[run, None] * eta - cells.weight[run, None] * counts.family.cumulant(eta))
    peaks = logs.max(axis=1)
    heights = np.exp(logs - peaks[:, None])
    totals = heights.sum(axis=1)
    log_likelihood = float(np.sum(peaks + np.log(totals * widths)))
    return Integrals(parameters, modes, points, heights / totals[:, None], log_likelihood)


def derivatives(counts: Counts, at: Integrals) -> tuple[Array, Array]:
    """Each area's score, and the sample's observed information.

    Were u known, this would be a plain regression with u as one more covariate. The score is the conditional mean of
    that regression's. The information is the conditional mean of that regression's, less the variance of its score.
    """
    cells, family, width = counts.cells, counts.family, len(at.parameters)
    by_point = np.zeros((width, *at.points.shape))
    information = np.zeros((width, width))
    for run, eta in cells.predictors(at.coefficients, at.effects):
        x, u, rate = cells.x[run], at.points[cells.area[run]], family.rate(eta)
        residuals = counts.events[run, None] - cells.weight[run, None] * rate
        for totals, covariate in zip(by_point, [*x.T[:, :, None], u], strict=True):
            cells.add(totals, run, residuals * covariate)
        curvature = cells.weight[run, None] * family.variance(rate) * at.chances[cells.area[run]]
        information[:-1, :-1] += (x.T * curvature.sum(axis=1)) @ x
        information[-1, :-1] += np.einsum("ij,ij->i", curvature, u) @ x
        information[-1, -1] += np.vdot(curvature * u, u)
    information[:-1, -1] = information[-1, :-1]
    scores = np.einsum("kij,ij->ki", by_point, at.chances)
    by_point -= scores[:, :, None]
    by_point *= np.sqrt(at.chances)
    deviations = by_point.reshape(width, -1)
    return scores.T, information - deviations @ deviations.T


def _modes(counts: Counts, coefficients: Array, sigma: float, start: Array) -> tuple[Array, Array]:
    """Each area's most probable u, and its standard deviation by the curvature there."""
    modes, longest = start.copy(), 1 / max(sigma, 1e-12)  # Newton's method is safe if no effect moves by more than 1.
    for _ in range(200):
        mean, variance = counts.cells.moments(counts.family, coefficients, sigma * modes[:, None])
        precision = 1 + sigma**2 * variance[:, 0]
        step = (sigma * (counts.area_events - mean[:, 0]) - modes) / precision
        modes += np.clip(step, -longest, longest)
        if (step**2 * precision).max() < 1e-6:
            break
    return modes, precision**-0.5


@cache
def _rule(nodes: int) -> tuple[Array, Array]:
    """Points z and log weights w, such that the sum of exp(w) f(z) is the integral of f over the root of 2 pi."""
    scores, weights = roots_hermitenorm(nodes)
    return scores, np.log(weights / weights.sum()) + scores**2 / 2
