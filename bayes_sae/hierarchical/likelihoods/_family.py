"""The interface of a law of counts with its canonical link."""

from typing import Any, ClassVar

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._part import Part
from bayes_sae.hierarchical._pymc import Tensor

FAR = 1e4
"""Stands in for an infinite linear predictor."""
REACH = 30
"""A linear predictor is kept within this, where its rate and its information must not round to a bound."""


class Family(Part):
    """A count of `k` events in a `size` of trials or exposure has the mean `size * rate(eta)`.

    Counts and sizes need not be whole, as weights make effective ones.
    """

    name: ClassVar[str]
    informative_areas: ClassVar[str]
    """What a message calls the areas whose counts bound their rates on both sides."""

    def rate(self, eta: Any) -> Array:
        raise NotImplementedError

    def link(self, rate: Any) -> Array:
        raise NotImplementedError

    def mean_rate(self, eta: Array, variance: Any) -> Array:
        """The mean of the rate when a normal effect with this variance is added."""
        raise NotImplementedError

    def variance(self, eta: Any) -> Array:
        """That of the count for a size of 1, which is also its information about `eta`."""
        raise NotImplementedError

    def smoothed(self, k: Any, size: Any) -> Array:
        """A rate near `k / size` that has a finite link."""
        raise NotImplementedError

    def room_above(self, k: Array, size: Array) -> Array:
        """How many more events there could have been."""
        raise NotImplementedError

    def log_kernel(self, k: Array, size: Array, eta: Array) -> Array:
        """The part of the log probability that depends on `eta`."""
        raise NotImplementedError

    def log_constant(self, k: Array, size: Array) -> Array:
        """The rest of it."""
        raise NotImplementedError

    def crossing(self, k: Array, size: Array, probability: Array) -> Array:
        """The `eta` at which a count above k has this probability. k may be -1 or less."""
        raise NotImplementedError

    def draw(self, size: Array, eta: Array, rng: np.random.Generator) -> Array:
        """Counts, each divided by its size."""
        raise NotImplementedError

    def draw_total(self, size: Array, eta: Array, narrowing: Array, records: Array, rng: np.random.Generator) -> Array:
        """The same for weighted totals of so many `records`, with `narrowing` times the variance of one count."""
        return self.draw(size, eta, rng)

    def graph_log_kernel(self, k: Array, size: Array, eta: Array, change: Tensor) -> Tensor:
        """`log_kernel` at `eta + change` for the sampler, up to a constant, with every array entering as `pm.Data`."""
        raise NotImplementedError

    def observe(self, k: Array, size: Array, eta: Tensor) -> None:
        """Declare the counts as `events` in plain PyMC."""
        raise NotImplementedError

    def pymc_rate(self, eta: Tensor, variance: Tensor) -> Tensor:
        """`mean_rate` in plain PyMC."""
        raise NotImplementedError
