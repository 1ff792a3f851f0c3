"""The exact fit of a plain normal model: its tables come from the quadrature, and its draws are independent."""

from functools import cached_property

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, blocks
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.hierarchical._problem import FittedProblem
from bayes_sae.hierarchical.exact.plain import _mixture
from bayes_sae.hierarchical.exact.plain._quadrature import Quadrature
from bayes_sae.results._posterior import interval_table


class ExactPosterior(ModelPosterior):
    """Draws are made only when they are asked for, unless a saved file brings its own."""

    is_on_a_grid = True

    def __init__(
        self,
        problem: FittedProblem,
        shape: tuple[int, int],
        seed: int,
        samples: Samples | None = None,
        quadrature: Quadrature | None = None,
    ) -> None:
        super().__init__(problem, shape, seed, samples)
        self.quadrature = quadrature or Quadrature(problem)

    @cached_property
    def samples(self) -> Samples:
        return self._samples or self.quadrature.draw(self.size, np.random.default_rng([self.seed, 0]))

    def summarise(self, prob: float) -> Array:
        if self.problem.target.linear is None:
            return super().summarise(prob)
        rule, scale, census = self.quadrature, self.quadrature.target.scale, self.quadrature.target.census
        table = np.empty((4, self.n_areas))
        for rows in blocks(self.n_areas, len(rule.weights) * min(len(self.problem.basis.terms), 20), 200_000):
            mean, variance = rule.areas(rows)
            table[2:, rows] = scale.to_original(np.array(rule.limits(mean, variance, prob)))
            if scale.transform is None:
                centre, spread = _mixture.moments(rule.weights, mean, variance)
                table[:2, rows] = scale.to_linear(centre), scale.unit * spread
            else:
                linear = scale.to_linear(mean), scale.unit**2 * variance
                table[:2, rows] = _mixture.transformed_moments(rule.weights, *linear, scale.transform)
        exact = np.flatnonzero(~np.isnan(census[: self.n_areas]))
        table[:, exact] = np.outer([1, 0, 1, 1], census[exact])
        return table

    def parameters(self, prob: float) -> pd.DataFrame:
        rule, basis = self.quadrature, self.problem.basis
        mean, variance = rule.linear(basis.to_terms)
        figures = np.array([*_mixture.moments(rule.weights, mean, variance), *rule.limits(mean, variance, prob)])
        rows = list((figures + np.outer([1, 0, 1, 1], basis.offset)).T)
        for axis, (name, parameter) in enumerate(rule.parameters.items()):
            centre, spread = _mixture.moments(rule.weights, parameter.unit * rule.scales[name][None], np.zeros(1))
            limits = parameter.prior.from_axis(rule.grid.quantiles(axis, np.array([1 - prob, 1 + prob]) / 2))
            rows.append(np.concatenate([centre, spread, limits]))
        return interval_table(rows, pd.Index([*basis.terms, *rule.parameters], name="parameter"))
