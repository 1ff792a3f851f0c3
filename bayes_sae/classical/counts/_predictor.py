"""The best predictor: an area's conditional mean given its own counts, at stated parameters."""

from dataclasses import dataclass

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.classical.counts._cells import Cells, Counts
from bayes_sae.classical.counts._quadrature import Integrals


@dataclass(frozen=True)
class MeanRate:
    """The model's rate, averaged over the population of each of the first `areas`."""

    population: Cells
    areas: int

    def given_effects(self, counts: Counts, coefficients: Array, effects: Array) -> tuple[Array, Array]:
        """The target's mean and variance, at each of an area's `effects`."""
        mean = self.population.moments(counts.family, coefficients, effects[: self.areas])[0]
        return mean, np.zeros(mean.shape)

    def quantile(self, counts: Counts, estimate: Array, mse: Array, z: float) -> Array:
        """One limit of an interval, at the normal score z."""
        return counts.family.quantile(estimate, mse, z)


@dataclass(frozen=True)
class FiniteShare(MeanRate):
    """The share of an area's `size` units that have the event.

    The effective sample is known. Each other unit has the event with its own probability.
    """

    size: Array

    def given_effects(self, counts: Counts, coefficients: Array, effects: Array) -> tuple[Array, Array]:
        size, (known, rest) = self.size[:, None], self._split(counts)
        known, rest = known[:, None], rest[:, None]
        rate, spread = self.population.moments(counts.family, coefficients, effects[: self.areas])
        seen_mean, seen_variance = counts.cells.moments(counts.family, coefficients, effects)
        # The limits bind only where the population's cells do not hold the sample's, as weights can bring about.
        mean = np.clip(size * rate - seen_mean[: self.areas], 0, rest)
        variance = np.clip(size * spread - seen_variance[: self.areas], 0, mean * (1 - mean / rest))
        return (known + mean) / size, variance / size**2

    def quantile(self, counts: Counts, estimate: Array, mse: Array, z: float) -> Array:
        """The limit is that of the unseen units' share, to the nearest unit, so it can reach none or all of them."""
        known, rest = self._split(counts)
        share = counts.family.quantile((self.size * estimate - known) / rest, mse * (self.size / rest) ** 2, z)
        units = np.maximum(np.rint(rest), 1)
        return np.minimum((known + rest * (np.rint(units * share) / units)) / self.size, 1)

    def _split(self, counts: Counts) -> tuple[Array, Array]:
        """The events that are known, and the units that were not seen."""
        return counts.area_events[: self.areas], np.maximum(self.size - counts.area_exposure[: self.areas], 1e-9)


def predict(target: MeanRate, counts: Counts, at: Integrals) -> tuple[Array, Array]:
    """Each area's best predictor, and its conditional variance: the MSE if the parameters were known."""
    means, variances = target.given_effects(counts, at.coefficients, at.effects)
    chances, middle = at.chances[: target.areas], means[:, at.nodes // 2]
    gaps = means - middle[:, None]  # So that a target that the effect does not move has a variance of exactly 0.
    shift = np.einsum("ij,ij->i", chances, gaps)
    return middle + shift, np.einsum("ij,ij->i", chances, (gaps - shift[:, None]) ** 2 + variances)
