"""The effects of a term such as `(1|region)`: coefficients of 0/1 columns, which share a normal prior.

As coefficients they reach the areas as any covariate does, through the columns' means or cells in the population.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._evidence import Evidence
from bayes_sae.hierarchical._part import Part, Samples, Scales, Variables
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.effects._tails import NormalTails
from bayes_sae.hierarchical.priors._parameter import Parameter

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph


@dataclass(frozen=True)
class GroupEffect(Part):
    name: str
    labels: list[str]
    first: int
    """Where its columns begin in `alpha`."""

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + len(self.labels))

    @property
    def symbol(self) -> str:
        return f"u_{self.name}"

    @property
    def dimension(self) -> str:
        return f"effect_{self.name}_level"

    @property
    def _sigma(self) -> str:
        return f"sigma_{self.name}"

    def parameters(self, scale: float) -> list[Parameter]:
        return [Parameter.standard_deviation(self._sigma, scale)]

    def equations(self) -> list[str]:
        return [f"{self.symbol} ~ Normal(0, {self._sigma}), for {len(self.labels):,} levels"]

    @property
    def options(self) -> list[str]:
        return [f"(1|{self.name})"]

    def draw(self, scales: Scales, rng: np.random.Generator) -> Array:
        """From the prior, as samples by levels."""
        sigma = scales[self._sigma][:, None]
        return sigma * rng.standard_normal((len(sigma), len(self.labels)))

    def with_prior(self, data: Evidence, alpha: Array, scales: Scales) -> Evidence:
        """Data about the coefficients `alpha`, with these effects' prior added."""
        sigma, gram, own = scales[self._sigma], data.gram.copy(), np.arange(len(alpha))[self.columns]
        gram[own, own] += 1 / sigma**2
        gram[own, -1] = gram[-1, own] = gram[own, -1] - alpha[own] / sigma**2
        gram[-1, -1] += alpha[own] @ alpha[own] / sigma**2
        return replace(data, gram=gram, constant=data.constant - len(own) * np.log(sigma))

    def sample(self, graph: "Graph", earlier: list[Tensor], start: int) -> Tensor:
        """Declare the effects, and return their part of the graph's `z`, which begins at `start` after the `earlier`.

        Along the axes that `in_sampling_order` chose, the pilot makes the effects independent given the earlier ones.
        So each can follow its conditional mean and spread as sigma changes, as an area's effect does.
        """
        rows, count = graph.pilot.root[self.columns], len(self.labels)
        sd = np.linalg.norm(rows[:, start : start + count], axis=0)
        axes = rows[:, start : start + count] / sd
        mean = graph.unnamed(graph.pilot.alpha[self.columns] @ axes)
        if earlier:
            mean = mean + graph.unnamed(axes.T @ rows[:, :start]) @ pt.concatenate(earlier)
        information = np.maximum(sd**-2, (1 + 1e-6) / graph.pilot.scales[self._sigma] ** 2)
        information -= 1 / graph.pilot.scales[self._sigma] ** 2
        residual = mean * graph.unnamed(1 / (information * sd**2))  # Undoes the pilot's shrinkage.
        effect = NormalTails().sample(
            graph, f"group{len(earlier)}", graph.scales[self._sigma] ** 2, information, residual
        )
        return (effect - mean) * graph.unnamed(1 / sd)

    def to_pymc(self, scales: Scales) -> Tensor:
        z = pm.Normal(f"z_{self.name}", dims=self.dimension)
        return pm.Deterministic(self.symbol, scales[self._sigma] * z, dims=self.dimension)

    def pymc_values(self, samples: Samples, unit: float) -> Variables:
        """The free variable of `to_pymc`, and the effects themselves in the data's units."""
        effects = samples.alpha[:, self.columns].T
        return {
            f"z_{self.name}": (self.dimension, effects / samples.scales[self._sigma]),
            self.symbol: (self.dimension, unit * effects),
        }


def coarse_to_fine(groups: tuple[GroupEffect, ...]) -> list[GroupEffect]:
    """The order in which groups are sampled, which puts each before any that is nested in it."""
    return sorted(groups, key=lambda group: len(group.labels))


def in_sampling_order(root: Array, groups: tuple[GroupEffect, ...]) -> Array:
    """Another root of the coefficients' covariance, whose columns serve each group in turn and then the covariates.

    A group's effects depend only on its own columns and the earlier groups', and its own columns are orthogonal.
    """
    if not groups:
        return root
    places = np.arange(len(root))
    blocks = [*(places[group.columns] for group in coarse_to_fine(groups)), places[: groups[0].first]]
    root = root @ np.linalg.qr(root[np.concatenate(blocks)].T)[0]
    start = 0
    for block in blocks:
        own = slice(start, start + len(block))
        root[block, own.stop :] = 0
        root[:, own] = root[:, own] @ np.linalg.svd(root[block, own])[2].T
        start = own.stop
    return root
