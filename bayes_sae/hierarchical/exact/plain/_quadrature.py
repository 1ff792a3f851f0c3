"""The posterior of a plain normal model on a grid of its scales. Given those, everything else is normal."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sae._arrays import Array, blocks
from bayes_sae._limits import check_memory
from bayes_sae.hierarchical._part import Samples, Scales
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical.exact.plain import _mixture
from bayes_sae.hierarchical.exact.plain._conditional import Collapsed, Conditional
from bayes_sae.hierarchical.exact.plain._grid import Grid
from bayes_sae.hierarchical.likelihoods._normal import NormalMeans
from bayes_sae.hierarchical.targets._linear import LinearTarget

_NEGLIGIBLE = 1e-8
"""Lighter nodes cannot move a quantile, though they may move a variance."""


def fits_on_a_grid(problem: Problem[Any]) -> bool:
    """Whether it is a plain normal model, with normal priors on its coefficients."""
    return isinstance(problem.likelihood, NormalMeans) and not problem.options and not problem.priors.not_normal


class Quadrature:
    """A problem's grid, with the scales, weight and conditional posterior of `alpha` at each node that matters."""

    def __init__(self, problem: Problem[Any]) -> None:
        assert isinstance(problem.likelihood, NormalMeans)
        self.problem, self.likelihood = problem, problem.likelihood
        self.parameters, self._collapsed = problem.priors.scales, Collapsed(problem)
        centres = [float(np.log(s.unit)) if np.isinf(s.prior.support[1]) else 2.0 for s in self.parameters.values()]
        self.grid = Grid.fit(self._log_posterior, centres, wide=bool(problem.priors.terms))
        self.coordinates, self.weights = self.grid.nodes()
        check_memory(
            5 * len(self.weights) * len(problem.basis.terms) ** 2, "Quadrature", "Use fewer terms, or eblup()."
        )
        self.scales = self.scales_at(self.coordinates)
        self.alpha = self._collapsed.at(self.scales)[0]

    @classmethod
    def without(cls, problem: Problem[Any], row: int) -> "Quadrature":
        """With one area's direct estimate left out."""
        seen = problem.likelihood.seen.copy()
        seen[row] = False
        return cls(replace(problem, likelihood=replace(problem.likelihood, seen=seen)))

    @property
    def target(self) -> LinearTarget:
        assert self.problem.target.linear is not None
        return self.problem.target.linear

    @property
    def nodes(self) -> Samples:
        """The nodes as samples, with the coefficients at their means."""
        return Samples(self.alpha.mean, self.scales)

    def scales_at(self, coordinates: list[Array]) -> Scales:
        return {name: s.from_axis(u) for (name, s), u in zip(self.parameters.items(), coordinates, strict=True)}

    def _log_posterior(self, coordinates: list[Array]) -> Array:
        pairs = zip(self.parameters.values(), coordinates, strict=True)
        with np.errstate(divide="ignore"):
            prior = sum(parameter.prior.log_density_on_axis(u) for parameter, u in pairs)
        return prior + np.concatenate([logs for _, _, logs in self._in_runs(coordinates)])

    def _in_runs(self, coordinates: list[Array]) -> Iterator[tuple[slice, Conditional, Array]]:
        """The conditionals of a few settings at a time, as each holds a matrix of terms by terms."""
        for run in blocks(len(coordinates[0]), len(self.problem.basis.terms) ** 2, 5_000_000):
            yield run, *self._collapsed.at(self.scales_at([u[run] for u in coordinates]))

    def draw(self, count: int, rng: np.random.Generator) -> Samples:
        """Independent draws of the scales and `alpha`."""
        coordinates = self.grid.draw(count, rng)
        z = rng.standard_normal((count, len(self.problem.basis.terms)))
        alpha = np.concatenate([given.shifted(z[run]) for run, given, _ in self._in_runs(coordinates)])
        return Samples(alpha, self.scales_at(coordinates))

    def linear(self, rows: Array) -> tuple[Array, Array]:
        """The mean and variance of `rows @ alpha` at each node."""
        return rows @ self.alpha.mean.T, ((rows @ self.alpha.root) ** 2).sum(axis=-1).T

    @cached_property
    def _roots_side_by_side(self) -> Array:
        return self.alpha.root.transpose(1, 2, 0).reshape(len(self.problem.basis.terms), -1)

    @cached_property
    def _second_moments(self) -> Array:
        return self.target.second_moments(self.alpha.mean, self.alpha.root)

    def areas(self, rows: slice) -> tuple[Array, Array]:
        """The working-scale mean and variance of some areas at each node."""
        data, nodes, roots = self.likelihood, self.nodes, self._roots_side_by_side
        known, x, share = self.target.form(rows)
        weight, left = data.shrinkage(rows, self.problem.effects.area.own_variance(self.scales), nodes)
        weight *= share
        mean = known + x @ nodes.alpha.T + weight * data.residual(rows, nodes)
        shape = (len(mean), -1, len(self.weights))
        loading = (x @ roots).reshape(shape) - weight[:, None] * (data.x[rows] @ roots).reshape(shape)
        error = self.target.error_variance(rows, self._second_moments, 0.0, self.scales)
        return mean, share**2 * left + error + np.einsum("ijk,ijk->ik", loading, loading)

    def limits(self, mean: Array, variance: Array, prob: float) -> list[Array]:
        """Equal-tailed limits of mixtures over the nodes."""
        kept = self.weights > _NEGLIGIBLE * (1 - prob)
        parts = self.weights[kept] / self.weights[kept].sum(), mean[:, kept], variance[:, kept]
        return [_mixture.quantile(*parts, tail) for tail in ((1 - prob) / 2, (1 + prob) / 2)]
