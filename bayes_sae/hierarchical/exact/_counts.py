"""Counts with independent normal area effects. Given the parameters, each area's effect is one integral."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from bayes_sae._arrays import Array, blocks
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical._pilot import Pilot
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical.exact._integrand import Integrand
from bayes_sae.hierarchical.exact._marginal import NEGLIGIBLE, Marginal

_MOST_COEFFICIENTS = 100
_FIRST_NODES, _MOST_NODES = 5, 129
_BLOCK = 40_000
"""Numbers in an array that the processor's cache can hold a few of."""


class CountMarginal(Marginal):
    limit = (
        f"for counts it can integrate only independent normal area effects, and up to {_MOST_COEFFICIENTS} coefficients"
    )

    def __init__(self, problem: Problem[Any], pilot: Pilot, pool: Executor) -> None:
        super().__init__(problem, pilot, pool)
        self._data, self._nodes = problem.likelihood, _FIRST_NODES
        self._cells = np.bincount(self._data.row, minlength=self._data.rows)
        self._first = np.cumsum(self._cells) - self._cells
        self.dimensions, self.affordable = 1 + len(pilot.alpha), 1e6 / (100 + len(self._data.row))

    @classmethod
    def obstacles(cls, problem: Problem[Any]) -> list[str]:
        count = len(problem.basis.terms)
        return [f"{count} coefficients"] if count > _MOST_COEFFICIENTS else []

    def _alpha(self, points: Array) -> Array:
        return self.pilot.alpha + points[:, 1:] @ self.pilot.root.T

    def _runs(self, width: int) -> list[Array]:
        """The sampled areas, in runs that have about as many cells each, and are of about one size."""
        kind = np.ceil(4 * np.log2(np.maximum(self._cells, 1))) + (self._cells > 0)
        by_size = np.argsort(np.bincount(self._data.row, self._data.size, self._data.rows), kind="stable")
        alike = [by_size[kind[by_size] == k] for k in np.unique(kind[kind > 0])]
        return [areas[run] for areas in alike for run in blocks(len(areas), width * self._cells[areas].max(), _BLOCK)]

    def _integrand(self, areas: Array, alpha: Array, variance: Array) -> Integrand:
        """An area with fewer cells than the others is padded with empty ones."""
        data, slot = self._data, np.arange(self._cells[areas].max())[:, None]
        cell, real = self._first[areas] + np.minimum(slot, self._cells[areas] - 1), slot < self._cells[areas]
        events, size = ((real * values[cell])[..., None] for values in (data.events, data.size))
        rough = self.pilot.areas
        residuals = rough.residual[areas, None] - rough.x[areas] @ (alpha - self.pilot.alpha).T
        start = residuals * (1 - 1 / (1 + variance * rough.information[areas, None]))
        return Integrand.peaked(data.family, events, size, data.x[cell] @ alpha.T, variance, start)

    def log_likelihood(self, points: Array, nodes: int | None = None) -> Array:
        alpha, variance = self._alpha(points), self.scales(points)["sigma_v"] ** 2
        logs = self.problem.priors.log_density(self.problem.basis, alpha)

        def total(some: slice, areas: Array) -> Array:
            with np.errstate(all="ignore"):
                return (
                    self._integrand(areas, alpha[some], variance[some]).log_integral(nodes or self._nodes).sum(axis=0)
                )

        for some in blocks(len(points), int(self._cells.max()), 10 * _BLOCK):
            logs[some] += sum(self.pool.map(partial(total, some), self._runs(some.stop - some.start)))
        return logs

    def refine(self, points: Array) -> float:
        """No posterior mean moves by more standard deviations than the spread of an error in the log density."""
        errors, logs = [], self.log_likelihood(points)
        while True:
            finer = self.log_likelihood(points, 2 * self._nodes - 1)
            errors.append(float(np.std(finer - logs)))
            if errors[-1] < NEGLIGIBLE or self._nodes >= _MOST_NODES:
                return errors[0]
            self._nodes, logs = 2 * self._nodes - 1, finer

    def draw(self, points: Array, chosen: Array, seed: int) -> Samples:
        used, place = np.unique(chosen, return_inverse=True)
        alpha, sigma_v = self._alpha(points[used]), self.scales(points[used])["sigma_v"]
        effect = np.empty((len(self._cells), len(chosen)), np.float32)

        def fill(areas: Array) -> None:
            rng = np.random.Generator(np.random.SFC64([seed, 2, areas[0]]))
            for some in blocks(len(chosen), int(self._cells[areas].max()), 50 * _BLOCK):
                own, among = np.unique(place[some], return_inverse=True)
                effect[areas, some] = self._integrand(areas, alpha[own], sigma_v[own] ** 2).draw(among, rng)

        list(self.pool.map(fill, self._runs(len(chosen) // 2)))
        unsampled = np.flatnonzero(self._cells == 0)
        effect[unsampled] = sigma_v[place] * np.random.default_rng([seed, 3]).standard_normal(
            (len(unsampled), len(place))
        )
        return Samples(alpha[place], {"sigma_v": sigma_v[place]}, {"effect": effect})
