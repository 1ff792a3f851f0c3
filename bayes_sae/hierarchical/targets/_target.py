"""The interface of a target, and the one that a saved file leaves when the real one cannot be saved."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.data._areas import Areas
from bayes_sae.hierarchical._part import Part, Rows, Samples, Scales, Variables
from bayes_sae.hierarchical._pymc import Tensor

if TYPE_CHECKING:
    from bayes_sae.hierarchical.targets._linear import LinearTarget


class Target(Part):
    """An area's true value, on the original scale.

    `effect` is the total of the areas' effects, as areas by samples. `spread` is the variance of any effect that
    differs among an area's own units, and so has to be averaged over.
    """

    def draw(self, rows: slice, effect: Array, spread: Any, samples: Samples, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def with_shared(self, samples: Samples, rng: np.random.Generator) -> Samples:
        """With whatever `draw` and `pymc_values` need that has to be drawn once for all the areas."""
        return samples

    @property
    def linear(self) -> "LinearTarget | None":
        """Its form as a normal variable given the scales, if it has one. Without it, tables come from the draws."""
        return None

    def reported(self, areas: Areas) -> Areas:
        """The problem's areas, with direct estimates of this target where the likelihood's are of something else."""
        return areas

    def standard_errors(self, rows: Rows, mean: Array, variance: Array, spread: Any, samples: Samples) -> Array | None:
        """The areas' posterior standard deviations from their effects' moments in each sample, if that is enough."""
        return None

    def to_pymc(self, alpha: Tensor, effect: Tensor, spread: Tensor, scales: Scales) -> Tensor:
        """The predicted areas' values in plain PyMC. The arguments are in the data's units."""
        raise NotImplementedError

    def pymc_values(self, theta: Array, effect: Array, spread: Any, samples: Samples) -> Variables:
        """The free variables of `to_pymc` that make these draws."""
        return {}

    def for_saving(self) -> "Target | None":
        """Itself, or None if it describes anything finer than an area."""
        return self


@dataclass(frozen=True)
class SavedDraws(Target):
    values: Array

    def draw(self, rows: slice, effect: Array, spread: Any, samples: Samples, rng: np.random.Generator) -> Array:
        return self.values[rows]

    def for_saving(self) -> None:
        return None
