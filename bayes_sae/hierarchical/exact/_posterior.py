"""An exact fit: its tables come from the quadrature, and its draws are independent."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, blocks
from bayes_sae._errors import DataError
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.hierarchical._problem import FittedProblem, Problem, fitted
from bayes_sae.hierarchical.exact import _mixture
from bayes_sae.hierarchical.exact._quadrature import Quadrature, obstacles
from bayes_sae.hierarchical.likelihoods._likelihood import Likelihood
from bayes_sae.results._posterior import interval_table

_HARMLESS = {"cores", "tune", "target_accept"}  # Allowed, so that one call can serve both methods.


def exact_posterior(
    problem: Problem[Likelihood], shape: tuple[int, int], seed: int, options: Mapping[str, Any]
) -> "ExactPosterior":
    """The posterior, or an error that says why quadrature does not apply."""
    if found := obstacles(problem):
        raise DataError(f"There is no exact fit with {' and '.join(found)}. Use fit(), which samples by NUTS.")
    if unused := sorted(set(options) - _HARMLESS):
        raise DataError(f"method='exact' has no option {', '.join(unused)}.")
    quadrature = Quadrature(problem)
    return ExactPosterior(fitted(problem, quadrature.nodes), shape, seed, quadrature=quadrature)


class ExactPosterior(ModelPosterior):
    """Draws are made only when they are asked for, unless a saved file brings its own."""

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
