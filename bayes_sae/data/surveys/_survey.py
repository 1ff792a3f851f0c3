"""A table of records and a population table, read and joined: the input of both record-level models."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing
from bayes_sae.data._areas import Areas, Regions
from bayes_sae.data._codes import find_codes
from bayes_sae.data._labels import Key, period_column
from bayes_sae.data.census._bins import Guide
from bayes_sae.data.census._census import Census, HeldCensus
from bayes_sae.data.census._guides import by_area
from bayes_sae.data.census._large import LargeTable, open_population
from bayes_sae.data.census._streamed import StreamedCensus, outline
from bayes_sae.data.formulas._design import Design, complete
from bayes_sae.data.formulas._formula import Side
from bayes_sae.data.formulas._groups import check_separable
from bayes_sae.data.formulas._slips import check_levels
from bayes_sae.data.surveys._agreement import check_agreement
from bayes_sae.data.surveys._clusters import ClusterColumn, SampledClusters
from bayes_sae.data.surveys._population import Population, population_of, varying_columns
from bayes_sae.data.surveys._population_table import PopulationTable, read_population
from bayes_sae.data.surveys._sample import Sample


@dataclass(frozen=True)
class Survey:
    """`labels` has the population's areas, then any others in the sample; `place` finds the sample's among them."""

    sample: Sample
    population: Population
    labels: pd.Index
    place: Array
    varying: set[str]
    """The covariates that vary within areas."""
    rescaled: str | None = None
    """The response, if the formula made it a logarithm or the like."""
    clusters: SampledClusters | None = None
    time: str | None = None
    """The name of the labels' last level, if that is a period."""
    census: Census | None = None
    """The population's own rows."""
    index: pd.Index | None = None
    """What the caller's table calls the rows of the sample."""

    @property
    def area_of_row(self) -> Array:
        """The position in `labels` of each row of the sample."""
        return self.place[self.sample.codes]

    @property
    def level_of_row(self) -> Array:
        """Each row's cluster or, without those, its area."""
        return self.area_of_row if self.clusters is None else self.clusters.of_row

    def everywhere(self, values: Array, absent: float) -> Array:
        """Values of the sample's areas, laid out over all the areas."""
        spread = np.full((len(self.labels), *values.shape[1:]), absent, dtype=values.dtype)
        spread[self.place] = values
        return spread

    def size(self) -> Array:
        """Each area's population size, which is infinite where it is not known."""
        size = np.full(len(self.labels), np.inf)
        if self.population.size is not None:
            size[: len(self.population.size)] = self.population.size
        return size

    def regions(self) -> dict[str, Regions]:
        """The groups in which the population's areas are nested. Other areas are never reported."""
        if not self.sample.design.groups:
            return {}
        others = len(self.labels) - len(self.population.labels)
        return self.sample.design.regions(np.pad(self.population.means, [(0, others), (0, 0)]))

    def censuses(self, records: Array) -> Array:
        """The areas of which every unit is in the sample."""
        return self.everywhere(1.0 * records, 0) > self.size() * (1 - 1e-9)

    def areas(
        self, direct: Array, direct_se: Array, records: Array, bounds: tuple[float, float], trials: Array | float = 1.0
    ) -> Areas:
        """The areas with their direct estimates, whose errors shrink with the share of the population sampled."""
        size, sampled = self.size(), self.everywhere(np.ones(len(self.place), dtype=bool), False)
        counts = self.everywhere(1.0 * records, 0)
        unsampled = 1 - counts / size
        se = self.everywhere(direct_se, np.nan)
        if self.clusters is not None:
            weights = np.ones(len(self.sample.y)) if self.sample.weights is None else self.sample.weights
            se = self.clusters.direct_se(weights * self.sample.y, weights * trials, len(self.labels))
        census, se = self.censuses(records), se * np.sqrt(np.abs(unsampled))
        if census.any():  # Its own plain mean, whatever the weights say.
            direct = np.where(census[self.place], np.bincount(self.sample.codes, self.sample.y) / records, direct)
        known = None if self.population.size is None else size
        direct, se = self.everywhere(direct, np.nan), np.where(census, 0, se)
        clusters = None if self.clusters is None else np.bincount(self.clusters.area, minlength=len(self.labels))
        areas = Areas(self.labels, direct, se, sampled, known, bounds, self.rescaled, self.time, self.regions())
        return replace(areas, records=counts, clusters=clusters)


