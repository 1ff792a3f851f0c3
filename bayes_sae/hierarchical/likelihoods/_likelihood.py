"""The two things that a likelihood can be asked: to be fitted by an engine, and to be held against direct estimates."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.data._areas import Areas
from bayes_sae.hierarchical._evidence import Evidence
from bayes_sae.hierarchical._part import Part, Rows, Samples, Scales, Variables
from bayes_sae.hierarchical._pymc import Tensor
from bayes_sae.hierarchical.effects._effects import Effects

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph


class Likelihood(Part):
    """The data of a model that is to be fitted. Its levels are those of the innermost effect."""

    stride = np.inf
    """How far the linear predictor may move before `linearised` has to be asked again."""

    def first_guess(self) -> Array:
        """Coefficients to start from."""
        raise NotImplementedError

    def linearised(self, alpha: Array, effect: Array) -> Evidence:
        """The data in normal form near these coefficients and effects, with its own parameters at 1."""
        raise NotImplementedError

    def rescaled(self, data: Evidence, scales: Scales) -> Evidence:
        """The same at other values of its own parameters."""
        return data

    def firmness(self) -> tuple[Array, Array] | None:
        """How much each level's data resist a far lower value, and a far higher one. None if that is without limit."""
        return None

    def obstacles(self, effects: Effects) -> list[str]:
        """The options, its own or the effects', that leave more to sample than an exact fit can integrate."""
        return self.options + effects.options

    def add_to(self, graph: "Graph") -> None:
        """Give the sampler its density, and have the effects either sampled or integrated out."""
        raise NotImplementedError

    def completed(self, samples: Samples, effects: Effects, rng: np.random.Generator) -> Samples:
        """The sampler's draws, with any effects that were integrated out and that a fit must hold."""
        return samples

    def by_area(self, samples: Samples, effects: Effects) -> "DirectModel":
        """What a fit keeps of it: nothing finer than the rows of the summary."""
        raise NotImplementedError

    def to_pymc(self, alpha: Tensor, effect: Tensor, scales: Scales) -> None:
        """Declare the observed data in plain PyMC. The arguments are in the data's units."""
        raise NotImplementedError


class DirectModel(Part):
    """How each area's direct estimate arises. Methods take some rows and samples, and return rows by samples."""

    y: Array
    """Each direct estimate on the working scale, or 0 if there is none."""

    def draw_effects(self, rows: Rows, effects: Effects, samples: Samples, rng: np.random.Generator) -> Array:
        """The total of the effects, from their posterior."""
        return effects.fitted(rows, samples)

    def error_given_others(self, rows: Array, effects: Effects, samples: Samples) -> tuple[Any, Any]:
        """What the other rows' errors change in these rows' own: its mean, and its variance."""
        return 0.0, 0.0

    def fresh_errors(self, samples: Samples, rng: np.random.Generator) -> Samples:
        """With whatever `replicate` needs that has to be drawn for all the rows together."""
        return samples

    def moments(self, rows: Rows, effect: Any, samples: Samples) -> tuple[Array, Array]:
        """The mean and variance of `y`, given the effects."""
        raise NotImplementedError

    def replicate(self, rows: Rows, effect: Array, samples: Samples, rng: np.random.Generator) -> Array:
        """Another `y`, given the effects."""
        raise NotImplementedError

    def log_density(self, rows: Array, mean: Any, variance: Any, samples: Samples) -> Array:
        """That of the direct estimates on their original scale, where the effects are normal."""
        raise NotImplementedError

    def lower_tail(self, rows: Array, mean: Any, variance: Any, samples: Samples) -> Array:
        """The chance of a lower direct estimate, where the effects are normal."""
        raise NotImplementedError

    def to_original(self, y: Array) -> Array:
        """Values of `y` on the original scale."""
        raise NotImplementedError

    def measure(self, areas: Areas) -> tuple[str, Array]:
        """What `log_density` is of, in words, and a figure for each area that a comparable model must share."""
        raise NotImplementedError

    def pymc_values(self, samples: Samples) -> Variables:
        """The free variables that the likelihood declares in `to_pymc`."""
        return {}
