"""The rows of a sample one by one, with their law given the linear predictor, for the checks on the records."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.surveys._records import scale_weights
from bayes_sae.data.surveys._survey import Survey
from bayes_sae.hierarchical._part import Scales
from bayes_sae.hierarchical.likelihoods._family import REACH, Family


@dataclass(frozen=True)
class Observations:
    """The linear predictor `eta` is on the working scale."""

    survey: Survey
    y: Array
    """Each row's response, or its events over its size."""
    weight: Array
    """The power to which its likelihood is raised."""
    size: Array
    """Its trials or exposure, or 1."""

    is_normal: ClassVar[bool]
    """Whether the model says that the residuals are normal. If not, the mean fixes their variance."""

    def mean(self, eta: Array, variance: Any) -> Array:
        """That of `y`, where a normal variable of this variance is added to `eta`."""
        raise NotImplementedError

    def slope(self, eta: Array, variance: Any) -> Array:
        """That of `mean` in `eta`."""
        raise NotImplementedError

    def information(self, slope: Array, scales: Scales) -> Array:
        """What each row says of its `eta`, before it is weighted."""
        raise NotImplementedError

    def errors(self, eta: Array, count: int, rng: np.random.Generator) -> Array:
        """So many draws of each row's error, with a mean of 0 and a variance of 1, as draws by rows."""
        raise NotImplementedError

    def other_scale(self, lower: bool) -> str:
        """Advice on a transform, where the residuals ask for a `lower` power of the response or a higher one."""
        return ""


@dataclass(frozen=True)
class Amounts(Observations):
    """A numeric response, after its `transform`."""

    basis: Basis
    transform: str | None

    is_normal = True

    @classmethod
    def of(cls, survey: Survey, powers: Array | None, basis: Basis, transform: str | None) -> Self:
        ones = np.ones(len(survey.sample.y))
        return cls(survey, survey.sample.y, ones if powers is None else powers, ones, basis, transform)

    def mean(self, eta: Array, variance: Any) -> Array:
        return self.basis.shift + self.basis.scale * eta

    def slope(self, eta: Array, variance: Any) -> Array:
        return np.full(len(eta), self.basis.scale)

    def information(self, slope: Array, scales: Scales) -> Array:
        return np.ones(len(slope)) / scales["sigma_e"] ** 2

    def errors(self, eta: Array, count: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((count, len(eta)))

    def other_scale(self, lower: bool) -> str:
        if len(np.unique(self.y)) == 2:
            return "The response has two values, so use LogitNormal."
        if self.transform is not None:
            others = [f"'{name}'" for name in ("log-shift", "box-cox") if name != self.transform]
            return f"Try transform={' or '.join(others)} in place of '{self.transform}'."
        if self.y.min() > 0:
            return "Try transform='log' or 'box-cox'." if lower else "Try transform='box-cox'."
        return "Try transform='log-shift'." if lower else "Try transform='box-cox', with a shift=."


@dataclass(frozen=True)
class Events(Observations):
    """Counts, of which a yes/no answer is one."""

    family: Family

    is_normal = False

    @classmethod
    def of(cls, survey: Survey, size: Array, family: Family) -> Self:
        sample = survey.sample
        weight = np.ones(len(size)) if sample.weights is None else scale_weights(sample.weights, sample.codes, size)
        return cls(survey, sample.y / size, weight, size, family)

    def mean(self, eta: Array, variance: Any) -> Array:
        return self.family.mean_rate(eta, variance)

    def slope(self, eta: Array, variance: Any) -> Array:
        """The mean variance of a count of size 1, by the Gauss-Hermite rule of three nodes."""
        nodes = eta + np.sqrt(3 * variance) * np.array([[-1], [0], [1]])
        return np.array([1, 4, 1]) / 6 @ self.family.variance(nodes.clip(-REACH, REACH))

    def information(self, slope: Array, scales: Scales) -> Array:
        return self.size * slope

    def errors(self, eta: Array, count: int, rng: np.random.Generator) -> Array:
        family, eta = self.family, eta.clip(-REACH, REACH)
        drawn = family.draw(self.size, np.broadcast_to(eta, (count, len(eta))), rng)
        return (drawn - family.rate(eta)) * np.sqrt(self.size / family.variance(eta))
