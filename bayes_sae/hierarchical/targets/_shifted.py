"""The target under `selection="common"`: the population's mean lies a common distance from what the sample shows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.data._areas import Areas
from bayes_sae.hierarchical._part import Rows, Samples, Scales, Variables
from bayes_sae.hierarchical._pymc import Tensor, pm
from bayes_sae.hierarchical.targets._linear import PopulationMean


@dataclass(frozen=True, kw_only=True)
class ShiftedMean(PopulationMean):
    """The shift is normal, on the working scale. Each sample has one value of it, so it does not average out."""

    shift: float
    shift_se: float
    direct: Array
    """The weighted direct estimates. The likelihood's are unweighted."""
    direct_se: Array

    @cached_property
    def _unshifted(self) -> PopulationMean:
        return PopulationMean(
            scale=self.scale, census=self.census, population=self.population, predicted=self.predicted
        )

    @cached_property
    def _reach(self) -> Array:
        """The share of the shift that each area gets, as a column.

        Once half an area is sampled, its chances of selection have ever less room to differ, and a census has none.
        """
        return np.minimum(2 * self.population.unseen, 1)[:, None]

    def _moves(self, rows: Rows, score: Any) -> Any:
        """What the shift adds at its standard scores, in the data's units."""
        return self.scale.unit * self._reach[rows] * (self.shift + self.shift_se * score)

    def form(self, rows: Rows) -> tuple[Array, Array, Array]:
        known, x, share = super().form(rows)
        return known + self._reach[rows] * self.shift, x, share

    def error_variance(self, rows: Rows, products: Any, spread: Any, scales: Scales) -> Any:
        return super().error_variance(rows, products, spread, scales) + (self._reach[rows] * self.shift_se) ** 2

    def with_shared(self, samples: Samples, rng: np.random.Generator) -> Samples:
        return samples.with_latents({"z_shift": rng.standard_normal((1, len(samples)))})

    def draw(self, rows: slice, effect: Array, spread: Any, samples: Samples, rng: np.random.Generator) -> Array:
        return self._unshifted.draw(rows, effect, spread, samples, rng) + self._moves(rows, samples.latents["z_shift"])

    def reported(self, areas: Areas) -> Areas:
        return replace(areas, direct=self.direct, direct_se=self.direct_se)

    def to_pymc(self, alpha: Tensor, effect: Tensor, spread: Tensor, scales: Scales) -> Tensor:
        moves = self._moves(slice(self.predicted), pm.Normal("z_shift", dims="effect_shared"))
        return self._unshifted.to_pymc(alpha, effect, spread, scales) + moves[:, 0]

    def pymc_values(self, theta: Array, effect: Array, spread: Any, samples: Samples) -> Variables:
        score = samples.latents["z_shift"]
        unshifted = theta - self._moves(slice(self.predicted), score)
        return self._unshifted.pymc_values(unshifted, effect, spread, samples) | {"z_shift": ("effect_shared", score)}
