"""The posterior of a Gaussian model by quadrature over its scales. Given those, everything else is normal."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, blocks
from bayes_sae._limits import check_memory
from bayes_sae.hierarchical import _mixture
from bayes_sae.hierarchical._effects import Samples
from bayes_sae.hierarchical._gaussian import Conditional, GaussianProblem
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.hierarchical._quadrature import Grid
from bayes_sae.results._posterior import interval_table

_SCALES = ("sigma_v", "sigma_e")
_NEGLIGIBLE = 1e-8
"""Lighter nodes cannot move a quantile, though they may move a variance."""


class Quadrature:
    """A problem's grid, with the scales, weight and conditional posterior of `alpha` at each node that matters."""

    def __init__(self, problem: GaussianProblem) -> None:
        self.problem = problem
        self.priors = {name: prior for name, prior in problem.priors.scales.items() if name in _SCALES}
        centres = [
            float(np.log(problem.basis.scale)) if np.isinf(prior.support[1]) else 2.0 for prior in self.priors.values()
        ]
        self.grid = Grid.fit(self._log_posterior, centres, wide=bool(problem.priors.terms))
        self.coordinates, self.weights = self.grid.nodes()
        check_memory(
            5 * len(self.weights) * len(problem.basis.terms) ** 2, "Quadrature", "Use fewer terms, or eblup()."
        )
        self.scales = self.scales_at(self.coordinates)
        self.alpha = problem.conditional(self.scales)

    def scales_at(self, coordinates: list[Array]) -> Samples:
        pairs = zip(self.priors.items(), coordinates, strict=True)
        return {name: prior.from_axis(u) / self.problem.basis.scale for (name, prior), u in pairs}

    def _log_posterior(self, coordinates: list[Array]) -> Array:
        with np.errstate(divide="ignore"):
            prior = sum(p.log_density_on_axis(u) for p, u in zip(self.priors.values(), coordinates, strict=True))
        return prior + self._in_runs(self.scales_at(coordinates), lambda run, given: given.log_likelihood)

    def _in_runs(self, scales: Samples, use: Callable[[slice, Conditional], Array]) -> Array:
        """Apply `use` to the conditionals of a few settings at a time, as each holds a matrix of terms by terms."""
        runs = blocks(len(scales["sigma_v"]), len(self.problem.basis.terms) ** 2, 5_000_000)
        return np.concatenate([use(r, self.problem.conditional({k: v[r] for k, v in scales.items()})) for r in runs])

    def draw(self, count: int, rng: np.random.Generator) -> Samples:
        """Independent draws of the scales and `alpha`."""
        scales = self.scales_at(self.grid.draw(count, rng))
        z = rng.standard_normal((count, len(self.problem.basis.terms)))
        alpha = self._in_runs(scales, lambda run, given: given.shifted(z[run]))
        return {"alpha": alpha, **scales}

    def linear(self, rows: Array) -> tuple[Array, Array]:
        """The mean and variance of `rows @ alpha` at each node."""
        return rows @ self.alpha.mean.T, ((rows @ self.alpha.root) ** 2).sum(axis=-1).T

    @cached_property
    def _roots_side_by_side(self) -> Array:
        return self.alpha.root.transpose(1, 2, 0).reshape(len(self.problem.basis.terms), -1)

    def areas(self, rows: slice) -> tuple[Array, Array]:
        """The working-scale mean and variance of some areas at each node."""
        problem, alpha, targets = self.problem, self.alpha, self.problem.targets
        weight, left = problem.shrinkage(rows, self.scales["sigma_v"] ** 2, self.scales)
        sample_x = problem.x[rows]
        target_x, known = sample_x, np.zeros(1)
        if targets is not None:
            target_x, known, unseen = targets.x[rows], targets.known[rows, None], targets.unseen[rows, None]
            weight, left = unseen * weight, unseen**2 * left + targets.scatter[rows, None] * self.scales["sigma_e"] ** 2
        mean = known + target_x @ alpha.mean.T + weight * (problem.y[rows, None] - sample_x @ alpha.mean.T)
        roots = self._roots_side_by_side
        shape = (len(mean), -1, len(self.weights))
        loading = (target_x @ roots).reshape(shape) - weight[:, None] * (sample_x @ roots).reshape(shape)
        variance = left + np.einsum("ijk,ijk->ik", loading, loading)
        if targets is not None and targets.covariance is not None:
            second = alpha.root @ alpha.root.mT + alpha.mean[:, :, None] * alpha.mean[:, None]
            variance += targets.flat_covariance(rows) @ second.reshape(len(second), -1).T
        return mean, variance

    def limits(self, mean: Array, variance: Array, prob: float) -> list[Array]:
        """Equal-tailed limits of mixtures over the nodes."""
        kept = self.weights > _NEGLIGIBLE * (1 - prob)
        parts = self.weights[kept] / self.weights[kept].sum(), mean[:, kept], variance[:, kept]
        return [_mixture.quantile(*parts, tail) for tail in ((1 - prob) / 2, (1 + prob) / 2)]


class ExactPosterior(ModelPosterior):
    """Both tables come from the quadrature. Draws are independent, and are made only when asked for."""

    problem: GaussianProblem

    def __post_init__(self) -> None:
        super().__post_init__()
        self.quadrature = Quadrature(self.problem)

    @cached_property
    def samples(self) -> Samples:
        return self.drawn or self.quadrature.draw(self.size, np.random.default_rng([self.seed, 0]))

    def summarise(self, prob: float) -> Array:
        problem, rule, basis = self.problem, self.quadrature, self.problem.basis
        table = np.empty((4, self.n_areas))
        for rows in blocks(self.n_areas, len(rule.weights) * min(len(basis.terms), 20), 200_000):
            mean, variance = rule.areas(rows)
            table[2:, rows] = problem.to_original(np.array(rule.limits(mean, variance, prob)))
            if problem.transform is None:
                centre, spread = _mixture.moments(rule.weights, mean, variance)
                table[:2, rows] = problem.to_original(centre), basis.scale * spread
            else:
                linear = basis.shift + basis.scale * mean, basis.scale**2 * variance
                table[:2, rows] = _mixture.transformed_moments(rule.weights, *linear, problem.transform)
        exact = np.flatnonzero(problem.censuses[: self.n_areas])
        table[:, exact] = np.outer([1, 0, 1, 1], problem.areas.direct[exact])
        return table

    def parameters(self, prob: float) -> pd.DataFrame:
        rule, basis = self.quadrature, self.problem.basis
        mean, variance = rule.linear(basis.to_terms)
        figures = np.array([*_mixture.moments(rule.weights, mean, variance), *rule.limits(mean, variance, prob)])
        rows = list((figures + np.outer([1, 0, 1, 1], basis.offset)).T)
        for axis, (name, prior) in enumerate(rule.priors.items()):
            centre, spread = _mixture.moments(rule.weights, basis.scale * rule.scales[name][None], np.zeros(1))
            limits = prior.from_axis(rule.grid.quantiles(axis, np.array([1 - prob, 1 + prob]) / 2))
            rows.append(np.concatenate([centre, spread, limits]))
        return interval_table(rows, pd.Index([*basis.terms, *rule.priors], name="parameter"))
