"""The effect of a sampling cluster. An area's target averages over new clusters, so none of these is kept."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayes_sae._arrays import Array, membership
from bayes_sae.hierarchical._evidence import Evidence, Normal
from bayes_sae.hierarchical._part import Rows, Samples, Scales
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.effects._inner import InnerEffect
from bayes_sae.hierarchical.effects._tails import NormalTails
from bayes_sae.hierarchical.priors._parameter import Parameter

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph, Noisy


@dataclass(frozen=True)
class ClusterEffect(InnerEffect):
    concentration: Array
    """For each row of the summary, the sum of its clusters' squared shares of its direct estimate."""

    symbol = "c_ik"
    moves_target = False

    def parameters(self, scale: float) -> list[Parameter]:
        return [Parameter.standard_deviation("sigma_cluster", scale)]

    def equations(self) -> list[str]:
        return [f"c_ik ~ Normal(0, sigma_cluster), for {len(self.parent):,} clusters; theta_i averages over new ones"]

    @property
    def options(self) -> list[str]:
        return ["cluster="]

    def by_area(self) -> Self:
        return replace(self, parent=self.parent[:0])

    def spread(self, scales: Scales) -> Any:
        return scales["sigma_cluster"] ** 2

    def noise(self, rows: Rows, samples: Samples) -> Array:
        return self.concentration[rows, None] * self.spread(samples.scales)

    def absorb(self, data: Evidence, scales: Scales) -> Evidence:
        return data.blurred(self.spread(scales)).pooled(self.parent, self.parents)

    def conditional(self, data: Evidence, residuals: Array, scales: Scales, normal: Normal) -> Array:
        return data.effects(residuals, self.spread(scales), normal)

    def integrate(self, graph: "Graph", data: "Noisy") -> "Noisy":
        levels, parent = np.unique(self.parent[data.levels], return_inverse=True)
        total, weight = graph.matrix("clusters", membership(parent)).times, 1 / (data.noise + self.spread(graph.scales))
        pm.Potential("cluster_means", 0.5 * (pt.log(weight) - weight * data.residual**2))
        return data.pooled("cluster_totals", levels, total(weight), total(weight * data.residual))

    def sample(self, graph: "Graph", data: Evidence, outer: Tensor) -> Tensor:
        residual = graph.unnamed(data.residual) - graph.times(data.x) - outer
        return NormalTails().sample(graph, "cluster", self.spread(graph.scales), data.information, residual)

    def to_pymc(self, scales: Scales) -> Tensor:
        pm.modelcontext(None).add_coord("effect_cluster", np.arange(len(self.parent)))
        return scales["sigma_cluster"] * pm.Normal("cluster_z", dims="effect_cluster")
