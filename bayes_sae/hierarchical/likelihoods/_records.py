"""The likelihood of records with a numeric response, each raised to the power of its weight.

It depends on the records only through each level's weighted means and one matrix of cross-products about them.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.formulas._design import dense
from bayes_sae.data.surveys._sample import Sample
from bayes_sae.hierarchical._evidence import Evidence
from bayes_sae.hierarchical._part import Samples, Scales
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.likelihoods._normal import NormalMeans
from bayes_sae.hierarchical.priors._distribution import Prior
from bayes_sae.hierarchical.priors._parameter import Parameter

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph


@dataclass(frozen=True, kw_only=True)
class RecordMeans(NormalMeans):
    """The sums alone. `noise` is one over the number of records that each level's mean counts for."""

    within: Array
    within_df: float

    def parameters(self, scale: float) -> list[Parameter]:
        # Beside a flat area variance, the power is flat on the variances' ratio, with 1 / variance on this one.
        return [Parameter("sigma_e", Prior("Exponential", {"lam": 1 / scale}), scale, flat=Prior.power(-3))]

    def error_variance(self, scales: Scales) -> Any:
        return scales["sigma_e"] ** 2

    def contrasts(self) -> tuple[Array, float]:
        return self.within, self.within_df

    def rescaled(self, data: Evidence, scales: Scales) -> Evidence:
        variance = self.error_variance(scales)
        constant = data.constant - (self.within_df + self.seen.sum()) * np.log(variance) / 2
        return replace(data, information=data.information / variance, gram=data.gram / variance, constant=constant)

    def add_to(self, graph: "Graph") -> None:
        """The deviations from the levels' means enter through a root of their cross-products."""
        super().add_to(graph)
        values, vectors = np.linalg.eigh(self.within)
        root, sigma_e = (vectors * np.sqrt(np.maximum(values, 0))).T, graph.scales["sigma_e"]
        residual = pm.Data("within_y", root[:, -1] - root[:, :-1] @ graph.pilot.alpha)
        squares = pt.sum(pt.sqr(residual - graph.times(root[:, :-1])))
        pm.Potential("within", -pm.Data("within_df", self.within_df) * pt.log(sigma_e) - 0.5 * squares / sigma_e**2)


@dataclass(frozen=True, kw_only=True)
class Records(RecordMeans):
    """The sums, with the records behind them for `to_pymc`."""

    sample: Sample
    basis: Basis
    level: Array
    """Each record's level."""
    powers: Array | None
    areas: RecordMeans
    """The same sums by area."""

    def by_area(self, samples: Samples, effects: Effects) -> RecordMeans:
        return self.areas

    def to_pymc(self, alpha: Tensor, effect: Tensor, scales: Scales) -> None:
        mean = self.scale.shift + pt.dot(self.basis.covariates(dense(self.sample.matrix)), alpha) + effect[self.level]
        if self.powers is None:
            pm.Normal("y", mean, scales["sigma_e"], observed=self.sample.y)
            return
        pm.Potential("y", self.powers * pm.logp(pm.Normal.dist(mean, scales["sigma_e"]), self.sample.y))
        weight = np.bincount(self.level, self.powers, len(self.noise))
        surplus = weight - self.seen / self.noise
        if (surplus > 1e-9 * weight).any():  # The means count for less than their records' powers add up to.
            residual = self.scale.unit * self.y - pt.dot(self.x, alpha) - effect
            pm.Potential("selection", 0.5 * surplus * (residual / scales["sigma_e"]) ** 2)
