"""A model and its data, put together from parts: all that an engine, a check or a saved file needs."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.data._areas import Areas
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical.effects._area import Mixture
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.likelihoods._likelihood import DirectModel, Likelihood
from bayes_sae.hierarchical.priors._priors import Priors
from bayes_sae.hierarchical.targets._target import Target

Data = TypeVar("Data", bound=Likelihood | DirectModel, covariant=True)


@dataclass(frozen=True, kw_only=True)
class Problem(Generic[Data]):
    """`areas` has first the `predicted` ones, then any that are only in the sample."""

    areas: Areas
    predicted: int
    basis: Basis
    priors: Priors
    likelihood: Data
    effects: Effects
    target: Target

    @property
    def reported(self) -> Areas:
        """The predicted areas, as a result shows them."""
        return self.target.reported(self.areas).take(slice(self.predicted))

    @property
    def options(self) -> list[str]:
        """The constructor's options that take it beyond the plain model."""
        return self.effects.options + self.likelihood.options


def fitted(problem: Problem[Likelihood], samples: Samples) -> "FittedProblem":
    """What a fit keeps of a problem."""
    return FittedProblem(
        areas=problem.areas,
        predicted=problem.predicted,
        basis=problem.basis,
        priors=problem.priors,
        likelihood=problem.likelihood.by_area(samples, problem.effects),
        effects=problem.effects.by_area(),
        target=problem.target,
    )


@dataclass(frozen=True, kw_only=True)
class FittedProblem(Problem[DirectModel]):
    """The data are one direct estimate an area. Methods take some areas and samples, and return areas by samples."""

    def _given_others(self, rows: Array, samples: Samples) -> Mixture:
        shift, change = self.likelihood.error_given_others(rows, self.effects, samples)
        for weight, mean, variance in self.effects.given_others(rows, samples):
            yield weight, mean + shift, variance + change

    def log_likelihood(self, rows: Array, samples: Samples) -> Array:
        """The log density of direct estimates, with each area's own effect integrated out."""
        total = np.array(-np.inf)
        for weight, mean, variance in self._given_others(rows, samples):
            total = np.logaddexp(total, np.log(weight) + self.likelihood.log_density(rows, mean, variance, samples))
        return total

    def log_likelihood_given(self, rows: Array, effect: Array, samples: Samples) -> Array:
        """The same, given the effects."""
        return self.likelihood.log_density(rows, effect, self.effects.noise(rows, samples) + 1e-16, samples)

    def lower_tail(self, rows: Array, samples: Samples) -> Array:
        """The chance of a lower direct estimate, with each area's own effect integrated out."""
        nodes = self._given_others(rows, samples)
        return np.asarray(sum(w * self.likelihood.lower_tail(rows, mean, v, samples) for w, mean, v in nodes))

    def replicate(self, rows: Array, effect: Array, samples: Samples, rng: np.random.Generator) -> Array:
        """The direct estimates of another survey, on the working scale, given the areas' effects."""
        if np.any(noise := self.effects.noise(rows, samples)):
            effect = effect + np.sqrt(noise) * rng.standard_normal(effect.shape)
        return self.likelihood.replicate(rows, effect, samples, rng)

    def moments(self, rows: Array, mean: Any, variance: Any, samples: Samples) -> tuple[Array, Array]:
        """The direct estimates' mean and variance, where the areas' effects have that mean and variance.

        The effects are taken one standard deviation either way, which is exact for a linear model.
        """
        sd = np.sqrt(variance + self.effects.noise(rows, samples))
        if not np.any(sd):
            return self.likelihood.moments(rows, mean, samples)
        (low, low_noise), (high, high_noise) = (self.likelihood.moments(rows, mean + s * sd, samples) for s in (-1, 1))
        return (low + high) / 2, (low_noise + high_noise) / 2 + (high - low) ** 2 / 4
