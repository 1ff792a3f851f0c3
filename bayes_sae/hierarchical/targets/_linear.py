"""Targets that are linear in the coefficients and the effects, up to a transform."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.data.surveys._targets import Targets
from bayes_sae.hierarchical._part import Rows, Samples, Scales, Variables
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical._scale import ResponseScale
from bayes_sae.hierarchical.targets._target import Target


@dataclass(frozen=True, kw_only=True)
class LinearTarget(Target):
    """On the working scale, an area's value is `known + x'alpha + share * effect`, plus a normal error."""

    scale: ResponseScale
    census: Array
    """The value of each area that is known exactly, which it keeps to the last digit; NaN for the others."""

    @property
    def linear(self) -> "LinearTarget":
        return self

    def form(self, rows: Rows) -> tuple[Any, Array, Any]:
        """`known`, `x` and `share`. The first and last are numbers or columns."""
        raise NotImplementedError

    def error_variance(self, rows: Rows, products: Array, spread: Any, scales: Scales) -> Any:
        """`products` is each sample's expected `alpha alpha'`, as `second_moments` lays it out."""
        return 0.0

    def second_moments(self, mean: Array, root: Array | None = None) -> Array:
        """Coefficients with this mean and the covariance `root root'`, as `error_variance` needs them."""
        return mean

    def _mean(self, rows: Rows, effect: Any, samples: Samples) -> Array:
        known, x, share = self.form(rows)
        mean = x @ samples.alpha.T
        mean += known + share * effect
        return mean

    def _error_variance(self, rows: Rows, spread: Any, samples: Samples) -> Any:
        return np.maximum(self.error_variance(rows, self.second_moments(samples.alpha), spread, samples.scales), 0)

    def draw(self, rows: slice, effect: Array, spread: Any, samples: Samples, rng: np.random.Generator) -> Array:
        theta = self._mean(rows, effect, samples)
        if np.any(variance := self._error_variance(rows, spread, samples)):
            theta += np.sqrt(variance) * rng.standard_normal(theta.shape)
        theta, census = self.scale.to_original(theta), self.census[rows]
        theta[~np.isnan(census)] = census[~np.isnan(census), None]
        return theta

    def standard_errors(self, rows: Rows, mean: Array, variance: Array, spread: Any, samples: Samples) -> Array | None:
        if self.scale.transform is not None:
            return None
        centres = self._mean(rows, mean, samples)
        about = self.form(rows)[2] ** 2 * variance + self._error_variance(rows, spread, samples)
        return self.scale.unit * np.sqrt(centres.var(axis=1) + np.broadcast_to(about, centres.shape).mean(axis=1))


@dataclass(frozen=True, kw_only=True)
class AreaMean(LinearTarget):
    """The linear predictor itself, transformed back."""

    x: Array

    def form(self, rows: Rows) -> tuple[float, Array, float]:
        return 0.0, self.x[rows], 1.0

    def _mean(self, rows: Rows, effect: Any, samples: Samples) -> Array:
        return self.x[rows] @ samples.alpha.T + effect

    def to_pymc(self, alpha: Tensor, effect: Tensor, spread: Tensor, scales: Scales) -> Tensor:
        return self.scale.back_in_pymc(self.scale.shift + pt.dot(self.x, alpha) + effect)


@dataclass(frozen=True, kw_only=True)
class PopulationMean(LinearTarget):
    """The mean of the response over an area's population: finite where its size is known, and else the model's."""

    population: Targets
    predicted: int

    def form(self, rows: Rows) -> tuple[Array, Array, Array]:
        return self.population.known[rows, None], self.population.x[rows], self.population.unseen[rows, None]

    def second_moments(self, mean: Array, root: Array | None = None) -> Array:
        if self.population.covariance is None:
            return mean
        products = mean[:, :, None] * mean[:, None] + (0 if root is None else root @ root.mT)
        return products.reshape(len(mean), -1)

    def error_variance(self, rows: Rows, products: Any, spread: Any, scales: Scales) -> Any:
        """That of the unsampled units' own errors, and of covariate means that come from a second survey."""
        variance = self.population.scatter[rows, None] * (scales["sigma_e"] ** 2 + spread)
        if self.population.covariance is not None:
            variance = variance + self.population.flat_covariance(rows) @ products.T
        return variance

    @property
    def _has_error(self) -> bool:
        return bool(self.population.scatter.any()) or self.population.covariance is not None

    def to_pymc(self, alpha: Tensor, effect: Tensor, spread: Tensor, scales: Scales) -> Tensor:
        population, rows = self.population, slice(self.predicted)
        known = np.where(np.isnan(self.census), self.scale.to_linear(population.known), self.census)
        theta = (known + pt.dot(population.x, alpha) + population.unseen * effect)[rows]
        if not self._has_error:
            return theta
        variance = self.error_variance(rows, pt.outer(alpha, alpha).reshape((1, -1)), spread, scales)[:, 0]
        # The floor keeps the gradient finite in an area that has no such error.
        return theta + pt.sqrt(pt.maximum(variance, 1e-300)) * pm.Normal("unsampled_error", dims="area")

    def pymc_values(self, theta: Array, effect: Array, spread: Any, samples: Samples) -> Variables:
        if not self._has_error:
            return {}
        rows = slice(self.predicted)
        gap = (theta - self.scale.shift) / self.scale.unit - self._mean(rows, effect[rows], samples)
        variance = self._error_variance(rows, spread, samples)
        return {"unsampled_error": ("area", gap / np.sqrt(np.where(variance > 0, variance, np.inf)))}
