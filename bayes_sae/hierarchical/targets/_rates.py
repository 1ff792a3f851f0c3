"""Targets of the models of counts: a rate averaged over an area's population, or a share of a finite one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayes_sae._arrays import Array, blocks
from bayes_sae.hierarchical._part import Samples, Scales
from bayes_sae.hierarchical._pymc import Tensor, pt
from bayes_sae.hierarchical.likelihoods._family import Family
from bayes_sae.hierarchical.targets._target import Target
from bayes_sae.hierarchical.targets._unseen import draw_events


@dataclass(frozen=True)
class Cells:
    """Rows of working covariates in order of their area, each with a weight: its trials, or its share of the area."""

    area: Array
    x: Array
    weight: Array

    def expected(self, family: Family, rows: slice, effect: Array, spread: Any, alpha: Array) -> Array:
        """For a run of areas, the weighted total of their cells' rates in each sample."""
        return self.power_sums(family, rows, effect, spread, alpha, 1)[0]

    def power_sums(self, family: Family, rows: slice, effect: Array, spread: Any, alpha: Array, powers: int) -> Array:
        """The same for the rates, their squares and so on, along a first axis."""
        first, last = np.searchsorted(self.area, [rows.start, rows.stop])
        totals = np.zeros((powers, *effect.shape))
        for run in blocks(last - first, len(alpha), 125_000):
            cells = slice(first + run.start, first + run.stop)
            area = self.area[cells] - rows.start
            rates = family.mean_rate(self.x[cells] @ alpha.T + effect[area], spread)
            starts = np.flatnonzero(np.diff(area, prepend=-1, append=-1))
            adding = sparse.csr_array((self.weight[cells], np.arange(len(area)), starts))
            values = np.ones(())
            for power in range(powers):
                values = values * rates
                totals[power, area[starts[:-1]]] += adding @ values
        return totals


@dataclass(frozen=True, kw_only=True)
class MeanRate(Target):
    """The mean of the cells' rates, each weighted by its share of the area."""

    family: Family
    population: Cells
    ceiling: float = np.inf
    """The highest that a rate can be, which rounding must not pass."""

    def draw(self, rows: slice, effect: Array, spread: Any, samples: Samples, rng: np.random.Generator) -> Array:
        return np.minimum(self.population.expected(self.family, rows, effect, spread, samples.alpha), self.ceiling)

    def to_pymc(self, alpha: Tensor, effect: Tensor, spread: Tensor, scales: Scales) -> Tensor:
        cells = self.population
        rates = cells.weight * self.family.pymc_rate(pt.dot(cells.x, alpha) + effect[cells.area], spread)
        return pt.inc_subtensor(pt.zeros(cells.area[-1] + 1)[cells.area], rates)

    def for_saving(self) -> None:
        """A cell can be one person."""
        return


@dataclass(frozen=True, kw_only=True)
class FiniteShare(MeanRate):
    """The share of an area's `size` units that have the event. The effective sample's outcomes are known."""

    sample: Cells
    events: Array
    size: Array
    census: Array
    """The share in each area that is known exactly; NaN for the others."""

    def draw(self, rows: slice, effect: Array, spread: Any, samples: Samples, rng: np.random.Generator) -> Array:
        """Each of the population's other units has the event with its own probability."""
        size = self.size[rows, None]
        seen = np.bincount(self.sample.area, self.sample.weight, len(self.size))[rows, None]
        rest = np.maximum(size - seen, 1e-9)
        sums = size * self.population.power_sums(self.family, rows, effect, spread, samples.alpha, 3)
        sums -= self.sample.power_sums(self.family, rows, effect, spread, samples.alpha, 3)
        units = np.maximum(np.rint(rest), 1).astype(np.int64)
        theta = (self.events[rows, None] + rest * draw_events(units, sums / rest, rng) / units) / size
        census = self.census[rows]
        theta[~np.isnan(census)] = census[~np.isnan(census), None]
        return np.clip(theta, 0, 1, out=theta)
