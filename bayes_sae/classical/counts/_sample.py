"""A survey as cells of effective counts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.classical.counts._cells import Cells, Counts
from bayes_sae.classical.counts._families import Family
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.surveys._population import Population
from bayes_sae.data.surveys._records import scale_weights
from bayes_sae.data.surveys._sample import distinct_rows
from bayes_sae.data.surveys._survey import Survey


@dataclass(frozen=True)
class Rows:
    """The sample's own rows, and the `counts` that they add up to, whose covariates are on the scale of `basis`."""

    counts: Counts
    basis: Basis
    cell: Array
    exposure: Array
    power: Array
    """Each row's scaled weight, to which its likelihood is raised."""
    constant: float
    """The terms of the log likelihood that have no parameter. They do not depend on the formula."""

    @classmethod
    def of(cls, family: Family, survey: Survey, exposure: Array) -> Self:
        """`exposure` holds each row's trials or exposure."""
        sample, power = survey.sample, np.ones(len(exposure))
        if sample.weights is not None:
            power = scale_weights(sample.weights, sample.codes, exposure)
        cell, area, x = distinct_rows(survey.place[sample.codes], sample.matrix)
        basis = Basis.of_rows(sample.design.terms, x)
        cells = Cells(area, basis.covariates(x), np.bincount(cell, power * exposure))
        counts = Counts(family, cells, np.bincount(cell, power * sample.y), len(survey.labels))
        return cls(counts, basis, cell, exposure, power, float(power @ family.constant(sample.y, exposure)))

    def simulate(self, coefficients: Array, effects: Array, rng: np.random.Generator) -> Counts:
        """New counts in the same rows, with the same weights."""
        cells, family = self.counts.cells, self.counts.family
        rate = family.rate(cells.x @ coefficients + effects[cells.area])
        events = family.draw(self.exposure, rate[self.cell], rng)
        return replace(self.counts, events=np.bincount(self.cell, self.power * events))


def population_cells(population: Population, basis: Basis) -> Cells:
    """A population's distinct rows, each weighted by its share of its area."""
    cell, area, x = distinct_rows(population.codes, population.matrix)
    return Cells(area, basis.covariates(x), np.bincount(cell, population.shares))
