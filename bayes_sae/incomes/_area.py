"""Two ways to draw the incomes of one area's census: household by household, or as counts in narrow classes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from bayes_sae._arrays import Array
from bayes_sae.data._transforms import IncomeScale
from bayes_sae.incomes._measures import Incomes

_FARTHEST = 6.0
"""Standard deviations of a residual."""
_MOST_CLASSES = 400
_NEGLIGIBLE = 1e-5
"""The expected households of a class that is left out."""


@dataclass(frozen=True)
class AreaModel:
    """In draw d, a household of bin b has the transformed income `effect[d] + x[b] @ coefficients[d] + error`.

    The error is normal, of variance `residual[d] + variance[b] + mixing[b] * hidden[d]`.
    """

    scale: IncomeScale
    households: Array
    persons: Array
    x: Array
    variance: Array
    mixing: Array
    coefficients: Array
    effect: Array
    residual: Array
    hidden: Array

    def split(self, columns: Array) -> list[Self]:
        """One part for each combination of some 0/1 columns."""
        if not len(columns):
            return [self]
        part = np.unique(self.x[:, columns] > 0.5, axis=0, return_inverse=True)[1].ravel()
        of_bins = ("households", "persons", "x", "variance", "mixing")
        return [
            replace(self, **{name: getattr(self, name)[part == i] for name in of_bins}) for i in range(part.max() + 1)
        ]

    def means(self, draws: slice) -> Array:
        """Draws by bins."""
        return self.effect[draws, None] + self.coefficients[draws] @ self.x.T

    def sds(self, draws: slice) -> Array:
        return np.sqrt(
            self.residual[draws, None] + np.maximum(self.variance + self.mixing * self.hidden[draws, None], 0)
        )


class Households:
    """Every household has its own error."""

    def __init__(self, model: AreaModel) -> None:
        self._model = model
        self._counts = np.diff(np.rint(np.cumsum(model.households)), prepend=0).astype(int)
        if not self._counts.any():
            self._counts[model.households.argmax()] = 1
        self._persons = np.repeat(model.persons / model.households, self._counts)
        self.entries = len(self._persons)

    def draw(self, draws: slice, rng: np.random.Generator) -> Incomes:
        means, sds = (np.repeat(of(draws), self._counts, axis=1) for of in (self._model.means, self._model.sds))
        return Incomes.in_order(self._model.scale.back(means + sds * rng.standard_normal(means.shape)), self._persons)


class Classes:
    """The cost does not grow with the households. At the mean parameters, their range is cut into narrow classes.

    In each draw a class moves with the mean covariates and mean error of its members. Its number of persons is drawn
    with the mean and covariance that it has in a census of these very households.
    """

    def __init__(self, model: AreaModel) -> None:
        self._model, shares = model, model.persons / model.persons.sum()
        mean = model.x @ model.coefficients.mean(axis=0)
        sd = np.sqrt(model.residual.mean() + model.variance)
        chance, first, second = _normal_parts(_edges(mean, sd, shares), mean, sd)
        used = model.households @ chance > _NEGLIGIBLE
        chance, first, second = chance[:, used], first[:, used], second[:, used]
        weight = shares @ chance
        self.entries, self._weight, self._expected = len(weight), weight, model.persons @ chance

        self._x = (chance.T * shares) @ model.x / weight[:, None]
        self._error = (shares * sd) @ first / weight / np.sqrt(shares @ sd**2)
        gap = mean[:, None] - self._x @ model.coefficients.mean(axis=0) - (shares * sd) @ first / weight
        squares = gap**2 * chance + 2 * gap * sd[:, None] * first + sd[:, None] ** 2 * second
        self._sd = np.sqrt(np.maximum(shares @ squares / weight, 0))

        self._mean_x = shares @ model.x
        self._centred_x = (model.x - self._mean_x) * np.sqrt(shares)[:, None]
        self._variance, self._mixing = shares @ model.variance, shares @ model.mixing
        self._prepare_counts(chance, model.persons**2 / model.households)

    def _prepare_counts(self, chance: Array, squared_sizes: Array) -> None:
        """Poisson counts would also vary the households in each bin, which are known. That part is taken out."""
        variance = squared_sizes @ chance
        self._unit, root = variance / self._expected, np.sqrt(variance)
        loadings = chance / root
        explained, directions = np.linalg.eigh(loadings.T * squared_sizes @ loadings)
        explained, directions = explained[explained > 1e-4], directions[:, explained > 1e-4]
        self._scores = directions / root[:, None]
        self._excess = (directions * (1 - np.sqrt(np.maximum(1 - explained, 0)))).T * root

    def draw(self, draws: slice, rng: np.random.Generator) -> Incomes:
        middle, sd = self._places(draws)
        low, high = self._model.scale.back(middle - sd), self._model.scale.back(middle + sd)
        persons = self._unit * _counts(self._expected / self._unit, len(middle), rng)
        persons -= (persons - self._expected) @ self._scores @ self._excess
        return Incomes((low + high) / 2, persons, np.sqrt(3) * (high - low))

    def _places(self, draws: slice) -> tuple[Array, Array]:
        """Each class's mean and standard deviation, stretched so that the area's own are exactly right."""
        model, coefficients = self._model, self._model.coefficients[draws]
        noise = model.residual[draws] + np.maximum(self._variance + self._mixing * model.hidden[draws], 0)
        deviations = coefficients @ (self._x - self._mean_x).T + np.sqrt(noise)[:, None] * self._error
        wanted = noise + ((coefficients @ self._centred_x.T) ** 2).sum(axis=1)
        stretch = np.sqrt(wanted / (deviations**2 @ self._weight + self._sd**2 @ self._weight))[:, None]
        centre = model.effect[draws] + coefficients @ self._mean_x
        return centre[:, None] + stretch * deviations, stretch * self._sd


def _counts(mean: Array, draws: int, rng: np.random.Generator) -> Array:
    """Poisson counts or, where they are not small, quicker ones with the same mean, variance and skewness."""
    counts, small = np.empty((len(mean), draws)), mean < 3
    counts[small] = rng.poisson(mean[small, None], (small.sum(), draws))
    large, z = mean[~small, None], rng.standard_normal(((~small).sum(), draws))
    counts[~small] = large - 1 / 6 + z * (np.sqrt(large - 1 / 18) + z / 6)
    return counts.T.copy()


def _edges(mean: Array, sd: Array, shares: Array) -> Array:
    """The classes' limits: close together in the middle of the distribution, and further apart in its tails."""
    centre = shares @ mean
    spread = np.sqrt(shares @ ((mean - centre) ** 2 + sd**2))
    ends = np.array([np.min(mean - _FARTHEST * sd), np.max(mean + _FARTHEST * sd)])
    low, high = np.arcsinh((ends - centre) / (2 * spread))
    step = min(0.055, 0.15 * sd.min() / spread)
    return centre + 2 * spread * np.sinh(np.linspace(low, high, min(int((high - low) / step) + 2, _MOST_CLASSES)))


def _normal_parts(edges: Array, mean: Array, sd: Array) -> tuple[Array, Array, Array]:
    """The integrals of 1, z and z^2 over each class, for each bin's standard error z."""
    z = (edges - mean[:, None]) / sd[:, None]
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    chance = np.diff(ndtr(z))
    return chance, -np.diff(density), chance - np.diff(z * density)
