"""The plain normal models given their scales, where the effects and the coefficients integrate out in closed form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_sae._arrays import Array, blocks, quadratic_forms, weighted_grams
from bayes_sae.hierarchical._part import Scales
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical.likelihoods._normal import NormalMeans


@dataclass(frozen=True)
class Conditional:
    """The coefficients' posterior at each of some settings of the scales."""

    lower: Array
    """The Cholesky factor of the precision."""
    projected: Array
    """`lower.T @ mean`."""

    @cached_property
    def root(self) -> Array:
        """The covariance is `root @ root.T`."""
        return np.linalg.inv(self.lower).mT

    @cached_property
    def mean(self) -> Array:
        return self.shifted(0.0)

    def shifted(self, z: Array | float) -> Array:
        """The coefficients at standard normal scores z."""
        return np.linalg.solve(self.lower.mT, (self.projected + z)[..., None])[..., 0]


class Collapsed:
    """A problem with independent normal area effects and no others, at many settings of the scales at once."""

    def __init__(self, problem: Problem[NormalMeans]) -> None:
        self._likelihood, self._area = problem.likelihood, problem.effects.area
        data, prior = problem.likelihood, np.column_stack(problem.priors.normal_form(problem.basis))
        self._columns, self._noise = np.column_stack([data.x, data.y])[data.seen], data.noise[data.seen]
        self._within, self._within_df = data.contrasts()
        self._prior = prior.T @ prior

    def at(self, scales: Scales) -> tuple[Conditional, Array]:
        """The coefficients' posterior, and the log likelihood with them integrated out."""
        area_variance = self._area.own_variance(scales)
        unit_variance = self._likelihood.error_variance(scales) * np.ones_like(area_variance)
        grams = self._prior + self._within / unit_variance[:, None, None]
        log_determinant = self._within_df * np.log(unit_variance)
        for run in blocks(len(grams), len(self._noise), 2_000_000):
            variance = area_variance[run, None] + unit_variance[run, None] * self._noise
            log_determinant[run] += np.log(variance).sum(axis=1)
            grams[run] += weighted_grams(np.reciprocal(variance, out=variance), self._columns)
        squares = grams[:, -1, -1].copy()
        # The ridge mends a precision that rounding has left singular, where some areas are known far better than the
        # rest. The corner only has to be large enough for the factor's last row, which is the projection, to exist.
        grams *= 1 + 1e-14 * np.eye(len(self._prior))
        grams[:, -1, -1] = 1e6 * (squares + 1)
        factor = np.linalg.cholesky(grams)
        given = Conditional(factor[:, :-1, :-1], factor[:, -1, :-1])
        cancelled = squares > 1e8
        squares -= (given.projected**2).sum(axis=1)
        if cancelled.any():
            alpha = Conditional(given.lower[cancelled], given.projected[cancelled]).mean
            squares[cancelled] = self._squares(alpha, area_variance[cancelled], unit_variance[cancelled])
        log_determinant += 2 * np.log(np.diagonal(given.lower, axis1=1, axis2=2)).sum(axis=1)
        return given, -(log_determinant + squares) / 2

    def _squares(self, alpha: Array, area_variance: Array, unit_variance: Array) -> Array:
        """The weighted squares from the residuals themselves, for where the cross-products lose them to rounding."""
        contrast = np.column_stack([-alpha, np.ones(len(alpha))])
        squares = quadratic_forms(contrast, self._prior)
        for run in blocks(len(alpha), len(self._noise)):
            variance = area_variance[run, None] + unit_variance[run, None] * self._noise
            squares[run] += ((contrast[run] @ self._columns.T) ** 2 / variance).sum(axis=1)
        return squares + np.maximum(quadratic_forms(contrast, self._within), 0) / unit_variance
