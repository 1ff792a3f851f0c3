"""Henderson's equations at given variances: the likelihood, the best linear predictions, and their errors.

The area effects are eliminated one area at a time. That leaves one small matrix, for the groups and the terms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from bayes_sae._arrays import Array
from bayes_sae.classical.mixed._model import MixedModel, Variances


@dataclass(frozen=True)
class Solution:
    model: MixedModel
    variances: Variances

    # By area.

    @cached_property
    def _precision(self) -> Array:
        return 1 / self.model.noise(self.variances)

    @cached_property
    def _information(self) -> Array:
        """What each area's readings hold about its effect."""
        return self.model.readings.totals @ (self._precision * self.model.readings.loading)

    @cached_property
    def _means(self) -> Array:
        """Each area's `[x, y]`, weighted as for a direct estimate of its effect."""
        totals = self.model.readings.totals @ (self._precision[:, None] * self.model.readings.values)
        return totals / np.where(self._information > 0, self._information, 1)[:, None]

    @cached_property
    def _kept(self) -> Array:
        """The share of its variance that each area's effect keeps, given the readings and `alpha`."""
        return 1 / (1 + self.variances["sigma_v"] * self._information)

    # The groups and the terms.

    def _products(self) -> Array:
        """`[x, y]' R^-1 [x, y]`, where R is the covariance without the groups."""
        readings = self.model.readings
        deviations = readings.values - readings.loading[:, None] * self._means[readings.area]
        rows = [(deviations, self._precision), (self._means, self._information * self._kept)]
        roots = [values * np.sqrt(weights)[:, None] for values, weights in rows]
        products = roots[0].T @ roots[0] + roots[1].T @ roots[1]
        if readings.contrasts is None:
            return products
        return products + readings.contrasts.products / self.variances["sigma_e"]

    @cached_property
    def _axes(self) -> Array:
        """The positions in `[x, y]` of the groups, the terms and the response, which are factored in that order."""
        width = self.model.readings.values.shape[1]
        return np.r_[self.model.terms : width - 1, : self.model.terms, width - 1]

    @property
    def _levels(self) -> int:
        return len(self._axes) - 1 - self.model.terms

    @cached_property
    def _scales(self) -> Array:
        return self.model.column_scales(self.variances)[self._axes]

    @cached_property
    def _factor(self) -> Array:
        """With the groups' effects in units of their standard deviations, which may then be 0."""
        matrix = self._products()[np.ix_(self._axes, self._axes)] * np.outer(self._scales, self._scales)
        raised = np.r_[: self._levels, -1]  # The last 1 lets a perfect fit be factored, and `squares` takes it off.
        matrix[raised, raised] += 1
        return np.linalg.cholesky(matrix)

    def _standardised(self, x: Array) -> Array:
        """Columns whose cross-products are the covariance of the errors in `x @ alpha`."""
        return solve_triangular(self._factor[:-1, :-1], (x[:, self._axes[:-1]] * self._scales[:-1]).T, lower=True)

    @cached_property
    def alpha(self) -> Array:
        alpha = np.empty(len(self._axes) - 1)
        alpha[self._axes[:-1]] = self._scales[:-1] * solve_triangular(self._factor[:-1, :-1].T, self._factor[-1, :-1])
        return alpha

    def covariance(self) -> Array:
        """That of the errors in `alpha`."""
        root = self._standardised(np.eye(len(self.alpha)))
        return root.T @ root

    # The three parts of the deviance, which is minus twice the log likelihood.

    @property
    def squares(self) -> float:
        return float(self._factor[-1, -1] ** 2 - 1)

    @property
    def determinant(self) -> float:
        """`log |V|`, where V is the covariance of the data."""
        readings, diagonal = self.model.readings, np.diag(self._factor)
        total = 2 * np.log(diagonal[: self._levels]).sum() - np.log(self._precision).sum() - np.log(self._kept).sum()
        if readings.contrasts is not None:
            total += readings.contrasts.df * np.log(self.variances["sigma_e"])
        return float(total + readings.constant)

    @property
    def restriction(self) -> float:
        """`log |X' V^-1 X|`, which REML adds."""
        return float(2 * np.log(np.diag(self._factor)[self._levels : -1]).sum())

    # The predictands.

    def _inner(self, values: Array) -> Array:
        """Each one's predicted inner effect, from columns of readings that hold no other effect."""
        wanted = self.model.predictands
        if wanted.link is None:
            return np.zeros((len(wanted.area), values.shape[1]))
        return self.variances[self.model.inner] * (wanted.link @ (self._precision[:, None] * values))

    @cached_property
    def _exposed(self) -> Array:
        """How much of an error in the area's effect is left, once the inner effect has made up for it."""
        return 1 - self._inner(self.model.readings.loading[:, None])[:, 0]

    @property
    def shrinkage(self) -> Array:
        """The weight on the area's own data."""
        return 1 - self._exposed * self._kept[self.model.predictands.area]

    @cached_property
    def _own(self) -> Array:
        """The prediction of each one's area and inner effects, with each column of `[x, y]` taken as the response."""
        wanted = self.model.predictands
        lasting = (self._exposed * (1 - self._kept[wanted.area]))[:, None] * self._means[wanted.area]
        return wanted.share[:, None] * (lasting + self._inner(self.model.readings.values))

    @property
    def prediction(self) -> Array:
        return self.model.predictands.x @ self.alpha + self._own @ np.append(-self.alpha, 1)

    def errors(self) -> tuple[Array, Array]:
        """g1, the squared error if every parameter were known, and g2, what estimating the coefficients adds."""
        wanted, variances = self.model.predictands, self.variances
        inner = variances.get(self.model.inner, 0)
        own = (wanted.share * self._exposed) ** 2 * variances["sigma_v"] * self._kept[wanted.area]
        own += wanted.inner * inner + wanted.scatter * variances.get("sigma_e", 0)
        if wanted.link is not None:
            own -= (wanted.share * inner) ** 2 * (wanted.link.power(2) @ self._precision)
        squares = self._standardised(wanted.x - self._own[:, :-1]) ** 2
        return own + squares[: self._levels].sum(axis=0), squares[self._levels :].sum(axis=0)
