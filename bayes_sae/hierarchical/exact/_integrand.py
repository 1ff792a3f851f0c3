"""The joint density of an area's counts and its effect, as a function of that effect. Its logarithm is concave."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.special import roots_hermitenorm

from bayes_sae._arrays import Array
from bayes_sae.hierarchical.likelihoods._family import Family

_STEPS = 100
_SETTLED = 1e-2
"""A Newton step, in standard deviations. The one that follows would be about its square."""
_SMALL = 5e4
"""Terms of a log density that single precision, which is several times quicker, still holds to two decimals."""


@dataclass(frozen=True)
class Integrand:
    """Many at once. `events`, `size` and `eta` have cells first, and all broadcast to areas by settings after that."""

    family: Family
    events: Array
    size: Array
    eta: Array
    """The linear predictor without the effect."""
    variance: Array
    mode: Array
    sd: Array
    """From the curvature at the mode."""

    @classmethod
    def peaked(cls, family: Family, events: Array, size: Array, eta: Array, variance: Array, start: Array) -> Self:
        """By Newton's method. Long steps are cut to their logarithm, so that none can overshoot."""
        found = cls(family, events, size, eta, variance, start, start)
        for _ in range(_STEPS):
            precision = (size * family.variance(eta + found.mode)).sum(axis=0) + 1 / variance
            step = found.slope(found.mode) / precision
            found = replace(found, mode=found.mode + np.copysign(np.log1p(np.abs(step)), step), sd=precision**-0.5)
            if not (np.abs(step) > _SETTLED * np.minimum(found.sd, 1)).any():
                break
        return found

    def height(self, effect: Array) -> Array:
        """The logarithm, less terms that do not depend on the effect."""
        return self.family.log_kernel(self.events, self.size, self.eta + effect).sum(axis=0) - effect**2 / (
            2 * self.variance
        )

    def slope(self, effect: Array) -> Array:
        return (self.events - self.size * self.family.rate(self.eta + effect)).sum(axis=0) - effect / self.variance

    def log_integral(self, nodes: int) -> Array:
        """By Gauss-Hermite quadrature about the mode, with an odd number of nodes."""
        top, (scores, weights) = self.height(self.mode), _rule(nodes)
        total = np.zeros(top.shape)
        for z, weight in zip(scores, weights, strict=True):
            total += weight * np.exp(self.height(self.mode + z * self.sd) - top) if z else weight
        return top + np.log(total * self.sd / np.sqrt(self.variance))

    def draw(self, settings: Array, rng: np.random.Generator) -> Array:
        """One effect for each area and each of these settings, by rejection from under three tangents."""
        hull = self._hull()
        kind = np.float32 if (self.size * (1 + np.abs(self.eta))).sum(axis=0).max() < _SMALL else np.float64
        events, size, eta, variance, hull = (
            values.astype(kind) for values in (self.events, self.size, self.eta, self.variance, hull)
        )
        chosen = replace(self, events=events, size=size, eta=eta.take(settings, axis=-1), variance=variance[settings])
        effect, refused = chosen._propose(hull.take(settings, axis=-1), rng)
        area, column = np.nonzero(refused)
        while len(area):
            setting = settings[column]
            left = replace(
                self,
                events=events[:, area, 0],
                size=size[:, area, 0],
                eta=eta[:, area, setting],
                variance=variance[setting],
            )
            effect[area, column], refused = left._propose(hull[:, area, setting], rng)
            area, column = area[refused], column[refused]
        return effect

    def _hull(self) -> Array:
        """The flat top's height, start and width, and how far each tail runs while it falls by 1."""
        top, (low, high) = self.height(self.mode), (self.mode + sign * np.sqrt(2) * self.sd for sign in (-1, 1))
        below, above = 1 / self.slope(low), -1 / self.slope(high)
        start, end = low + below * (top - self.height(low)), high - above * (top - self.height(high))
        return np.array([top, start, end - start, below, above])

    def _propose(self, hull: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws from the hull, and which of them to refuse."""
        top, start, width, below, above = hull
        position = rng.random(top.shape, top.dtype) * (below + width + above) - below
        inside = np.clip(position, 0, width)
        tail = above - (position < 0) * (above + below)
        fall = -np.log(np.maximum(1 - (position - inside) / tail, 1e-30))
        effect = start + inside + tail * fall
        return effect, top - fall - self.height(effect) > -np.log(1 - rng.random(top.shape, top.dtype))


@cache
def _rule(nodes: int) -> tuple[Array, Array]:
    """The nodes, and weights for an integrand that still has its normal factor."""
    scores, weights = roots_hermitenorm(nodes)
    return scores, weights * np.exp(scores**2 / 2)