def read_survey(
    frame: pd.DataFrame,
    covariates: Side,
    area: Key,
    areas: tuple[Array, pd.Index],
    y: Array,
    weights: Array | None,
    keep: Array,
    population: Any,
    size: str | None,
    *,
    trials: Array | None = None,
    population_weights: str | None = None,
    population_se: Any = None,
    cluster: ClusterColumn | None = None,
    guide: Callable[[Sample], Guide] = by_area,
) -> Survey:
    """`areas` holds each row's code and the labels, and `keep` marks the rows that are usable.

    `guide` says how to bin a population that is too large to hold.
    """
    codes, labels = areas
    population = None if population is None else open_population(population)
    keys = outline(population, area, covariates) if isinstance(population, LargeTable) else population
    design, matrix = Design.of(covariates, frame, keep, population=keys)
    sampled = np.bincount(codes[keep], minlength=len(labels)) > 0
    kept_codes = (np.cumsum(sampled) - 1)[codes[keep]]
    scaled = None if weights is None else weights[keep] / weights[keep].max()
    sample = Sample(labels[sampled], kept_codes, y[keep], design, matrix, scaled)
    # A row without a response still says what its area's covariates are.
    described = keep if keep.all() else complete(frame, covariates) & (codes >= 0)
    varying = varying_columns(frame, design, codes, described)
    table, census = None, None
    if isinstance(population, LargeTable):
        if population_weights is not None or population_se is not None:
            raise DataError("population_weights= and population_se= need a table in memory. Read it with read_table.")
        census = StreamedCensus(population, keys, area, design, size)
        known, table = census.summarised(guide(sample))
    elif population is not None:
        table = read_population(population, area, design, size, population_weights, population_se)
        known = table.population
    elif population_weights is not None or population_se is not None:
        raise DataError("population_weights= and population_se= describe a population table: give population= too.")
    elif not varying:
        known = population_of(frame, codes, described, labels, design, size)
    elif size is None:
        known = Population.nobody(labels, len(design.names))
    else:
        raise DataError(f"The covariates {listing(sorted(varying))} vary within areas, so size= needs population= too.")
    records = sample.count if trials is None else np.bincount(kept_codes, trials[keep])
    survey = Survey(sample, known, *known.join(sample.labels, records), varying, time=period_column(area))
    kept = frame[covariates.all_columns] if keep.all() else frame.loc[keep, covariates.all_columns]
    _check_covariates(survey, kept, table)
    if table is not None:
        table.check_rows(frame, design)
    rows = _one_row_each(frame, codes, described, len(known.labels)) if table is None else table.frame
    survey = replace(survey, census=census or HeldCensus(rows, known), index=kept.index)
    check_separable(design.groups, kept, kept_codes)
    if cluster is None:
        return survey
    counts = None if trials is None else trials[keep]
    return replace(survey, clusters=SampledClusters.of(cluster, keep, survey.area_of_row, counts))


def _one_row_each(frame: pd.DataFrame, codes: Array, usable: Array, areas: int) -> pd.DataFrame:
    """A record of each area, where those stand in for a population table."""
    if not areas:
        return frame.iloc[:0]
    row = np.full(codes.max() + 1, -1)
    row[codes[usable]] = np.flatnonzero(usable)
    return frame.iloc[row[row >= 0]]


def _check_covariates(survey: Survey, records: pd.DataFrame, table: PopulationTable | None) -> None:
    """Warn of codes taken for values, of doubtful levels, and of columns that mean something else in the population."""
    sample, design = survey.sample, survey.sample.design
    for name in design.ranges:
        design.warn_of_codes(
            name, records[name] if name in survey.varying else _once_an_area(records[name], sample.codes)
        )
    check_levels(design, sample.matrix, records, sample.codes, sample.labels)
    if table is None:
        return
    for name, (least, most) in design.ranges.items():
        values = table.covariates[name]
        if name not in survey.varying:
            values = _once_an_area(values, table.population.codes)
        if any(not least <= code <= most for code in find_codes(values.to_numpy())):
            design.warn_of_codes(name, values, " of population")
    check_agreement(table, sample, records, survey.place, survey.varying)


def _once_an_area(values: pd.Series, codes: Array) -> pd.Series:
    """A covariate of areas, whose repeats in each record would look like a heap of codes."""
    row = np.zeros(codes.max() + 1, dtype=int)
    row[codes] = np.arange(len(codes))
    return values.iloc[row]
