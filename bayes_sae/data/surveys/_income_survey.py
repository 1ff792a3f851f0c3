"""A survey of incomes and its census: what a transformed model and the poverty indicators work from."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing
from bayes_sae.data._labels import Key
from bayes_sae.data._transforms import IncomeScale
from bayes_sae.data.census._bins import Bins, Guide
from bayes_sae.data.census._census import Census
from bayes_sae.data.surveys._survey import Survey


@dataclass(frozen=True)
class IncomeSurvey:
    """The `survey` has transformed responses. `records` are its rows of the caller's table, and `incomes` theirs."""

    survey: Survey
    scale: IncomeScale
    incomes: Array
    records: pd.DataFrame
    cluster: Key | None
    guide: Guide
    _bins: dict[str | None, Bins] = field(default_factory=dict, init=False)
    _clustering: dict[str | None, Array] = field(default_factory=dict, init=False)

    @property
    def census(self) -> Census:
        assert self.survey.census is not None
        return self.survey.census

    def bins(self, persons: str | None = None) -> Bins:
        """The census is read once for each column of household sizes."""
        if persons not in self._bins:
            self._bins[persons] = self.census.bins(self.guide, persons)
        return self._bins[persons]

    def clustering(self, persons: str | None = None) -> Array:
        if persons not in self._clustering:
            self._clustering[persons] = self.census.clustering(self.cluster, persons)
        return self._clustering[persons]


def require_units(survey: Survey, purpose: str) -> None:
    """Refuse a response or a population from which the distribution of incomes in an area cannot be had."""
    if survey.rescaled is not None:
        raise DataError(
            f"{purpose} needs incomes as they are, not {survey.rescaled}. Put the column itself in the formula, and "
            "give transform='log'."
        )
    population = survey.population
    if population.covariance is not None:
        raise DataError(f"{purpose} needs a census, but population_se= or population_weights= says this is a survey.")
    if len(population.labels) and population.is_means and survey.varying:
        raise DataError(
            f"{purpose} needs to know how {listing(sorted(survey.varying))} vary within each area, but population has "
            "one row an area, as a table of means does. Give one row a household, or cells with their counts in size=."
        )


def check_transformable(incomes: Array, rows: pd.Index, name: str, shift: float) -> None:
    """Refuse incomes that have no logarithm."""
    if (low := incomes + shift <= 0).any():
        raise DataError(
            f"Column {name!r} is {0 - shift:g} or less in {np.count_nonzero(low):,} records, which cannot be "
            f"transformed: rows {listing(rows[low])}. Give a shift= above {0 - incomes.min():g}, or "
            "transform='log-shift' to estimate one. If these values are codes for no answer, mark them as missing."
        )
