"""A model with its data reduced to one row an area: all that a posterior, its checks and a saved file need."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.data._areas import Areas
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.hierarchical._effects import Effects, Samples
from bayes_sae.hierarchical._priors import Priors

Rows = Any
"""A slice of areas, or an array of their positions."""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Arrays run over `areas`: first the `predicted` ones, then any that are only in the sample.

    Methods take some rows and a set of samples, and return areas by samples.
    """

    areas: Areas
    predicted: int
    basis: Basis
    priors: Priors
    effects: Effects = Effects()
    y: Array
    """Each area's direct estimate on the working scale, or 0 if it has none."""
    x: Array
    """The working covariates of that estimate."""
    records: Array | None = None
    """How many records each area has, if the data were records."""

    def draw_effects(self, rows: Rows, samples: Samples, rng: np.random.Generator) -> Array:
        """The area effects from their posterior."""
        raise NotImplementedError

    def draw_areas(self, rows: Rows, effect: Array, samples: Samples, rng: np.random.Generator) -> Array:
        """The areas' true values on the original scale."""
        raise NotImplementedError

    def moments(self, rows: Rows, effect: Array, samples: Samples) -> tuple[Array, Array]:
        """The mean and variance of `y`, given the effects."""
        raise NotImplementedError

    def replicate(self, rows: Rows, effect: Array, samples: Samples, rng: np.random.Generator) -> Array:
        """Another `y`, given the effects."""
        raise NotImplementedError

    def predictive(self, rows: Array, mean: Any, variance: Array, samples: Samples, tail: bool) -> Array:
        """For normal effects, the direct estimates' log density, or with `tail` the chance of a lower one."""
        raise NotImplementedError

    def to_original(self, y: Array) -> Array:
        """Values of `y` on the original scale."""
        raise NotImplementedError

    def mend_errors(self, se: Array, samples: Samples) -> Array:
        """The areas' standard deviations, given those of their draws."""
        return se

    def fresh_effects(self, rows: Rows, samples: Samples, rng: np.random.Generator) -> Array:
        """The area effects from their prior, given the latent values in `samples`."""
        mean, variance = self.effects.given_latents(rows, samples)
        return mean + np.sqrt(variance) * rng.standard_normal((len(self.y[rows]), len(samples["alpha"])))

    def log_likelihood(self, rows: Array, samples: Samples) -> Array:
        """The log density of direct estimates, with each area's own effect integrated out."""
        total = np.array(-np.inf)
        for weight, mean, variance in self.effects.given_other_areas(rows, samples):
            total = np.logaddexp(total, np.log(weight) + self.predictive(rows, mean, variance, samples, False))
        return total

    def lower_tail(self, rows: Array, samples: Samples) -> Array:
        """The chance of a lower direct estimate, with each area's own effect integrated out."""
        nodes = self.effects.given_other_areas(rows, samples)
        return np.asarray(sum(w * self.predictive(rows, mean, variance, samples, True) for w, mean, variance in nodes))
