"""What differs between binomial and Poisson counts.

At a linear predictor eta, k events in n trials, or in n units of exposure, have the log likelihood

    k eta - n cumulant(eta) + constant(k, n)
"""

from typing import Protocol

import numpy as np
from scipy.special import betaincinv, gammaln, logit, ndtr, xlogy

from bayes_sae._arrays import Array

_LARGEST = 150.0
"""No fitted linear predictor comes near this, and the square of its exponential does not overflow."""


class Family(Protocol):
    """A distribution of counts with its canonical link. A rate is the mean count for one trial or unit of exposure."""

    name: str

    def link(self, rate: float) -> float: ...

    def rate(self, eta: Array) -> Array: ...

    def variance(self, rate: Array) -> Array: ...

    def cumulant(self, eta: Array) -> Array: ...

    def constant(self, events: Array, exposure: Array) -> Array: ...

    def draw(self, exposure: Array, rate: Array, rng: np.random.Generator) -> Array: ...

    def quantile(self, mean: Array, variance: Array, z: float) -> Array:
        """At the normal score z, the quantile of a distribution of rates that has this mean and positive variance."""


class Binomial:
    """Successes out of trials, with the logit link."""

    name = "Logit-normal"

    def link(self, rate: float) -> float:
        return logit(rate)

    def rate(self, eta: Array) -> Array:
        return 1 / (1 + np.exp(np.minimum(-eta, _LARGEST)))

    def variance(self, rate: Array) -> Array:
        return rate * (1 - rate)

    def cumulant(self, eta: Array) -> Array:
        return np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))

    def constant(self, events: Array, exposure: Array) -> Array:
        return gammaln(exposure + 1) - gammaln(events + 1) - gammaln(exposure - events + 1)

    def draw(self, exposure: Array, rate: Array, rng: np.random.Generator) -> Array:
        whole = np.maximum(np.rint(exposure), 1).astype(np.int64)  # Effective trials need not be whole.
        return exposure * (rng.binomial(whole, rate) / whole)

    def quantile(self, mean: Array, variance: Array, z: float) -> Array:
        """Of a beta distribution, which piles up at 0 and 1 if the variance is as large as a proportion's can be."""
        mean = np.clip(mean, 1e-15, 1 - 1e-15)
        concentration = np.clip(mean * (1 - mean) / variance - 1, 1e-3, 1e14)
        return betaincinv(concentration * mean, concentration * (1 - mean), ndtr(z))


class Poisson:
    """Events in an exposure, with the log link."""

    name = "Poisson-log-normal"

    def link(self, rate: float) -> float:
        return np.log(rate)

    def rate(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, _LARGEST))

    def variance(self, rate: Array) -> Array:
        return rate

    def cumulant(self, eta: Array) -> Array:
        return self.rate(eta)

    def constant(self, events: Array, exposure: Array) -> Array:
        return xlogy(events, exposure) - gammaln(events + 1)

    def draw(self, exposure: Array, rate: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(exposure * rate, 1e15)).astype(float)

    def quantile(self, mean: Array, variance: Array, z: float) -> Array:
        """Of a log-normal distribution."""
        log_variance = np.log1p(variance / mean**2)
        return mean * np.exp(z * np.sqrt(log_variance) - log_variance / 2)
