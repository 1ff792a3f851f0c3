"""The law of an area's own effect: normal, or Student-t.

A Student-t variable is a normal one divided by the root of a gamma precision. Given those precisions the model is the
plain one, with a variance for each area.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr

from bayes_sae._arrays import Array, round_logs
from bayes_sae.hierarchical._evidence import Evidence
from bayes_sae.hierarchical._part import Part, Rows, Samples
from bayes_sae.hierarchical._pymc import Tensor, pm, pt

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph

_LARGEST_EXPONENT = 600


@dataclass(frozen=True)
class NormalTails(Part):
    @property
    def finite_moments(self) -> float:
        """Moments of a lower order than this exist."""
        return np.inf

    @property
    def inflation(self) -> float:
        """The variance, for a scale of 1."""
        return 1.0

    def law(self, scale: str) -> str:
        return f"Normal(0, {scale})"

    def precision(self, areas: Rows, samples: Samples) -> Array | float:
        """The sampled precisions of some areas."""
        return 1.0

    def nodes(self) -> Iterator[tuple[float, Any]]:
        """Weights and precisions that integrate over the precision's prior."""
        yield 1.0, 1.0

    def fresh_latents(self, shape: tuple[int, int], rng: np.random.Generator) -> dict[str, Array]:
        return {}

    def trusted(self, data: Evidence) -> Evidence:
        """The data as a pilot that takes the effects for normal should see them."""
        return data

    def to_pymc(self, name: str, dims: str) -> Tensor:
        return pm.Normal(name, dims=dims)

    def graph_variance(self, graph: "Graph", variance: Tensor, count: int) -> Tensor:
        """Each area's variance given its precision, which is declared here."""
        return variance

    def sample(self, graph: "Graph", name: str, variance: Tensor, information: Array, residual: Tensor) -> Tensor:
        """Declare independent effects of this variance, where the pilot says `residual ~ N(., 1 / information)`.

        Each is a standard score about its conditional mean under those data. Centred effects suit levels with much data
        and non-centred ones suit those with little; these coordinates suit both.
        """
        rounded = round_logs(information, 16)
        known = graph.unnamed(rounded)
        kept = 1 / (1 + variance * known)  # The share of the variance that the data leave.
        score = graph.free(f"{name}_z", len(rounded), 1.5)
        gap, jacobian = self._gap(graph, score, pt.sqrt(kept), variance, rounded)
        standard = pt.sqrt(variance) * kept * known * residual + gap
        pm.Potential(f"{name}_prior", -0.5 * pt.sqr(standard))
        pm.Potential(f"{name}_jacobian", jacobian)
        return pt.sqrt(variance) * standard

    def _gap(
        self, graph: "Graph", score: Tensor, width: Tensor, variance: Tensor, information: Array
    ) -> tuple[Tensor, Tensor]:
        """`width * score`, and the log of its slope. The information is rounded, so few logs are needed."""
        levels, repeats = np.unique(information, return_counts=True)
        return width * score, -0.5 * graph.unnamed(1.0 * repeats) * pt.log1p(variance * graph.unnamed(levels))

    def capped(self, effect: Tensor) -> Tensor:
        """Effects that are safe to exponentiate."""
        return effect


@dataclass(frozen=True)
class StudentTails(NormalTails):
    nu: float

    @property
    def options(self) -> list[str]:
        return ["effects='student-t'"]

    @property
    def finite_moments(self) -> float:
        return self.nu

    @property
    def inflation(self) -> float:
        return self.nu / (self.nu - 2) if self.nu > 2 else np.inf

    def law(self, scale: str) -> str:
        return f"StudentT({self.nu:g}, 0, {scale})"

    def precision(self, areas: Rows, samples: Samples) -> Array:
        return samples.latents["effect_precision"][areas]

    def nodes(self) -> Iterator[tuple[float, Any]]:
        return precision_nodes(self.nu)

    def fresh_latents(self, shape: tuple[int, int], rng: np.random.Generator) -> dict[str, Array]:
        return {"effect_precision": rng.standard_gamma(self.nu / 2, shape, np.float32) / (self.nu / 2)}

    def trusted(self, data: Evidence) -> Evidence:
        return data.without_outliers()

    def to_pymc(self, name: str, dims: str) -> Tensor:
        return pm.StudentT(name, self.nu, dims=dims)

    def graph_variance(self, graph: "Graph", variance: Tensor, count: int) -> Tensor:
        return variance / graph.precisions("effect_precision", np.full(count, self.nu))

    def _gap(
        self, graph: "Graph", score: Tensor, width: Tensor, variance: Tensor, information: Array
    ) -> tuple[Tensor, Tensor]:
        """The gap is stretched on the side where an area's data say less.

        A count of 0 puts no floor under its area, so a heavy-tailed effect reaches as far down as its prior does.
        """
        below, above = graph.pilot.firmness
        side = pm.Data("open_side", np.where(below < above, -2.0, 2.0))  # Its size sets how sharp the bend is.
        least = np.minimum(information, 1 / (1 / np.maximum(below, 1e-300) + 1 / np.maximum(above, 1e-300)))
        extra = 1 / pt.sqrt(1 + variance * pm.Data("open_information", least)) - width
        gap = width * score + extra * pt.softplus(side * score) / side
        return gap, pt.log(width + extra * pt.sigmoid(side * score))

    def capped(self, effect: Tensor) -> Tensor:
        return pt.minimum(effect, _LARGEST_EXPONENT)


def precision_nodes(df: Array | float) -> Iterator[tuple[float, Any]]:
    """Weights and nodes that integrate over a precision that is chi-square over its degrees of freedom.

    The nodes are quantiles at evenly spaced normal scores, and reach furthest toward 0, where outliers are explained.
    """
    scores = np.arange(-6.6, 4.3, 0.6)
    weights = np.exp(-(scores**2) / 2)
    for score, weight in zip(scores, weights / weights.sum(), strict=True):
        yield weight, (gammaincinv if score < 0 else gammainccinv)(df / 2, ndtr(-abs(score))) / (df / 2)
