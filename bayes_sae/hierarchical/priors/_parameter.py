"""A parameter other than a coefficient, as the part that owns it declares it."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError
from bayes_sae.hierarchical.priors._distribution import Prior

FLAT_VARIANCE = Prior.power(1)
"""The prior on a standard deviation that is uniform on its square."""


@dataclass(frozen=True)
class Parameter:
    """The prior and the support are in the data's units, of which `unit` make one on the working scale."""

    name: str
    prior: Prior
    unit: float = 1.0
    support: tuple[float, float] = (0.0, math.inf)
    flat: Prior | None = None
    """What `priors="flat"` gives it, if that is not its default."""

    @classmethod
    def standard_deviation(cls, name: str, scale: float, flat: Prior | None = None) -> Self:
        """That of an effect. The gamma prior keeps it off 0, and has the response's own spread as its mean."""
        return cls(name, Prior("Gamma", {"alpha": 2.0, "beta": 2 / scale}), scale, flat=flat)

    def flattened(self) -> Self:
        return replace(self, prior=self.flat or self.prior)

    def with_prior(self, given: Any) -> Self:
        """With the caller's prior, if that suits its range."""
        if isinstance(given, str) and given == "flat" and self.flat == FLAT_VARIANCE:
            return self.flattened()
        prior = Prior.read(given, self.name)
        if prior.support[0] < self.support[0] or prior.support[1] > self.support[1]:
            example = "HalfNormal(1)" if math.isinf(self.support[1]) else "Beta(2, 2)"
            raise DataError(
                f"The prior {prior} allows values that {self.name} cannot take. Try one such as preliz.{example}."
            )
        if math.isinf(prior.support[0]) and math.isfinite(prior.support[1]):
            raise DataError(f"The prior {prior} on {self.name} has an upper limit alone. Give it a lower one too.")
        return replace(self, prior=prior)

    def from_axis(self, u: Any) -> Array:
        """The working-scale value at a point of the unbounded axis on which it is sampled and integrated."""
        return self.prior.from_axis(u) / self.unit
