"""The nested-error EBLUP and pseudo-EBLUP on the working scale, refitted to all, some or simulated records."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.classical.unit_level import _components as components_of
from bayes_sae.classical.unit_level._components import Components, Regression
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.surveys._sample import Sample, Sums


@dataclass(frozen=True)
class Statistics:
    """The sums that a method needs: those that estimate the variances, and those that predict."""

    for_variances: Sums
    for_prediction: Sums
    spread: Array
    """The variance of each area's weighted mean, over the within-area variance."""

    def pooled(self) -> "Statistics":
        return Statistics(self.for_variances.pooled(), self.for_prediction.pooled(), self.spread)

    def each_left_out(self) -> Iterator["Statistics"]:
        """From sums that were kept by area."""
        both = [(sums, sums.pooled().within) for sums in (self.for_variances, self.for_prediction)]
        for u in range(len(self.spread)):
            fewer = [Sums(np.delete(s.weight, u), np.delete(s.means, u, 0), total - s.within[u]) for s, total in both]
            yield Statistics(fewer[0], fewer[1], np.delete(self.spread, u))


@dataclass(frozen=True)
class Solution:
    components: Components
    regression: Regression

    def effects(self, statistics: Statistics) -> tuple[Array, Array]:
        """The shrinkage weight and predicted effect of each area in `statistics`."""
        shrinkage = self.components.ratio / (self.components.ratio + statistics.spread)
        return shrinkage, shrinkage * (statistics.for_prediction.means @ np.append(-self.regression.beta, 1))


@dataclass(frozen=True)
class Estimator:
    """A method and a sample. `scaled` are the weights of the likelihood, and `pseudo` asks for You and Rao's beta."""

    sample: Sample
    basis: Basis
    scaled: Array | None
    method: str
    pseudo: bool
    likelihood_sums: Sums | None = None
    """The sums with the `scaled` weights, if they are already at hand."""

    def statistics(self, *, by_area: bool = False) -> Statistics:
        sample = self.sample
        kinds = {"scaled": self.scaled, "raw": sample.weights, "none": None}
        wanted = [{"iwee": "raw", "ml": "scaled", "reml": "scaled"}.get(self.method, "none")]
        wanted.append("raw" if self.pseudo else "scaled")
        if sample.weights is None:
            wanted = ["scaled", "scaled"]
        made = {} if by_area or self.likelihood_sums is None else {"scaled": self.likelihood_sums}
        for kind in set(wanted) - set(made):
            made[kind] = sample.sums(kinds[kind], by_area=by_area).on(self.basis)
        prediction = made[wanted[1]]
        return Statistics(
            made[wanted[0]], prediction, 1 / (sample.effective_count if self.pseudo else prediction.weight)
        )

    def solve(self, statistics: Statistics, start: Components | None = None) -> Solution:
        sums = statistics.for_variances
        if self.method == "moments":
            components = components_of.fitting_of_constants(sums)
        elif self.method == "igls":
            components = components_of.igls(sums, start)
        elif self.method == "iwee":
            components = components_of.iwee(sums, statistics.spread, start or self._constants)
        else:
            components = components_of.fisher_scoring(sums, self.method == "reml", start)
        # With the likelihood's own weights, this is generalised least squares.
        return Solution(
            components, components_of.pseudo_regression(statistics.for_prediction, statistics.spread, components)
        )

    @cached_property
    def _constants(self) -> Components:
        return components_of.fitting_of_constants(self.sample.sums(None).on(self.basis))

    def coefficient_covariance(self, statistics: Statistics, solution: Solution) -> Array:
        """That of generalised least squares, or You and Rao's Phi_w."""
        components, inverse = solution.components, solution.regression.inverse
        if not self.pseudo or self.sample.weights is None:
            return components.within * inverse
        x, squared = statistics.for_prediction.means[:, :-1], self.sample.sums(self.sample.weights**2).on(self.basis)
        centred = squared.means[:, :-1] - solution.effects(statistics)[0][:, None] * x
        records = squared.within[:-1, :-1] + (centred.T * squared.weight) @ centred
        areas = (x.T * solution.regression.weights**2) @ x
        return inverse @ (components.within * records + components.between * areas) @ inverse

    def variance_precision(self, statistics: Statistics, components: Components) -> tuple[Array, Array]:
        """The large-sample covariance and bias of the two variances. IWEE borrows those of weighted likelihood."""
        sums = statistics.for_variances
        if self.method == "moments":
            return components_of.constants_covariance(sums, components), np.zeros(2)
        if self.method == "iwee":
            n = 1 / statistics.spread
            sums = Sums(n, sums.means, sums.within * n.sum() / sums.weight.sum())
        covariance = np.linalg.inv(components_of.information(sums.weight, components))
        return covariance, np.zeros(2) if self.method == "reml" else components_of.likelihood_bias(
            sums, sums.weight, components
        )

    def simulated(self, solution: Solution, effects: Array, rng: np.random.Generator) -> "Estimator":
        """The same on responses drawn from the fitted model, with these effects for the sampled areas."""
        sample, components = self.sample, solution.components
        noise = effects[sample.codes] + np.sqrt(components.within) * rng.standard_normal(len(sample.y))
        y = sample.matrix @ self.basis.coefficients(solution.regression.beta) + self.basis.scale * noise
        return replace(self, sample=replace(sample, y=y), likelihood_sums=None)
