"""What was asked of `indicators`, checked and laid out in the same way for a posterior and for a closed form."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, EstimateWarning, check_number, listing, warn
from bayes_sae.data._areas import Areas
from bayes_sae.data._labels import Key, key_columns
from bayes_sae.data._table import numeric, refuse
from bayes_sae.data.surveys._income_survey import IncomeSurvey
from bayes_sae.incomes._direct import direct_estimates
from bayes_sae.incomes._measures import NAMES, Incomes, Indicator, built_in, custom, uses_line
from bayes_sae.incomes._simulate import Parameters, Simulator


@dataclass(frozen=True)
class Request:
    """`region` has each predicted area's position in `labels`, which are the areas' own unless there is a `by`."""

    study: IncomeSurvey
    indicators: dict[str, Indicator]
    persons: str | None
    region: Array
    labels: pd.Index
    weights: Array
    """Each record's sampling weight times its persons."""
    is_default_line: bool
    is_default_list: bool

    @classmethod
    def read(cls, study: IncomeSurvey, names: Any, threshold: Any, persons: str | None, by: Key | None) -> Self:
        labels, weights, wanted = study.census.labels, _weights(study, persons), _wanted(names)
        needs_line = any(uses_line(what) for what in wanted.values() if isinstance(what, str))
        line = _line(threshold, study.incomes, weights) if needs_line or threshold is not None else np.nan
        indicators = {
            name: custom(name, what) if callable(what) else built_in(what, line, study.scale.least)
            for name, what in wanted.items()
        }
        if by is not None and (time := study.survey.time) is not None:
            by = [*(name for name in key_columns(by) if name != time), time]
        region, labels = (np.arange(len(labels)), labels) if by is None else study.census.regions(by)
        return cls(study, indicators, persons, region, labels, weights, threshold is None, names is None)

    def simulate(self, parameters: Parameters, effects: Array, rng: np.random.Generator) -> dict[str, Array]:
        """Each indicator as regions by draws, given the effects as areas by draws."""
        study = self.study
        simulator = Simulator(study.scale, study.bins(self.persons), study.clustering(self.persons), parameters)
        values = {name: np.empty((len(self.labels), effects.shape[1])) for name in self.indicators}
        for row, areas in enumerate(_members(self.region, len(self.labels))):
            for name, draws in simulator.draw(self.indicators, areas, effects[areas], rng).items():
                values[name][row] = draws
        return values

    def is_defined(self, name: str, values: Array) -> bool:
        """Whether all of an indicator's values are numbers. If not, and it was asked for by name, that is an error."""
        if not (lacking := ~np.isfinite(values).all(axis=1)).any():
            return True
        problem = f"{name} is not a finite number in some draws of {listing(self.labels[lacking])}"
        if self.indicators[name].needs_households:
            raise DataError(f"{problem}. Its function must give a number for any incomes that the model allows.")
        problem += ", where the model lets the incomes that it divides by add up to 0 or less."
        remedy = "Use transform='log' with no shift, or larger areas with by=."
        if not self.is_default_list:
            raise DataError(f"{problem} {remedy}")
        warn(f"{problem} It was left out. {remedy}", EstimateWarning)
        return False

    def areas(self, name: str) -> Areas:
        """The regions with an indicator's direct estimates. Their sizes are in persons."""
        survey, bins, count = self.study.survey, self.study.bins(self.persons), len(self.labels)
        region = np.pad(self.region, (0, len(survey.labels) - len(self.region)), constant_values=count)
        members = _members(region[survey.area_of_row], count)
        records = np.array([len(rows) for rows in members])
        units = np.arange(len(self.weights)) if survey.clusters is None else survey.clusters.of_row
        direct, se = direct_estimates(self.indicators[name], self.study.incomes, self.weights, units, members)
        households, persons = (np.bincount(region[bins.area], sizes) for sizes in (bins.households, bins.persons))
        se *= np.sqrt(np.maximum(1 - records / households, 0))
        areas = Areas(self.labels, direct, se, records > 0, persons, self.indicators[name].bounds, records=records)
        return replace(areas, size=None if survey.population.size is None else persons, time=survey.time)

    def title(self, name: str) -> str:
        if (line := self.indicators[name].line) is None:
            return name
        return f"{name} at a line of {line:,.6g}" + (" (60% of the sample's median)" if self.is_default_line else "")

    def facts(self, name: str) -> dict[str, Any]:
        """The entries of a result's `info`."""
        indicator = self.indicators[name]
        facts = {"indicator": name, "threshold": indicator.line, "persons": self.persons}
        return facts | {"averages": indicator.each is not None}


def _members(group: Array, count: int) -> list[Array]:
    """The positions that belong to each of the first `count` groups."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group, minlength=count)))[:count]


def _wanted(names: Any) -> dict[str, Any]:
    """Each result's name, with the built-in name or the function that makes it."""
    names = NAMES if names is None else [names] if isinstance(names, str) else names
    if pd.api.types.is_list_like(names) and all(isinstance(name, str) for name in names):
        wanted = dict(names) if isinstance(names, Mapping) else {name: name for name in names}
        if wanted and all(isinstance(what, str) or callable(what) for what in wanted.values()):
            return wanted
    raise DataError(
        "names must be a list of indicators such as ['head_count', 'gini'], or a dict from a name to a function of "
        "incomes and weights."
    )


def _weights(study: IncomeSurvey, persons: str | None) -> Array:
    sample = study.survey.sample
    weights = np.ones(len(sample.y)) if sample.weights is None else sample.weights
    if persons is None:
        return weights
    sizes, problem = numeric(study.records, persons, "persons"), f"Column {persons!r} is missing, 0 or negative"
    refuse(~(sizes > 0), study.records.index, problem, "Give each household its size.", "rows")
    return weights * sizes


def _line(threshold: Any, incomes: Array, weights: Array) -> float:
    if threshold is None:
        threshold = 0.6 * Incomes.in_order(incomes[None], weights).quantile(0.5)[0]
        source = f"The default line, 60% of the sample's median, is {threshold:,.6g}"
    else:
        source = f"threshold={check_number('threshold', threshold):,.6g}"
    if not max(incomes.min(), 0) < threshold <= incomes.max():
        raise DataError(
            f"{source}, but a line must be positive and within the sample's incomes, which run from "
            f"{incomes.min():,.6g} to {incomes.max():,.6g}. Give threshold= in the response's own units, untransformed."
        )
    return float(threshold)
