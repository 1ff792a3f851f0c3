"""Maximum likelihood, by Newton's method on the coefficients and sigma together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_sae._arrays import Array, quadratic_forms
from bayes_sae.classical.counts._cells import Counts
from bayes_sae.classical.counts._quadrature import Integrals, derivatives, integrate

LARGEST_SIGMA = 15.0
"""Areas would then differ by factors of millions. A search that gets here is on its way to infinity."""
SETTLED = 1e-6
"""The squared length, in standard errors, of a search's last step. The error that it leaves is far smaller."""
_STARTS = (0.1, 1.0)
_RUNAWAY_VARIANCE = 0.1 / SETTLED


@dataclass(frozen=True)
class Peak:
    """Where a search ended. The integrals and derivatives are from just before its last, negligible, step."""

    parameters: Array
    integrals: Integrals
    scores: Array
    information: Array
    converged: bool

    @property
    def sigma(self) -> float:
        return float(self.parameters[-1])

    @property
    def log_likelihood(self) -> float:
        last_gain = self.scores.sum(axis=0) @ (self.parameters - self.integrals.parameters) / 2
        return self.integrals.log_likelihood + float(last_gain)

    @cached_property
    def covariance(self) -> Array:
        return _inverse(self.information)

    def is_unbounded(self, x: Array) -> bool:
        """Whether the data leave some row's linear predictor free, as when a term picks out cells with no events."""
        return bool(quadratic_forms(x, self.covariance[:-1, :-1]).max() > _RUNAWAY_VARIANCE)


def maximise(counts: Counts, nodes: int) -> Peak:
    """The highest peak that is found at sigma = 0, or from a small or a large sigma.

    Where areas differ greatly in size, the large ones and the small ones can each support a peak of their own.
    """
    best = plain = without_effects(counts)
    for sigma in _STARTS:
        peak = climb(counts, np.append(plain.parameters[:-1], sigma), nodes)
        if peak.log_likelihood > best.log_likelihood + SETTLED + _rounding(best.log_likelihood):
            best = peak
    return best


def without_effects(counts: Counts) -> Peak:
    """The plain regression. A rule of one node, at u = 0, holds sigma at 0."""
    x = counts.cells.x
    overall = 0.999 * max(counts.events.sum(), 1e-3) / counts.cells.weight.sum()  # Kept off 0 and 1 for the link.
    level = np.linalg.lstsq(x.T @ x, counts.family.link(overall) * x.sum(axis=0))[0]
    return climb(counts, np.append(level, 0), 1)


def climb(counts: Counts, start: Array, nodes: int, near: Integrals | None = None) -> Peak:
    """The peak above `start`."""
    here = integrate(counts, start, nodes, near)
    for _ in range(100):
        scores, information = derivatives(counts, here)
        step, length = newton_step(scores, information)
        step = _shortened(step, here.sigma)
        if length < SETTLED:
            return Peak(here.parameters + step, here, scores, information, True)
        higher = _higher(counts, here, step, length)
        if higher is None:
            break
        here = higher
        if here.sigma > LARGEST_SIGMA:
            break
    return Peak(here.parameters, here, scores, information, False)


def newton_step(scores: Array, information: Array) -> tuple[Array, float]:
    """A step uphill, and its squared length in standard errors."""
    gradient = scores.sum(axis=0)
    step = _inverse(information) @ gradient
    return step, float(gradient @ step)


def _inverse(information: Array) -> Array:
    """With each curvature taken as positive, so that a step leads uphill even where the likelihood is not concave."""
    curvatures, directions = np.linalg.eigh(information)
    return directions / np.maximum(np.abs(curvatures), 1e-10) @ directions.T


def _shortened(step: Array, sigma: float) -> Array:
    """No step is huge, and none leaps to sigma = 0, where the slope vanishes whether or not that is a peak."""
    step = step / max(1, np.linalg.norm(step) / 2)
    if sigma == 0:
        return np.append(step[:-1], 0)
    return step / max(1, -step[-1] / (0.9 * sigma))


def _higher(counts: Counts, here: Integrals, step: Array, length: float) -> Integrals | None:
    """The step is halved until it gains. A gain too small to be told from the quadrature's error is taken on trust."""
    slack = 1e-3 if length < 1e-3 else _rounding(here.log_likelihood)
    for halvings in range(20):
        there = integrate(counts, here.parameters + step / 2**halvings, here.nodes, here)
        if there.log_likelihood > here.log_likelihood - slack:
            return there
    return None


def _rounding(log_likelihood: float) -> float:
    return 1e-14 * abs(log_likelihood)
