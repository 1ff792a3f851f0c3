"""Area effects that are partly shared with the neighbours: the BYM2 model of Riebler and others (2016)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._evidence import Coefficients, Evidence, Normal
from bayes_sae.hierarchical._part import Rows, Samples, Scales, Variables
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.effects._area import Absorbed, AreaEffect, Mixture
from bayes_sae.hierarchical.effects._field import Field
from bayes_sae.hierarchical.effects._field_coordinates import Guide, unit_field
from bayes_sae.hierarchical.priors._distribution import Prior
from bayes_sae.hierarchical.priors._parameter import Parameter

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph


@dataclass(frozen=True)
class SpatialEffect(AreaEffect):
    """`v = sigma_v * (sqrt(spatial_share) * field + sqrt(1 - spatial_share) * e)`, where `e` has the `tails`."""

    field: Field

    def parameters(self, scale: float) -> list[Parameter]:
        share = Parameter("spatial_share", Prior("Beta", {"alpha": 1.0, "beta": 1.0}), support=(0.0, 1.0))
        return [*super().parameters(scale), share]

    def equations(self) -> list[str]:
        return [
            f"v_i = sigma_v (sqrt(spatial_share) u_i + sqrt(1 - spatial_share) e_i), e_i ~ {self.tails.law('1')}, "
            f"u ~ scaled ICAR on {len(self.field.edges):,} pairs of neighbours"
        ]

    @property
    def options(self) -> list[str]:
        return ["neighbors=", *super().options]

    @property
    def neighbours(self) -> Array:
        return self.field.edges

    def own_variance(self, scales: Scales) -> Any:
        return scales["sigma_v"] ** 2 * (1 - scales["spatial_share"])

    def field_variance(self, scales: Scales) -> Any:
        return scales["sigma_v"] ** 2 * scales["spatial_share"]

    def shared(self, areas: Rows, samples: Samples) -> Array:
        return np.sqrt(self.field_variance(samples.scales)) * samples.latents["field"][areas]

    def given_others(self, areas: Rows, samples: Samples) -> Mixture:
        spatial = self.field_variance(samples.scales)
        unit_mean, unit_variance = self.field.given_others(areas, samples.latents["field"])
        mean, variance = np.sqrt(spatial) * unit_mean, spatial * unit_variance[:, None]
        for weight, _, own in super().given_others(areas, samples):
            yield weight, mean, variance + own

    def fresh_latents(self, samples: int, rng: np.random.Generator) -> dict[str, Array]:
        return {"field": self.field.draw(samples, rng), **super().fresh_latents(samples, rng)}

    def rough(self) -> AreaEffect:
        return AreaEffect(self.count, self.tails)

    def absorb(self, data: Evidence, scales: Scales) -> Absorbed:
        data, spatial = self.tails.trusted(data).blurred(self.own_variance(scales)), self.field_variance(scales)
        given = self.field.given(spatial * data.information)
        weighted = data.information[:, None] * data.columns
        gram = data.gram + weighted.T @ (data.columns - spatial * given.solve(weighted))

        def latents(steps: Array, normal: Normal) -> dict[str, Array]:
            return {"field": given.draw(np.sqrt(spatial) * data.information[:, None] * data.residuals(steps), normal)}

        return Absorbed(Coefficients(gram, data.constant - given.log_determinant / 2), latents)

    def _standard_pymc(self, scales: Scales) -> Tensor:
        share = scales["spatial_share"]
        return pt.sqrt(1 - share) * super()._standard_pymc(scales) + pt.sqrt(share) * self._field_pymc()

    def _field_pymc(self) -> Tensor:
        """Each part's mean has a standard normal prior, and is taken off unless the part is an island."""
        field, raw = self.field, pm.Flat("field_raw", dims="effect_area")
        sizes = np.bincount(field.part)
        totals = pt.inc_subtensor(pt.zeros(len(sizes))[field.part], raw)
        gaps = raw[field.edges[:, 0]] - raw[field.edges[:, 1]]
        pm.Potential("field_prior", -0.5 * (pt.sum(field.stiffness * gaps**2) + pt.sum(totals**2 / sizes)))
        return pm.Deterministic("field", raw - (totals * (sizes > 1) / sizes)[field.part], dims="effect_area")

    def pymc_values(self, effect: Array, samples: Samples) -> Variables:
        return super().pymc_values(effect, samples) | {"field_raw": ("effect_area", 1.0 * samples.latents["field"])}

    def _graph_shared(self, graph: "Graph") -> Tensor:
        data, at = self.tails.trusted(graph.pilot.areas), graph.pilot.scales
        guide = Guide.find(self.field, data, self.field_variance(at), self.own_variance(at))
        variances = self.field_variance(graph.scales), self.own_variance(graph.scales)
        return pt.sqrt(variances[0]) * unit_field(graph, self.field, guide, *variances)
