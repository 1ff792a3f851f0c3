"""The model of counts over an exposure, for disease maps."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae.classical.counts._eblup import Options, poisson_eblup
from bayes_sae.data._areas import Areas
from bayes_sae.data._labels import Key
from bayes_sae.data._time import Tables
from bayes_sae.data.surveys._exposure_input import ExposedCounts, read_exposed_counts
from bayes_sae.hierarchical._count_cells import CountCells, CountProblem
from bayes_sae.hierarchical._count_model import CountModel
from bayes_sae.hierarchical._model import warn_of_tails
from bayes_sae.hierarchical._observations import Events
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.effects._read import EffectOptions
from bayes_sae.hierarchical.likelihoods._poisson import Poisson
from bayes_sae.hierarchical.targets._rates import MeanRate
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._result import Result


class PoissonLogNormal(CountModel):
    """Area rates from counts of events and their exposures.

        k_ij ~ Poisson(exposure_ij * rate_ij),    log(rate_ij) = x_ij'beta + v_i,    v_i ~ N(0, sigma_v^2)

    An area's rate is the mean of `rate_ij` over its cells, for each unit of exposure. With expected counts as the
    exposure, that is its relative risk.

    Parameters
    ----------
    formula, data, area
        A formula such as `"deaths ~ C(age) + deprivation"`, the table, and its column of area labels. The table has one
        row an area, or one a cell of an area. An area with no count is unsampled.
    exposure
        The column of person-time, people, or expected counts such as `expected_counts` gives.
    population, size
        The cells to average over, with their counts in the column `size`, or one row a unit. By default they are the
        table's own, weighted by their exposure, or by its column `size`.
    priors
        None for Normal(0, 2.5) on standardised coefficients, about the overall rate, and Gamma(2, 2) on `sigma_v`;
        `"flat"`; or a dict of PreliZ distributions by parameter name.
    neighbors, effects, nu, time, time_effects
        As for `FayHerriot`.

    >>> import bayes_sae as sae
    >>> sids = sae.datasets.load("sids")
    >>> model = sae.PoissonLogNormal("deaths_1974 ~ 1", sids, area="county", exposure="births_1974")
    >>> print(round(1000 * model.fit(random_seed=1, progressbar=False).summary()["estimate"].median()))
    2
    """

    _name = "Poisson-log-normal"

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        area: Key,
        exposure: str,
        population: Any = None,
        size: str | None = None,
        priors: Any = None,
        neighbors: Any = None,
        effects: str = "normal",
        nu: float = 3,
        time: str | None = None,
        time_effects: str = "ar1",
    ) -> None:
        tables = Tables.over(time, data, population, area)
        counts = read_exposed_counts(
            formula, tables.data, area=tables.key, exposure=exposure, population=tables.population, size=size
        )
        self._formula, self._counts, self._given_priors = formula, counts, priors
        self._denominator = exposure
        parts = EffectOptions(neighbors, effects, nu, time_effects).of_survey(counts.survey, counts.exposure)
        self._problem = _assemble(counts, parts, priors)
        warn_of_tails(self._problem)

    def _best_predictor(self, options: Options) -> Estimates:
        return poisson_eblup(self._counts.survey, self._counts.exposure, self._problem.areas, options)

    def _observations(self) -> Events:
        return Events.of(self._counts.survey, self._counts.exposure, self._problem.likelihood.family)

    def _equations(self) -> list[str]:
        data = self._problem.likelihood
        return [
            f"{data.events.sum():,.0f} events over an exposure of {data.size.sum():,.6g}, in {len(data.size):,} cells",
            *data.equations(),
            f"log(rate_ij) = x_ij'beta + {self._problem.effects.symbols}",
            "theta_i = the population's mean of rate_ij",
        ]

    def _simulate(self, result: Result, rng: np.random.Generator) -> tuple["PoissonLogNormal", pd.Series]:
        problem, survey, exposure = self._problem, self._counts.survey, self._counts.exposure
        sample, drawn = survey.sample, self._at_estimates(result, rng)
        log_rate = problem.simulated_predictor(survey, drawn, rng)
        y = rng.poisson(exposure * np.exp(log_rate)).astype(float)
        model = copy.copy(self)
        model._counts = replace(self._counts, survey=replace(survey, sample=replace(sample, y=y)))
        model._problem = _assemble(model._counts, problem.effects, self._given_priors)
        return model, pd.Series(problem.mean_rates(drawn), survey.population.labels)


def _assemble(counts: ExposedCounts, effects: Effects, given_priors: Any) -> CountProblem:
    survey, cells = counts.survey, CountCells.of(counts.survey, counts.exposure)
    basis = cells.basis(float(np.log((cells.events.sum() + 0.5) / cells.size.sum())))
    family = Poisson(basis.shift)
    likelihood = cells.likelihood(family, basis)
    events, exposure = likelihood.totals()
    sampled, exposure = exposure > 0, np.where(exposure > 0, exposure, np.nan)
    se = np.sqrt(np.where(events > 0, events, np.nan)) / exposure
    size = None if survey.population.size is None else survey.size()
    return CountProblem(
        areas=Areas(
            survey.labels,
            events / exposure,
            se,
            sampled,
            size,
            (0.0, np.inf),
            time=survey.time,
            regions=survey.regions(),
        ),
        predicted=len(survey.population.labels),
        basis=basis,
        priors=cells.priors(given_priors, family, basis, effects),
        likelihood=likelihood,
        effects=effects,
        target=MeanRate(family=family, population=cells.population(basis)),
    )
