"""The effect that every model has: one for each area, independent of the others'."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._evidence import Coefficients, Evidence, Normal
from bayes_sae.hierarchical._part import Part, Rows, Samples, Scales, Variables
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.effects._tails import NormalTails
from bayes_sae.hierarchical.priors._parameter import FLAT_VARIANCE, Parameter

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph, Noisy

Mixture = Iterator[tuple[float, Any, Any]]
"""The weight, mean and variance of each component of a mixture of normals."""


class Absorbed(NamedTuple):
    """The posterior at one setting of the scales, once the area effects are integrated out."""

    coefficients: Coefficients
    latents: Callable[[Array, Normal], dict[str, Array]] = lambda steps, normal: {}
    """Draws what `shared` reads, for each column of steps in the coefficients."""


@dataclass(frozen=True)
class AreaEffect(Part):
    """`v_i = shared_i + own_i`. Here the shared part is 0; a subclass that links the areas supplies one."""

    count: int
    tails: NormalTails

    def parameters(self, scale: float) -> list[Parameter]:
        return [Parameter.standard_deviation("sigma_v", scale, FLAT_VARIANCE)]

    def equations(self) -> list[str]:
        return [f"v_i ~ {self.tails.law('sigma_v')}"]

    @property
    def options(self) -> list[str]:
        return self.tails.options

    @property
    def neighbours(self) -> Array | None:
        """The pairs of areas that it links."""
        return None

    def own_variance(self, scales: Scales) -> Any:
        return scales["sigma_v"] ** 2

    def shared(self, areas: Rows, samples: Samples) -> Array | float:
        return 0.0

    # Given samples.

    def given_latents(self, areas: Rows, samples: Samples) -> tuple[Any, Array]:
        """The mean and variance of some areas' effects, given all else that was sampled."""
        return self.shared(areas, samples), self.own_variance(samples.scales) / self.tails.precision(areas, samples)

    def given_others(self, areas: Rows, samples: Samples) -> Mixture:
        """The law of some areas' effects, each given only what was sampled of the other areas."""
        for weight, precision in self.tails.nodes():
            yield weight, 0.0, self.own_variance(samples.scales) / precision

    def fresh_latents(self, samples: int, rng: np.random.Generator) -> dict[str, Array]:
        """What `given_latents` reads, drawn from its prior."""
        return self.tails.fresh_latents((self.count, samples), rng)

    # Given the data in normal form.

    def rough(self) -> "AreaEffect":
        """A stand-in that is quick to absorb, for a first look at the posterior."""
        return self

    def absorb(self, data: Evidence, scales: Scales) -> Absorbed:
        """Integrate the effects out, as if they were normal."""
        return Absorbed(data.blurred(self.own_variance(scales)).closed())

    # As PyMC models.

    def to_pymc(self, scales: Scales) -> Tensor:
        return pm.Deterministic("v", scales["sigma_v"] * self._standard_pymc(scales), dims="effect_area")

    def _standard_pymc(self, scales: Scales) -> Tensor:
        return self.tails.to_pymc("z", "effect_area")

    def pymc_values(self, effect: Array, samples: Samples) -> Variables:
        """The free variables of `to_pymc` that make these effects."""
        own = effect - self.shared(slice(None), samples)
        return {"z": ("effect_area", own / np.sqrt(self.own_variance(samples.scales)))}

    def _graph_shared(self, graph: "Graph") -> Tensor:
        return 0.0

    def integrate(self, graph: "Graph", data: "Noisy") -> None:
        """Add the density of normal data from which the areas' own effects are integrated out."""
        mean = graph.at(self._graph_shared(graph), data.levels, self.count)
        variance = self.tails.graph_variance(graph, self.own_variance(graph.scales), self.count)
        total = graph.at(variance, data.levels, self.count) + data.noise
        pm.Potential("direct", -0.5 * (pt.log(total) + pt.sqr(data.residual - mean) / total))

    def sample(self, graph: "Graph", data: Evidence) -> Tensor:
        """Declare the effects, in coordinates that follow the pilot's `data`."""
        mean = self._graph_shared(graph)
        variance = self.tails.graph_variance(graph, self.own_variance(graph.scales), self.count)
        residual = graph.unnamed(data.residual) - graph.times(data.x) - mean
        own = self.tails.sample(graph, "area", variance, data.information, residual)
        return self.tails.capped(pm.Deterministic("effect", mean + own))
