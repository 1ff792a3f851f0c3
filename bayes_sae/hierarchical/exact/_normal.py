"""A normal likelihood with any normal effects. Given the scales, all else is normal, and so has a closed form."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_sae._arrays import Array, blocks
from bayes_sae.hierarchical._part import Samples, Scales, gathered
from bayes_sae.hierarchical._pilot import Near, Pilot
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical.exact._marginal import Marginal

_WORTH_A_THREAD = 1000
"""Levels of the effects. With fewer, threads would only queue for the interpreter."""


class NormalMarginal(Marginal):
    limit = "it can integrate only normal effects and errors, with normal priors on the coefficients"

    def __init__(self, problem: Problem[Any], pilot: Pilot, pool: Executor) -> None:
        super().__init__(problem, pilot, pool)
        levels, columns = problem.effects.levels, len(pilot.alpha)
        self._near = replace(Near.at(problem, pilot.alpha, np.zeros(levels)), area=problem.effects.area)
        self._map: Any = pool.map if levels >= _WORTH_A_THREAD else map
        self.dimensions, self.affordable = len(problem.priors.scales), 5e5 / (400 + levels + columns**2 / 5)

    @classmethod
    def obstacles(cls, problem: Problem[Any]) -> list[str]:
        return problem.priors.not_normal

    def _settings(self, points: Array) -> list[Scales]:
        scales = self.scales(points)
        return [dict(zip(scales, values, strict=True)) for values in zip(*scales.values(), strict=True)]

    def log_likelihood(self, points: Array) -> Array:
        return np.array(list(self._map(self._log_likelihood_at, self._settings(points))))

    def _log_likelihood_at(self, scales: Scales) -> float:
        try:
            with np.errstate(all="ignore"):
                return self._near.log_likelihood(scales)
        except (np.linalg.LinAlgError, RuntimeError):  # A factor is singular to working precision.
            return -np.inf

    def draw(self, points: Array, chosen: Array, seed: int) -> Samples:
        """The samples that share a point share its factors, as far as memory allows."""
        jobs = []
        for point, scales in zip(np.unique(chosen), self._settings(points[np.unique(chosen)]), strict=True):
            sharing = np.flatnonzero(chosen == point)
            jobs += [(sharing[run], scales) for run in blocks(len(sharing), len(self.problem.areas), 2_000_000)]
        alpha = np.empty((len(chosen), len(self.pilot.alpha)))
        latents = gathered(self._map(partial(self._draw_at, alpha, seed), *zip(*jobs, strict=True)), len(chosen))
        return Samples(alpha, self.scales(points[chosen]), latents)

    def _draw_at(self, alpha: Array, seed: int, positions: Array, scales: Scales) -> tuple[Array, dict[str, Array]]:
        """Fill in these samples' coefficients, and return their latent values."""
        normal, effects = (
            np.random.Generator(np.random.SFC64([seed, 2, positions[0]])).standard_normal,
            self.problem.effects,
        )
        seen, (coefficients, shared) = self._near.solve(scales)
        steps = coefficients.step[:, None] + coefficients.root @ normal((len(coefficients.step), len(positions)))
        alpha[positions] = self._near.alpha + steps.T
        latents = shared(steps, normal)
        if effects.inner:  # Area effects alone can be drawn from a fit whenever they are wanted.
            latents |= effects.conditional(seen, steps, Samples(alpha[positions], scales, latents), scales, normal)
        return positions, latents
