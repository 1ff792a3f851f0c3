"""A table of records and a population table, read and joined: the input of both record-level models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing
from bayes_sae.data._areas import Areas
from bayes_sae.data._labels import Key
from bayes_sae.data.formulas._design import Design, complete
from bayes_sae.data.formulas._formula import Side
from bayes_sae.data.surveys._population import Population, population_of, read_population, varying_columns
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

    def censuses(self, records: Array) -> Array:
        """The areas of which every unit is in the sample."""
        return self.everywhere(1.0 * records, 0) > self.size() * (1 - 1e-9)

    def areas(self, direct: Array, direct_se: Array, records: Array, bounds: tuple[float, float]) -> Areas:
        """The areas with their direct estimates, whose errors shrink with the share of the population sampled."""
        size, sampled = self.size(), self.everywhere(np.ones(len(self.place), dtype=bool), False)
        unsampled = 1 - self.everywhere(1.0 * records, 0) / size
        census, se = self.censuses(records), self.everywhere(direct_se, np.nan) * np.sqrt(np.abs(unsampled))
        if census.any():  # Its own plain mean, whatever the weights say.
            direct = np.where(census[self.place], np.bincount(self.sample.codes, self.sample.y) / records, direct)
        known = None if self.population.size is None else size
        return Areas(self.labels, self.everywhere(direct, np.nan), np.where(census, 0, se), sampled, known, bounds)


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
) -> Survey:
    """`areas` holds each row's code and the labels, and `keep` marks the rows that are usable."""
    codes, labels = areas
    design, matrix = Design.of(covariates, frame, keep)
    sampled = np.bincount(codes[keep], minlength=len(labels)) > 0
    kept_codes = (np.cumsum(sampled) - 1)[codes[keep]]
    scaled = None if weights is None else weights[keep] / weights[keep].max()
    sample = Sample(labels[sampled], kept_codes, y[keep], design, matrix, scaled)
    # A row without a response still says what its area's covariates are.
    described = keep if keep.all() else complete(frame, covariates) & (codes >= 0)
    varying = varying_columns(frame, design, codes, described)
    if population is not None:
        known = read_population(population, area, design, size, population_weights, population_se)
    elif population_weights is not None or population_se is not None:
        raise DataError("population_weights= and population_se= describe a population table: give population= too.")
    elif not varying:
        known = population_of(frame, codes, described, labels, design, size)
    elif size is None:
        known = Population.nobody(labels, len(design.terms))
    else:
        raise DataError(f"The covariates {listing(sorted(varying))} vary within areas, so size= needs population= too.")
    records = sample.count if trials is None else np.bincount(kept_codes, trials[keep])
    return Survey(sample, known, *known.join(sample.labels, records), varying)
