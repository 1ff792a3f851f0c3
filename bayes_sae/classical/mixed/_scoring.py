"""The variances that maximise the likelihood or the restricted likelihood, none of which may be negative.

The covariance is linear in the variances, so the expected information is minus half the Hessian of the deviance's
log determinants. The same differences give the observed information, and each round tries the step of both.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing
from bayes_sae.classical.mixed._differences import derivatives
from bayes_sae.classical.mixed._model import MixedModel, Variances
from bayes_sae.classical.mixed._solution import Solution

_ROUNDS = 100
_STEP = 2e-3
"""The size of a difference, in standard errors."""
_LEAST_INFORMATION = 1e-4
"""In any direction, where each variance alone has 1. Less than this cannot be told from the differences' error."""


@dataclass(frozen=True)
class Slopes:
    """Derivatives of the log likelihood with respect to the free variances, and the steps that gave them."""

    steps: Array
    score: Array
    expected: Array
    observed: Array
    drift: Array
    """The score's mean, which is 0 for REML."""

    @cached_property
    def se(self) -> Array:
        """Each variance's standard error if the others were known."""
        return np.maximum(np.diag(self.expected), 1e-10 / self.steps**2) ** -0.5

    def axes(self, information: Array) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of an information matrix, in units of `se`."""
        values, vectors = np.linalg.eigh(information * np.outer(self.se, self.se))
        return np.maximum(values, _LEAST_INFORMATION), vectors

    @property
    def covariance(self) -> Array:
        values, vectors = self.axes(self.expected)
        return (vectors / values) @ vectors.T * np.outer(self.se, self.se)

    def peak(self, point: Array, information: Array, lowest: Array) -> Array:
        """Where above `lowest` the likelihood would be highest if it were quadratic, with this information."""
        values, vectors = self.axes(information)
        root, pull = np.sqrt(values), vectors.T @ (self.score * self.se)
        step = lsq_linear((vectors * root).T, pull / root, ((lowest - point) / self.se, np.inf), "bvls")
        return np.where(step.active_mask == 0, np.maximum(point + self.se * step.x, lowest), lowest)


@dataclass(frozen=True)
class Likelihood:
    """A function of the variances that are not `held`."""

    model: MixedModel
    restricted: bool
    held: Variances = field(default_factory=dict)

    @cached_property
    def free(self) -> list[str]:
        return [name for name in self.model.names if name not in self.held]

    def solve(self, point: Array) -> Solution:
        return Solution(self.model, self.held | dict(zip(self.free, point, strict=True)))

    def _parts(self, point: Array) -> Array:
        solution = self.solve(point)
        return np.array([solution.squares, solution.determinant, solution.restriction])

    def deviance(self, point: Array) -> float:
        try:
            return float(self._parts(point) @ [1, 1, self.restricted])
        except np.linalg.LinAlgError:
            return np.inf

    def slopes(self, point: Array, steps: Array) -> Slopes:
        """`steps` is a first guess, and is put right if it proves far from its share of a standard error."""
        for _ in range(8):
            gradient, hessian = derivatives(self._parts, point, steps)
            whole, determinants = np.array([1, 1, self.restricted]), np.array([0, 1, self.restricted])
            drift = np.zeros(len(point)) if self.restricted else gradient[:, 2] / 2
            slopes = Slopes(steps, -gradient @ whole / 2, -hessian @ determinants / 2, hessian @ whole / 2, drift)
            if np.abs(np.log(_STEP * slopes.se / steps)).max() < 1:
                break
            steps = _STEP * slopes.se
        return slopes


@dataclass(frozen=True)
class Maximum:
    likelihood: Likelihood
    point: Array
    slopes: Slopes
    deviance: float
    converged: bool

    @cached_property
    def solution(self) -> Solution:
        return self.likelihood.solve(self.point)


def maximise(likelihood: Likelihood, start: Maximum | None = None) -> Maximum:
    """Climb from the maximum of similar data or, without one, from equal variances."""
    point = _equal_shares(likelihood) if start is None else start.point
    deviance, steps = likelihood.deviance(point), _STEP * point if start is None else start.slopes.steps
    for _ in range(_ROUNDS):
        slopes = likelihood.slopes(point, steps)
        lowest = np.where(np.array(likelihood.free) == "sigma_e", point / 10, 0)  # That one divides, so is never 0.
        peaks = [slopes.peak(point, information, lowest) for information in (slopes.expected, slopes.observed)]
        promised = slopes.score @ (peaks[0] - point)
        found = _first_better(likelihood, point, deviance, peaks) if promised > 1e-11 else None
        if found is None:  # Rounding can hide the last of the gain.
            return Maximum(likelihood, point, slopes, deviance, bool(promised < 1e-4))
        (deviance, point), steps = found, _STEP * slopes.se
    return Maximum(likelihood, point, slopes, deviance, False)


def _first_better(
    likelihood: Likelihood, point: Array, deviance: float, peaks: list[Array]
) -> tuple[float, Array] | None:
    """The best of the peaks and its deviance, with the way to them halved until that is an improvement."""
    for _ in range(12):
        deviances = [likelihood.deviance(peak) for peak in peaks]
        if min(deviances) < deviance:
            return min(deviances), peaks[np.argmin(deviances)]
        peaks = [(point + peak) / 2 for peak in peaks]
    return None


def _equal_shares(likelihood: Likelihood) -> Array:
    """Of the response's variance, which is 1 on the working scale."""
    return np.full(len(likelihood.free), 1 / len(likelihood.free))


def check_identified(model: MixedModel, held: Variances) -> None:
    """Refuse a design under which different variances give the same restricted likelihood, whatever the responses."""
    likelihood = Likelihood(model, True, held)
    point, names = _equal_shares(likelihood), np.array(likelihood.free)
    hessian = derivatives(likelihood._parts, point, _STEP * point)[1]
    known_terms, restricted = -hessian[..., 1], -hessian[..., 1] - hessian[..., 2]
    if (absorbed := np.diag(restricted) < 1e-4 * np.diag(known_terms)).any():
        raise DataError(
            f"The formula's terms already fit every level of the effect, so {listing(names[absorbed])} cannot be "
            "estimated. Leave out the effect or those terms."
        )
    size = np.sqrt(np.abs(np.diag(restricted)))
    values, vectors = np.linalg.eigh(restricted / np.outer(size, size))
    if values[0] < _LEAST_INFORMATION / 10:
        raise DataError(
            f"The sample cannot tell {listing(names[np.abs(vectors[:, 0]) > 0.05])} apart. Leave out one of those "
            "effects, or use fit(), where the priors decide."
        )
