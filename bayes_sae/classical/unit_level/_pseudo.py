"""How precise the estimates are that use the raw survey weights: You and Rao's beta, and IWEE's variances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_sae._arrays import Array, quadratic_forms
from bayes_sae.classical.unit_level._components import Components, Regression
from bayes_sae.data.surveys._sample import Sums


@dataclass(frozen=True)
class PseudoFit:
    """The survey-weighted regression, whose error is `inverse @ sum w (x - gamma xbar) (v + e)` over the records."""

    regression: Regression
    components: Components
    squared: Sums
    """The sums with every weight squared."""

    @cached_property
    def _x(self) -> Array:
        return self.regression.sums.means[:, :-1]

    @cached_property
    def _spread(self) -> Array:
        return self.squared.weight / self.regression.sums.weight**2

    @cached_property
    def _centred(self) -> Array:
        """Each area's mean of `x - gamma xbar`, by the squared weights."""
        shrinkage = self.components.ratio / (self.components.ratio + self._spread)
        return self.squared.means[:, :-1] - shrinkage[:, None] * self._x

    @cached_property
    def coefficient_covariance(self) -> Array:
        """You and Rao's Phi_w."""
        records = self.squared.within[:-1, :-1] + (self._centred.T * self.squared.weight) @ self._centred
        areas = (self._x.T * self.regression.weights**2) @ self._x
        inverse = self.regression.inverse
        return inverse @ (self.components.within * records + self.components.between * areas) @ inverse

    @cached_property
    def _precision(self) -> Array:
        """The weight of each area's squared residual in IWEE's area variance."""
        return (self.components.between + self.components.within * self._spread) ** -2.0

    @cached_property
    def _divisor(self) -> float:
        return float(self.regression.sums.weight @ (1 - self._spread))

    def iwee_covariance(self, cubes: Array) -> Array:
        """The large-sample covariance of IWEE's (between, within). `cubes` is each area's total of cubed weights.

        Both are quadratic forms in normal errors. The within variance pools the areas by their raw weights, so a
        few areas with large weights can leave it far less precise than the number of records suggests.
        """
        total, squares = self.regression.sums.weight, self.squared.weight
        share, fourth = self._precision / self._precision.sum(), 2 * self.components.within**2
        of_within = fourth * np.sum(squares - 2 * cubes / total + (squares / total) ** 2) / self._divisor**2
        shared = fourth * share @ (cubes / total**2 - squares**2 / total**3) / self._divisor
        # The area variance is a mean of squared residuals, less a multiple of the within variance.
        combine = np.array([[1, -share @ self._spread], [0, 1]])
        return combine @ np.array([[2 / self._precision.sum(), shared], [shared, of_within]]) @ combine.T

    def iwee_bias(self) -> Array:
        """The bias of IWEE's (between, within), which take no account of estimating beta."""
        sums, squared, inverse = self.regression.sums, self.squared, self.regression.inverse
        between, within = self.components.between, self.components.within
        crossed = squared.within[:-1, :-1] + ((squared.means[:, :-1] - self._x).T * squared.weight) @ self._centred
        lost = 2 * within * np.sum(crossed * inverse) - np.sum(sums.within[:-1, :-1] * self.coefficient_covariance)
        of_within = -lost / self._divisor
        with_mean = between * self.regression.weights[:, None] * self._x
        with_mean = with_mean + within * (squared.weight / sums.weight)[:, None] * self._centred
        of_residuals = quadratic_forms(self._x, self.coefficient_covariance)
        of_residuals = of_residuals - 2 * np.sum(self._x @ inverse * with_mean, axis=1)
        of_between = np.average(of_residuals - self._spread * of_within, weights=self._precision)
        return np.array([of_between, of_within])
