"""The interface of a posterior from which all but a few parameters have been integrated out."""

from concurrent.futures import Executor
from typing import Any, ClassVar

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._part import Samples, Scales
from bayes_sae.hierarchical._pilot import Pilot
from bayes_sae.hierarchical._problem import Problem

NEGLIGIBLE = 0.005
"""An error, in posterior standard deviations."""


class Marginal:
    """A point is a row of unbounded coordinates: first one for each scale, and then any coefficients that are left.

    They are measured from the pilot's peak, in units of its widths.
    """

    limit: ClassVar[str]
    """What a refusal says that it can do."""
    dimensions: int
    affordable: float
    """About how many points can be had in half a second."""

    def __init__(self, problem: Problem[Any], pilot: Pilot, pool: Executor) -> None:
        self.problem, self.pilot, self.pool = problem, pilot, pool

    @classmethod
    def obstacles(cls, problem: Problem[Any]) -> list[str]:
        """What rules it out, beside the parts' options."""
        raise NotImplementedError

    def log_likelihood(self, points: Array) -> Array:
        """With any prior on the coefficients, up to a constant."""
        raise NotImplementedError

    def refine(self, points: Array) -> float:
        """The error that the integrals inside `log_likelihood` give posterior means, judged at some typical points.

        If that is not negligible, later calls are more careful.
        """
        return 0.0

    def draw(self, points: Array, chosen: Array, seed: int) -> Samples:
        """One sample at each of the `chosen` points, with a draw there of all that was integrated out."""
        raise NotImplementedError

    def _axes(self, points: Array) -> dict[str, Array]:
        peak = self.pilot.peak
        return {name: peak.axes[name] + min(peak.widths[name], 1) * points[:, i] for i, name in enumerate(peak.axes)}

    def scales(self, points: Array) -> Scales:
        return {name: self.problem.priors.scales[name].from_axis(u) for name, u in self._axes(points).items()}

    def log_density(self, points: Array) -> Array:
        """That of the posterior. A point so far out that the arithmetic fails has none."""
        parameters, logs = self.problem.priors.scales, np.full(len(points), -np.inf)
        with np.errstate(all="ignore"):
            prior = np.sum([parameters[name].prior.log_density_on_axis(u) for name, u in self._axes(points).items()], 0)
            possible = np.isfinite(prior) & (np.abs(list(self._axes(points).values())).max(axis=0) < 100)
            logs[possible] = prior[possible] + self.log_likelihood(points[possible])
        return np.where(np.isfinite(logs), logs, -np.inf)
