"""Events over an exposure, with the log link."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaincinv, gammaln

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.likelihoods._family import FAR, Family

_LARGEST_MEAN = 1e15  # NumPy cannot draw a count much beyond this, which only a wide prior asks for.


@dataclass(frozen=True)
class Poisson(Family):
    """The rate is `exp(level + eta)`, so that `eta` does not depend on the unit of exposure."""

    level: float

    name = "Poisson"
    informative_areas = "areas that have events"

    def equations(self) -> list[str]:
        return ["k_ij ~ Poisson(exposure_ij * rate_ij)"]

    def rate(self, eta: Any) -> Array:
        return np.exp(np.minimum(self.level + eta, 300))

    def link(self, rate: Any) -> Array:
        return np.log(rate) - self.level

    def mean_rate(self, eta: Array, variance: Any) -> Array:
        return self.rate(eta + variance / 2)

    def variance(self, eta: Any) -> Array:
        return self.rate(eta)

    def smoothed(self, k: Any, size: Any) -> Array:
        return (k + 0.5) / size

    def room_above(self, k: Array, size: Array) -> Array:
        return np.full(k.shape, np.inf)

    def log_kernel(self, k: Array, size: Array, eta: Array) -> Array:
        return k * eta - size * self.rate(eta)

    def log_constant(self, k: Array, size: Array) -> Array:
        return k * (self.level + np.log(size)) - gammaln(k + 1)

    def crossing(self, k: Array, size: Array, probability: Array) -> Array:
        """A count is above k when its mean is above a Gamma(k + 1) variable."""
        mean = gammaincinv(np.maximum(k + 1, 1e-9), probability)
        return np.where(k + 1 < 1e-9, -FAR, self.link(np.maximum(mean, 1e-250) / size))

    def draw(self, size: Array, eta: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(size * self.rate(eta), _LARGEST_MEAN)) / size

    def graph_log_kernel(self, k: Array, size: Array, eta: Array, change: Tensor) -> Tensor:
        return pm.Data("events", k) * change - pm.Data("expected", size * self.rate(eta)) * pt.exp(change)

    def observe(self, k: Array, size: Array, eta: Tensor) -> None:
        mean = size * pt.exp(self.level + eta)
        if (k % 1 == 0).all():
            pm.Poisson("events", mean, observed=k.astype(int))
        else:
            pm.Potential("events", k * eta - mean)

    def pymc_rate(self, eta: Tensor, variance: Tensor) -> Tensor:
        return pt.exp(self.level + eta + variance / 2)
