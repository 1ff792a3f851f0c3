"""The error of Kott's estimator, allowing for few areas. Arrays cover all areas, sampled or not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaincinv, ndtr, stdtrit

from bayes_sae._arrays import Array
from bayes_sae.classical._direct import wilson


@dataclass(frozen=True)
class KottError:
    """The MSE of `(1 - γ) z + γ c μ`. An unsampled area has a γ of 1, and a weight and sampling variance of 0."""

    gamma: Array
    sampling: Array
    scale: Array
    weights: Array
    between: float
    by_moments: bool
    """Whether `between` is the moment estimate itself, and not its floor."""

    @cached_property
    def _sampled(self) -> Array:
        return self.weights > 0

    @cached_property
    def _model_variance(self) -> Array:
        return self.scale**2 * self.between

    @cached_property
    def _share(self) -> Array:
        """What each direct rate counts for in the estimate of μ."""
        return self.weights / (self.weights @ self.scale)

    @cached_property
    def mean_variance(self) -> float:
        return float(self._share**2 @ (self._model_variance + self.sampling))

    @cached_property
    def parts(self) -> dict[str, Array]:
        """Kott's formula for many areas; what estimating μ adds, exactly for fixed γ; and Prasad and Rao's 2 g3."""
        own, borrowed = (1 - self.gamma) * self.sampling, self.gamma * self._model_variance
        pull = self.gamma * self.scale
        total = np.where(self._sampled, self._model_variance + self.sampling, np.inf)
        return {
            "mse_area": (1 - self.gamma) * own + self.gamma * borrowed,
            "mse_coefficients": pull**2 * self.mean_variance + 2 * pull * self._share * (own - borrowed),
            "mse_variances": 2 * (pull * self.scale) ** 2 * self._between_variance / total,
        }

    @cached_property
    def _between_variance(self) -> float:
        """The moment estimate varies as the dispersion of the direct rates does, and the floor in step with it."""
        noise = (self.sampling / self.scale**2)[self._sampled] if self.by_moments else 0
        return float(2 * np.mean((self.between + noise) ** 2) / (self._sampled.sum() - 1))

    @cached_property
    def freedom(self) -> Array:
        """Satterthwaite's degrees of freedom: the area variance has one fewer than there are areas.

        All of an unsampled area's MSE rests on the dispersion of the areas.
        """
        share = self.gamma**2 * self._model_variance / (self.parts["mse_area"] + self.parts["mse_coefficients"])
        return (self._sampled.sum() - 1) / np.where(self._sampled, np.clip(share, 1e-6, 1), 1) ** 2


def limits(rate: Array, spread: Array, freedom: Array, sampled: Array, z: float) -> tuple[Array, Array]:
    """Wilson's limits at Student's quantile, where `spread` is the MSE over the variance of one record.

    An unsampled area's error is not binomial, but that of true rates about their mean. It gets the quantiles of the
    beta distribution with that mean and variance, where there is one.
    """
    t = stdtrit(freedom, ndtr(z))
    lower, upper = wilson(rate, spread, t)
    beta = ~sampled & (rate > 0) & (rate < 1) & (spread < 1)
    mean, size, tail = rate[beta], 1 / spread[beta] - 1, ndtr(-t[beta])
    lower[beta] = np.minimum(betaincinv(mean * size, (1 - mean) * size, tail), mean)
    upper[beta] = np.maximum(1 - betaincinv((1 - mean) * size, mean * size, tail), mean)
    return lower, upper
