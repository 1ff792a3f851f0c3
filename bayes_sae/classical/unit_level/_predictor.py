"""The nested-error EBLUP and pseudo-EBLUP on the working scale, refitted to all, some or simulated records."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.classical.unit_level import _components as components_of
from bayes_sae.classical.unit_level._components import Components, Regression
from bayes_sae.classical.unit_level._pseudo import PseudoFit
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.surveys._sample import Sample, Sums


@dataclass(frozen=True)
class Statistics:
    """The sums that a method needs: those that estimate the variances, and those that predict."""

    for_variances: Sums
    for_prediction: Sums
    spread: Array
    """The variance of each area's weighted mean, over the within-area variance."""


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
    held: float | None = None
    """The variance between areas on the working scale, where the likelihood is not to estimate it."""

    @property
    def _kinds(self) -> tuple[str, str]:
        """Which weights estimate the variances, and which predict."""
        if self.sample.weights is None:
            return "scaled", "scaled"
        for_variances = {"iwee": "raw", "ml": "scaled", "reml": "scaled"}.get(self.method, "none")
        return for_variances, "raw" if self.pseudo else "scaled"

    def _sums(self, kind: str, *, by_area: bool = False) -> Sums:
        if kind == "scaled" and self.likelihood_sums is not None and not by_area:
            return self.likelihood_sums
        weights = {"scaled": self.scaled, "raw": self.sample.weights, "none": None}[kind]
        return self.sample.sums(weights, by_area=by_area).on(self.basis)

    def _statistics(self, sums: dict[str, Sums], effective_count: Array) -> Statistics:
        for_variances, for_prediction = (sums[kind] for kind in self._kinds)
        count = effective_count if self.pseudo else for_prediction.weight
        return Statistics(for_variances, for_prediction, 1 / count)

    def statistics(self) -> Statistics:
        return self._statistics({kind: self._sums(kind) for kind in set(self._kinds)}, self.sample.effective_count)

    def each_left_out(self) -> Iterator[Statistics]:
        """The statistics without each area in turn. The scaled weights again total what their squares do."""
        sample = self.sample
        by_area = {kind: self._sums(kind, by_area=True) for kind in set(self._kinds)}
        within = {kind: sums.pooled().within for kind, sums in by_area.items()}
        scaled = np.ones(len(sample.codes)) if self.scaled is None else self.scaled
        totals, squares = np.bincount(sample.codes, scaled), np.bincount(sample.codes, scaled**2)
        for u in range(len(totals)):
            kept, fewer = np.arange(len(totals)) != u, {}
            for kind, sums in by_area.items():
                factor = totals[kept].sum() / squares[kept].sum() if kind == "scaled" else 1
                fewer[kind] = Sums(
                    factor * sums.weight[kept], sums.means[kept], factor * (within[kind] - sums.within[u])
                )
            yield self._statistics(fewer, sample.effective_count[kept])

    def solve(self, statistics: Statistics, start: Components | None = None) -> Solution:
        sums = statistics.for_variances
        if self.held is not None:
            components = components_of.held_between(sums, self.held, self.method == "reml")
        elif self.method == "moments":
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

    @cached_property
    def _raw_weights(self) -> Array:
        return np.ones(len(self.sample.codes)) if self.sample.weights is None else self.sample.weights

    @cached_property
    def _squared_sums(self) -> Sums:
        return self.sample.sums(self._raw_weights**2).on(self.basis)

    def coefficient_covariance(self, solution: Solution) -> Array:
        """That of generalised least squares, or You and Rao's Phi_w."""
        if self.pseudo and self.sample.weights is not None:
            return PseudoFit(solution.regression, solution.components, self._squared_sums).coefficient_covariance
        return solution.components.within * solution.regression.inverse

    def variance_precision(self, statistics: Statistics, solution: Solution) -> tuple[Array, Array]:
        """The large-sample covariance and bias of the two variances."""
        sums, components = statistics.for_variances, solution.components
        if self.method == "moments":
            return components_of.constants_covariance(sums, components), np.zeros(2)
        if self.method == "iwee":
            fit = PseudoFit(solution.regression, components, self._squared_sums)
            return fit.iwee_covariance(np.bincount(self.sample.codes, self._raw_weights**3)), fit.iwee_bias()
        information = components_of.information(sums.weight, components)
        covariance = np.linalg.inv(information) if self.held is None else np.diag([0, 1 / information[1, 1]])
        if self.method == "reml":
            return covariance, np.zeros(2)
        return covariance, covariance @ components_of.likelihood_drift(sums, components)

    def simulated(self, solution: Solution, effects: Array, rng: np.random.Generator) -> "Estimator":
        """The same on responses drawn from the fitted model, with these effects for the sampled areas."""
        sample, components = self.sample, solution.components
        noise = effects[sample.codes] + np.sqrt(components.within) * rng.standard_normal(len(sample.y))
        y = sample.matrix @ self.basis.coefficients(solution.regression.beta) + self.basis.scale * noise
        return replace(self, sample=replace(sample, y=y), likelihood_sums=None)
