"""The AR(1) correlation that maximises the likelihood, with the variances at their best for each value of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from bayes_sae._arrays import Array
from bayes_sae.classical.mixed._model import Variances
from bayes_sae.classical.mixed._periods import Periods
from bayes_sae.classical.mixed._scoring import Likelihood, Maximum, maximise

_GRID = np.array([-0.99, -0.5, 0, 0.35, 0.65, 0.85, 0.99])
"""Correlations at the shortest gap. At 1, the passing effect could not be told from the lasting one."""
_STEP = 0.004
_WIDEST = 1 / 3
"""The variance of a correlation of which nothing is known."""


@dataclass(frozen=True)
class Profile:
    """The likelihood as a function of the correlation at the shortest gap."""

    periods: Periods
    restricted: bool
    held: Variances

    @property
    def grid(self) -> Array:
        """As in the posterior, only whole steps, some of them single, allow a negative correlation."""
        if self.periods.shortest_gap == 1 and (self.periods.panel.when % 1 == 0).all():
            return _GRID
        return _GRID[_GRID >= 0]

    def rho(self, correlation: float) -> float:
        """The correlation one step apart."""
        return float(correlation ** (1 / self.periods.shortest_gap))

    def likelihood(self, correlation: float) -> Likelihood:
        return Likelihood(self.periods.at(self.rho(correlation)), self.restricted, self.held)

    def peak(self) -> "Peak":
        """There can be several, so a grid comes first. If the passing effect has no variance, the correlation is 0."""
        grid, tried = self.grid, {0.0: maximise(self.likelihood(0))}

        def deviance(correlation: float) -> float:
            nearest = tried[min(tried, key=lambda other: abs(other - correlation))]
            tried[correlation] = maximise(self.likelihood(correlation), nearest)
            return tried[correlation].deviance

        on_grid = {correlation: deviance(correlation) for correlation in sorted(grid, key=abs)}
        best = min(on_grid, key=on_grid.__getitem__)
        if tried[best].solution.variances["sigma_time"] == 0:
            return Peak(self, 0.0, tried[0.0])
        bounds = max(grid[grid < best], default=best), min(grid[grid > best], default=best)
        if best not in bounds or deviance(best + 1e-3 * (np.mean(bounds) - best)) < on_grid[best]:
            minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-6})
        best = min(tried, key=lambda correlation: tried[correlation].deviance)
        return Peak(self, best, tried[best])


@dataclass(frozen=True)
class Peak:
    profile: Profile
    correlation: float
    maximum: Maximum

    @cached_property
    def _around(self) -> Array:
        """Three correlations a step apart, none of them below the grid."""
        return max(self.correlation - _STEP, self.profile.grid[0]) + _STEP * np.arange(3)

    @cached_property
    def _nearby(self) -> list[Maximum]:
        return [maximise(self.profile.likelihood(correlation), self.maximum) for correlation in self._around]

    @cached_property
    def _se_in_steps(self) -> float:
        """The correlation's standard error, over the distance between the outer two of `_around`."""
        below, middle, above = (maximum.deviance for maximum in self._nearby)
        information = (below - 2 * middle + above) / (2 * _STEP**2)
        return max(information, 1 / _WIDEST) ** -0.5 / (2 * _STEP)

    def rho(self) -> tuple[float, float]:
        """Its estimate, and its standard error if there is a passing effect for it to describe."""
        below, _, above = map(self.profile.rho, self._around)
        se = (above - below) * self._se_in_steps if self.maximum.solution.variances["sigma_time"] else np.nan
        return self.profile.rho(self.correlation), se

    def adds_to_variances(self) -> Array:
        """What estimating the correlation adds to the sampling variance of each free variance."""
        return ((self._nearby[2].point - self._nearby[0].point) * self._se_in_steps) ** 2

    def adds_to_predictions(self) -> Array:
        """The same for each prediction: its g3, in the form that uses the area's own data."""
        return ((self._nearby[2].solution.prediction - self._nearby[0].solution.prediction) * self._se_in_steps) ** 2

    def simulated_gap(self, rng: np.random.Generator) -> Array:
        """As `_mse.simulated_gap`, with the correlation refitted too."""
        fitted, variances = self.profile, self.maximum.solution.variances
        periods = fitted.periods.simulated(fitted.rho(self.correlation), variances, rng)
        profile = Profile(periods, fitted.restricted, fitted.held)
        known = profile.likelihood(self.correlation).solve(self.maximum.point)
        return profile.peak().maximum.solution.prediction - known.prediction
