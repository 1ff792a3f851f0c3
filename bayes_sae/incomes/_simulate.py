"""The indicators of a whole census, drawn once for each of some values of the parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_sae._arrays import Array, blocks
from bayes_sae._limits import check_memory
from bayes_sae.data._transforms import IncomeScale
from bayes_sae.data.census._bins import Bins
from bayes_sae.data.formulas._design import dense
from bayes_sae.incomes._area import AreaModel, Classes, Households
from bayes_sae.incomes._measures import Incomes, Indicator

_FEW_HOUSEHOLDS = 300
"""In an area of no more, each household is drawn."""


@dataclass(frozen=True)
class Parameters:
    """Values on the transformed scale, one for each draw."""

    coefficients: Array
    """Draws by the design's columns."""
    unit_variance: Array
    cluster_variance: Array


@dataclass(frozen=True)
class Simulator:
    """`clustering` is as a `Census` gives it."""

    scale: IncomeScale
    bins: Bins
    clustering: Array
    parameters: Parameters

    @cached_property
    def _hidden(self) -> Array:
        return self.bins.hidden_variance(self.parameters.coefficients)

    @cached_property
    def _uncertain_levels(self) -> Array:
        """The columns of group effects that vary too much between draws for their members to share classes."""
        parameters, columns = self.parameters, self.bins.guide.apart
        return columns[parameters.coefficients[:, columns].var(axis=0) > 0.04 * parameters.unit_variance.mean()]

    def _sources(self, model: AreaModel) -> list[Households | Classes]:
        if _is_small(model):
            return [Households(model)]
        return [Households(part) if _is_small(part) else Classes(part) for part in model.split(self._uncertain_levels)]

    def draw(
        self, indicators: Mapping[str, Indicator], areas: Iterable[int], effects: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Each indicator's draws for some areas taken together, which have these effects."""
        models = [self._model(area, effect, rng) for area, effect in zip(areas, effects, strict=True)]
        found: dict[str, Array] = {}
        if usual := {name: one for name, one in indicators.items() if not one.needs_households}:
            sources = [source for model in models for source in self._sources(model)]
            found |= _measure(usual, sources, effects.shape[1], rng)
        if others := {name: one for name, one in indicators.items() if one.needs_households}:
            count = sum(model.households.sum() for model in models)
            check_memory(12 * count, "The households for a function of your own", "Report on smaller areas.")
            found |= _measure(others, [Households(model) for model in models], effects.shape[1], rng)
        return found

    def _model(self, area: int, effect: Array, rng: np.random.Generator) -> AreaModel:
        bins, own = self.bins, self.bins.of_area(area)
        shared, differing = self._cluster_effects(self.clustering[area], rng)
        return AreaModel(
            scale=self.scale,
            households=bins.households[own],
            persons=bins.persons[own],
            x=dense(bins.means[own]),
            variance=bins.variance[own],
            mixing=bins.mixing[own],
            coefficients=self.parameters.coefficients,
            effect=effect + shared,
            residual=self.parameters.unit_variance + differing,
            hidden=self._hidden,
        )

    def _cluster_effects(self, clustering: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """The mean and variance of the effects of an area's own clusters, as if it had `1 / clustering` equal ones."""
        variance = self.parameters.cluster_variance
        if clustering == 0:
            return np.zeros(len(variance)), variance
        shared = np.sqrt(variance * clustering) * rng.standard_normal(len(variance))
        return shared, variance * clustering * rng.chisquare(max(1 / clustering - 1, 1e-9), len(variance))


def _is_small(model: AreaModel) -> bool:
    return bool(model.households.sum() < _FEW_HOUSEHOLDS + 0.5)


def _measure(
    indicators: Mapping[str, Indicator], sources: list[Households | Classes], count: int, rng: np.random.Generator
) -> dict[str, Array]:
    found = {name: np.empty(count) for name in indicators}
    for draws in blocks(count, sum(source.entries for source in sources), 40_000 * min(len(sources), 25)):
        incomes = Incomes.together([source.draw(draws, rng) for source in sources])
        for name, indicator in indicators.items():
            found[name][draws] = np.clip(indicator.of(incomes), *indicator.bounds)
    return found
