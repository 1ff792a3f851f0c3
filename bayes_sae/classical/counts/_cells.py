"""Rows of covariates grouped by area, and the counts observed in them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_sae._arrays import Array, blocks
from bayes_sae.classical.counts._families import Family

_IN_CACHE = 100_000


@dataclass(frozen=True)
class Cells:
    """Rows of covariates in order of their area. `weight` is a row's trials, exposure, or share of a population."""

    area: Array
    x: Array
    weight: Array

    def predictors(self, coefficients: Array, effects: Array) -> Iterator[tuple[slice, Array]]:
        """Runs of cells with their linear predictors: one column for each column of `effects`, whose rows are areas."""
        for run in blocks(len(self.area), effects.shape[1], _IN_CACHE):
            yield run, (self.x[run] @ coefficients)[:, None] + effects[self.area[run]]

    def add(self, totals: Array, run: slice, values: Array) -> None:
        """Add each row of `values`, which belongs to a cell of the run, to its area's row of `totals`."""
        area = self.area[run]
        starts = np.flatnonzero(np.concatenate([[True], area[1:] != area[:-1]]))
        if len(starts) < len(area):
            values = np.add.reduceat(values, starts)
        totals[area[starts]] += values

    def moments(self, family: Family, coefficients: Array, effects: Array) -> tuple[Array, Array]:
        """The mean and variance of each area's total count, at each of its `effects`."""
        mean, variance = np.zeros(effects.shape), np.zeros(effects.shape)
        for run, eta in self.predictors(coefficients, effects):
            rate = family.rate(eta)
            self.add(mean, run, self.weight[run, None] * rate)
            self.add(variance, run, self.weight[run, None] * family.variance(rate))
        return mean, variance


@dataclass(frozen=True)
class Counts:
    """A sample: the events in each cell. Some of the `areas` may have no cell."""

    family: Family
    cells: Cells
    events: Array
    areas: int

    @cached_property
    def area_events(self) -> Array:
        return np.bincount(self.cells.area, self.events, self.areas)

    @cached_property
    def area_exposure(self) -> Array:
        return np.bincount(self.cells.area, self.cells.weight, self.areas)

    def without(self, areas: int | Array) -> Self:
        """The same sample, with some areas unsampled."""
        kept = ~np.isin(self.cells.area, areas)
        cells = Cells(self.cells.area[kept], self.cells.x[kept], self.cells.weight[kept])
        return replace(self, cells=cells, events=self.events[kept])
