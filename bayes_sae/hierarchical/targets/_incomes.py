"""The target of a transformed model: the mean of a census's incomes, on their original scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.data._areas import Areas
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.formulas._design import dense
from bayes_sae.data.surveys._income_survey import IncomeSurvey
from bayes_sae.hierarchical._part import Samples, Scales
from bayes_sae.hierarchical._pymc import Tensor, pt
from bayes_sae.hierarchical.targets._target import Target
from bayes_sae.incomes._measures import built_in
from bayes_sae.incomes._simulate import Parameters, Simulator


@dataclass(frozen=True)
class IncomeMean(Target):
    study: IncomeSurvey
    basis: Basis

    def draw(self, rows: slice, effect: Array, spread: Any, samples: Samples, rng: np.random.Generator) -> Array:
        study, mean = self.study, {"mean": built_in("mean", np.nan, self.study.scale.least)}
        simulator = Simulator(study.scale, study.bins(), study.clustering(), in_data_units(self.basis, samples, spread))
        areas = zip(range(rows.start, rows.stop), self.basis.scale * effect, strict=True)
        return np.array([simulator.draw(mean, [area], own[None], rng)["mean"] for area, own in areas])

    def reported(self, areas: Areas) -> Areas:
        survey = replace(self.study.survey, sample=replace(self.study.survey.sample, y=self.study.incomes))
        return survey.areas(*survey.sample.direct(), survey.sample.count, (self.study.scale.least, np.inf))

    def to_pymc(self, alpha: Tensor, effect: Tensor, spread: Tensor, scales: Scales) -> Tensor:
        """The census's expected mean, without its scatter."""
        bins, scale = self.study.bins(), self.study.scale
        mean = self.basis.shift + pt.dot(self.basis.covariates(dense(bins.means)), alpha) + effect[bins.area]
        variance = scales["sigma_e"] ** 2 + spread + bins.variance
        if scale.power:
            nodes, weights = np.polynomial.hermite_e.hermegauss(20)
            base = 1 + scale.power * (mean[:, None] + pt.sqrt(variance)[:, None] * nodes)
            expected = pt.dot(pt.maximum(base, 1e-300) ** (1 / scale.power), weights / weights.sum())
        else:
            expected = pt.exp(mean + variance / 2)
        shares = bins.persons / np.bincount(bins.area, bins.persons)[bins.area]
        return pt.inc_subtensor(pt.zeros(bins.area[-1] + 1)[bins.area], shares * expected) - scale.shift

    def for_saving(self) -> None:
        """A bin can be one household."""
        return


def in_data_units(basis: Basis, samples: Samples, spread: Any) -> Parameters:
    """Working-scale samples, as a census is drawn from them."""
    groups = basis.scale * samples.alpha[:, len(basis.terms) :]
    unit_variance = (basis.scale * samples.scales["sigma_e"]) ** 2
    cluster_variance = np.broadcast_to(basis.scale**2 * spread, unit_variance.shape)
    return Parameters(np.hstack([basis.coefficients(samples.alpha), groups]), unit_variance, cluster_variance)
