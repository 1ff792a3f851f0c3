"""A prediction on the linear scale, carried back to the original one with its mean squared error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from bayes_sae._arrays import Array
from bayes_sae.data._transforms import TRANSFORMS

_NODES = 64


@dataclass(frozen=True)
class Median:
    """The inverse transform of the EBLUP, with the delta method's MSE."""

    transform: str | None

    def estimate(self, linear: Array, variance: Array | float) -> Array:
        """Of a value that is normal on the linear scale. Its median does not depend on the variance."""
        return TRANSFORMS[self.transform].back(linear)

    def mse(self, estimate: Array, linear: Array, linear_mse: Array) -> Array:
        mse = linear_mse * TRANSFORMS[self.transform].slope(estimate) ** 2
        if self.transform == "arcsine":  # At 0 or 1 the slope vanishes, and the second-order term is what is left.
            return np.where(linear_mse > 0, np.maximum(mse, np.minimum(linear_mse**2, 0.25)), mse)
        return mse


@dataclass(frozen=True)
class Mean:
    """The empirical best predictor: the mean of the inverse transform, by Gauss-Hermite quadrature."""

    transform: str | None

    def estimate(self, linear: Array, variance: Array | float) -> Array:
        mean = np.zeros(len(linear))
        for weight, values in self._points(linear, variance):
            mean += weight * values
        return np.clip(mean, *TRANSFORMS[self.transform].bounds)

    def mse(self, estimate: Array, linear: Array, linear_mse: Array) -> Array:
        """The mean squared distance from the estimate, when the linear error is normal. A negative MSE stays so."""
        squares = np.zeros(len(linear))
        for weight, values in self._points(linear, np.abs(linear_mse)):
            squares += weight * (values - estimate) ** 2
        return np.sign(linear_mse) * squares

    def _points(self, linear: Array, variance: Array | float) -> Iterator[tuple[float, Array]]:
        nodes, weights = hermegauss(_NODES)
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            yield weight, TRANSFORMS[self.transform].back(linear + node * np.sqrt(variance))
