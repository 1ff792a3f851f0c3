"""One count an area, which is how the checks see any model of counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayes_sae._arrays import Array
from bayes_sae.data._areas import Areas
from bayes_sae.hierarchical._part import Rows, Samples
from bayes_sae.hierarchical.likelihoods._family import Family
from bayes_sae.hierarchical.likelihoods._likelihood import DirectModel

_STEP = 0.4
_SCORES = np.arange(-13, 14) * _STEP


@dataclass(frozen=True, kw_only=True)
class AreaCounts(DirectModel):
    """`y` is each area's events over its `size`, and the link of its rate is `level + slope * (x'alpha + effect)`.

    With one cell an area that is exact, with a level of 0 and a slope of 1. Otherwise it is a tangent.

    Under a canonical link, a count's variance is the slope of its mean. So a total of cells whose rates differ has only
    `slope` times the variance of one count at their mean rate, and says as much as one `1 / slope` times as large.
    """

    family: Family
    y: Array
    size: Array
    x: Array
    level: Array
    slope: Array
    records: Array | None = None
    """With weights, the size at which the area's rate gives as many events as its unweighted records expect."""

    def _eta(self, rows: Rows, effect: Any, samples: Samples) -> Array:
        return self.level[rows, None] + self.slope[rows, None] * (self.x[rows] @ samples.alpha.T + effect)

    def moments(self, rows: Rows, effect: Any, samples: Samples) -> tuple[Array, Array]:
        eta = np.clip(self._eta(rows, effect, samples), -300, 300)
        return self.family.rate(eta), self.family.variance(eta) / self._worth[rows, None]

    def replicate(self, rows: Rows, effect: Array, samples: Samples, rng: np.random.Generator) -> Array:
        size, records = self.size[rows, None], (self.size if self.records is None else self.records)[rows, None]
        return self.family.draw_total(size, self._eta(rows, effect, samples), self.slope[rows, None], records, rng)

    def to_original(self, y: Array) -> Array:
        return y

    def measure(self, areas: Areas) -> tuple[str, Array]:
        return f"the probability of a {self.family.name} count", self.size

    def log_density(self, rows: Array, mean: Any, variance: Any, samples: Samples) -> Array:
        """By adaptive Gauss-Hermite quadrature."""
        family, size = self.family, self._worth[rows, None]
        k, centre, variance = size * self.y[rows, None], self._eta(rows, mean, samples), self._spread(rows, variance)
        own = family.link(family.smoothed(k, size))
        pull = variance * size * family.variance(own)
        mode = (centre + pull * own) / (1 + pull)
        for _ in range(30):
            precision = 1 / variance + size * family.variance(mode)
            step = (k - size * family.rate(mode) - (mode - centre) / variance) / precision
            mode += np.clip(step, -1, 1)
            if (step**2 * precision).max() < 0.01:
                break
        width = precision**-0.5

        def log_joint(eta: Array) -> Array:
            return family.log_kernel(k, size, eta) - (eta - centre) ** 2 / (2 * variance)

        peak = log_joint(mode)
        nodes = zip(*np.polynomial.hermite_e.hermegauss(11), strict=True)
        total = sum(weight * np.exp(log_joint(mode + node * width) - peak + node**2 / 2) for node, weight in nodes)
        # One event spans 1 / slope of the larger count's. None at all, or all, is certain in the limit for both.
        span = np.where((k > 0) & (family.room_above(k, size) > 0), 1 / self.slope[rows, None], 1)
        return family.log_constant(k, size) + peak + np.log(span * total * width / np.sqrt(2 * np.pi * variance))

    def lower_tail(self, rows: Array, mean: Any, variance: Any, samples: Samples) -> Array:
        """The chance of a lower count, plus half that of an equal one.

        Each crossing point is blurred over half the gap to the next, and the weights are narrowed to make up for it.
        """
        centre, variance = self._eta(rows, mean, samples), self._spread(rows, variance)
        weights = np.exp(-(_SCORES**2) / (2 * (1 - _STEP**2 / 4)))
        total = np.zeros(centre.shape)
        for crossings in self._crossings[:, :, rows]:
            gaps = np.minimum(np.gradient(crossings, axis=0), 5)
            for weight, value, gap in zip(weights / weights.sum(), crossings, gaps, strict=True):
                total += weight / 2 * ndtr((value[:, None] - centre) / np.sqrt(variance + gap[:, None] ** 2 / 4))
        return total

    def _spread(self, rows: Array, variance: Any) -> Array:
        return self.slope[rows, None] ** 2 * variance

    @cached_property
    def _worth(self) -> Array:
        """The size of one count whose rate is as precise as the area's."""
        return self.size / self.slope

    @cached_property
    def _crossings(self) -> Array:
        """For one less than each count and for the count itself, the link at which it is passed, by probability."""
        counts = [(self.size * self.y + half) / self.slope - 0.5 for half in (-0.5, 0.5)]
        return np.array([self.family.crossing(count, self._worth, ndtr(_SCORES)[:, None]) for count in counts])
