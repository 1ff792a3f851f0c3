"""Successes out of trials, with the logit link."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv, expit, gammaln, logit

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.likelihoods._family import FAR, Family


@dataclass(frozen=True)
class Binomial(Family):
    name = "binomial"
    informative_areas = "areas that have both outcomes"

    def equations(self) -> list[str]:
        return ["k_ij ~ Binomial(n_ij, p_ij)"]

    def rate(self, eta: Any) -> Array:
        return expit(eta)

    def link(self, rate: Any) -> Array:
        return logit(rate)

    def mean_rate(self, eta: Array, variance: Any) -> Array:
        against = np.exp(np.minimum(-eta, 600))
        if not np.any(variance):
            return 1 / (1 + against)
        total, sd = np.zeros(against.shape), np.sqrt(variance)
        for node, weight in _normal_nodes(int(min(6 + 4 * np.max(variance), 60))):
            total += weight / (1 + against * np.exp(np.minimum(sd * node, 100)))
        return total

    def variance(self, eta: Any) -> Array:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    def smoothed(self, k: Any, size: Any) -> Array:
        return (k + 0.5) / (size + 1)

    def room_above(self, k: Array, size: Array) -> Array:
        return np.maximum(size - k, 0)

    def log_kernel(self, k: Array, size: Array, eta: Array) -> Array:
        return k * eta - size * (np.maximum(eta, 0) + np.log(1 + np.exp(-np.abs(eta))))

    def log_constant(self, k: Array, size: Array) -> Array:
        return gammaln(size + 1) - gammaln(k + 1) - gammaln(size - k + 1)

    def crossing(self, k: Array, size: Array, probability: Array) -> Array:
        """A count is above k when the rate is above a Beta(k + 1, size - k) variable."""
        rate = betaincinv(np.maximum(k + 1, 1e-9), np.maximum(size - k, 1e-9), probability)
        eta = logit(np.clip(rate, 1e-300, 1 - 1e-16))
        return np.where(k + 1 < 1e-9, -FAR, np.where(size - k < 1e-9, FAR, eta))

    def draw(self, size: Array, eta: Array, rng: np.random.Generator) -> Array:
        trials = np.maximum(np.rint(size), 1).astype(np.int64)
        return rng.binomial(trials, expit(eta)) / trials

    def graph_log_kernel(self, k: Array, size: Array, eta: Array, change: Tensor) -> Tensor:
        from bayes_sae.hierarchical.nuts._logistic import log_likelihood

        against = pm.Data("odds_against", np.exp(np.minimum(-eta, 600)))
        return log_likelihood(change, against, pm.Data("events", k), pm.Data("trials", size))

    def observe(self, k: Array, size: Array, eta: Tensor) -> None:
        if (k % 1 == 0).all() and (size % 1 == 0).all():
            pm.Binomial("events", size.astype(int), logit_p=eta, observed=k.astype(int))
        else:
            pm.Potential("events", k * eta - size * pt.softplus(eta))

    def pymc_rate(self, eta: Tensor, variance: Tensor) -> Tensor:
        if np.isscalar(variance):
            return pt.sigmoid(eta)
        nodes, weights = np.transpose(_normal_nodes(30))
        return pt.dot(pt.sigmoid(eta[:, None] + pt.sqrt(variance) * nodes), weights)


def _normal_nodes(count: int) -> list[tuple[float, float]]:
    """Gauss-Hermite nodes and weights for a mean over a standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return list(zip(nodes, weights / weights.sum(), strict=True))
