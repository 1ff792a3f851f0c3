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

    def draw_total(self, size: Array, eta: Array, narrowing: Array, records: Array, rng: np.random.Generator) -> Array:
        """The events are counted first and weighted afterwards, so that weights do not change the chance of none."""
        if (narrowing == 1).all() and (records == size).all():
            return self.draw(size, eta, rng)
        trials = np.maximum(np.rint(records), 1)
        rarer = _narrow_count(trials, expit(-np.minimum(np.abs(eta), 100)), narrowing, rng) / trials
        share = np.where(eta > 0, 1 - rarer, rarer)
        # The events' share of the weight is a beta variable, which adds the variance that counting left out.
        lacking = np.where(records > size, narrowing * (trials / size - 1) / np.maximum(trials - narrowing, 1e-9), 0)
        mixed = (lacking > 1e-9) & (rarer > 0) & (rarer < 1)
        total = 1 / np.broadcast_to(lacking, share.shape)[mixed].clip(max=0.99) - 1
        share[mixed] = rng.beta(total * share[mixed], total * (1 - share[mixed]))
        return share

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


def _narrow_count(trials: Array, rate: Array, narrowing: Array, rng: np.random.Generator) -> Array:
    """Counts with a binomial's mean and `narrowing` times its variance: of fewer trials, each with a higher chance.

    The trials must be whole, so the last has a chance of its own, which keeps both moments.
    """
    mean, chance = trials * rate, 1 - narrowing + narrowing * rate
    fewer = np.maximum(np.ceil(mean / chance * (1 - 1e-12)), 1)
    lift = np.sqrt(np.maximum(mean * (chance - mean / fewer), 0) / (fewer * np.maximum(fewer - 1, 1)))
    usual = np.minimum(mean / fewer + lift, 1)
    return rng.binomial(fewer.astype(np.int64) - 1, usual) + (rng.random(mean.shape) < mean - (fewer - 1) * usual)


def _normal_nodes(count: int) -> list[tuple[float, float]]:
    """Gauss-Hermite nodes and weights for a mean over a standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return list(zip(nodes, weights / weights.sum(), strict=True))
