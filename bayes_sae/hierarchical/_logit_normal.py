"""The model of binary responses."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_sae._arrays import group_sums
from bayes_sae.classical.counts._eblup import Options, binomial_eblup
from bayes_sae.data._labels import Key
from bayes_sae.data._time import Tables
from bayes_sae.data.surveys._binary_input import BinaryRows, read_binary_rows
from bayes_sae.data.surveys._selection import Selection
from bayes_sae.hierarchical._count_cells import CountCells, CountProblem
from bayes_sae.hierarchical._count_model import CountModel
from bayes_sae.hierarchical._model import few_records
from bayes_sae.hierarchical._observations import Events
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.effects._read import EffectOptions
from bayes_sae.hierarchical.likelihoods._binomial import Binomial
from bayes_sae.hierarchical.targets._rates import Cells, FiniteShare, MeanRate
from bayes_sae.hierarchical.targets._unseen import draw_events
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._result import Result


class LogitNormal(CountModel):
    """Area proportions from counts, direct estimates or yes/no records.

        k_ij ~ Binomial(n_ij, p_ij),    logit(p_ij) = x_ij'beta + v_i,    v_i ~ N(0, sigma_v^2)

    An area's proportion is the mean of `p_ij` over its population; where sizes are known, it is the share of its
    units that have the event.

    Parameters
    ----------
    formula, data, area
        A formula such as `"smokes ~ age + C(sex)"`, the table, and its column or columns of labels.
        A term such as `(1|education)` gives that column's levels effects of their own; the population must have it too.
    trials
        The column of trials, where the response is a count. The table has one row an area, or one a cell if there is
        a `population`. An area with no count or no trials is unsampled.
    n_eff
        The column of effective sample sizes, where the response is a proportion, as in the table that `direct` makes.
        They are taken as the trials, and their products with the proportions as the counts. Neither is rounded.
    weights
        A column of sampling weights. They are scaled within areas, and give effective counts that are not rounded.
    population, size
        Cells with their counts in the column `size`, or one row a unit. It can be left out if the covariates are
        constant within areas; `size` then names a column of `data`.
    priors
        None for Normal(0, 2.5) on standardised coefficients and Gamma(2, 2) on `sigma_v`, `"flat"`, or a dict of
        PreliZ distributions by parameter name.
    event
        The value to count, where the response is not 0/1, boolean or Yes/No.
    neighbors, effects, nu, time, time_effects
        As for `FayHerriot`.
    cluster
        The column of sampling clusters. Each has an effect, and an area's proportion averages over new ones.
    selection
        `"robust"`, for informative weights, cuts the effective counts to what the weighted residuals bear out.

    >>> import bayes_sae as sae
    >>> model = sae.LogitNormal("awards ~ 1", sae.datasets.load("schools_sample"), area="county", weights="pw")
    >>> model.fit(random_seed=1, progressbar=False).summary().shape
    (40, 8)
    """

    _name = "Logit-normal"

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        area: Key,
        trials: str | None = None,
        weights: str | None = None,
        population: Any = None,
        size: str | None = None,
        priors: Any = None,
        event: Any = None,
        neighbors: Any = None,
        effects: str = "normal",
        nu: float = 3,
        cluster: Key | None = None,
        time: str | None = None,
        time_effects: str = "ar1",
        n_eff: str | None = None,
        selection: str | None = None,
    ) -> None:
        tables = Tables.over(time, data, population, area)
        rows = read_binary_rows(
            formula,
            tables.data,
            area=tables.key,
            trials=trials,
            weights=weights,
            population=tables.population,
            size=size,
            event=event,
            cluster=cluster,
            n_eff=n_eff,
            selection=selection,
        )
        self._formula, self._rows, self._given_priors = formula, rows, priors
        self._denominator = trials
        weight = rows.trials if rows.survey.sample.weights is None else rows.trials * rows.survey.sample.weights
        self._problem = _assemble(
            rows, EffectOptions(neighbors, effects, nu, time_effects).of_survey(rows.survey, weight), priors
        )

    def _best_predictor(self, options: Options) -> Estimates:
        return binomial_eblup(self._rows.survey, self._rows.trials, self._problem.areas, options)

    def _observations(self) -> Events:
        return Events.of(self._rows.survey, self._rows.trials, self._problem.likelihood.family)

    def _equations(self) -> list[str]:
        survey, data = self._rows.survey, self._problem.likelihood
        trials = f"{self._rows.trials.sum():,.0f} trials in {len(data.size):,} cells"
        if survey.sample.weights is not None:
            trials += f", weighted to an effective {data.size.sum():,.0f}"
        target = "the share of the area's population with the event"
        if survey.population.size is None:
            target = "the population's mean of p_ij"
        linear = f"logit(p_ij) = x_ij'beta + {self._problem.effects.symbols}"
        return [trials, *data.equations(), linear, f"theta_i = {target}"]

    def _selection(self) -> Selection | None:
        return self._rows.selection

    def _disclosure(self) -> list[str]:
        sample = self._rows.survey.sample
        return few_records(sample.labels, sample.count) if self._rows.are_records else []

    def _simulate(self, result: Result, rng: np.random.Generator) -> tuple["LogitNormal", pd.Series]:
        problem, survey, trials = self._problem, self._rows.survey, self._rows.trials
        sample, drawn, count = survey.sample, self._at_estimates(result, rng), problem.predicted
        log_odds = problem.simulated_predictor(survey, drawn, rng)
        y = trials * Binomial().draw(trials, log_odds, rng)
        model = copy.copy(self)
        model._rows = replace(self._rows, survey=replace(survey, sample=replace(sample, y=y)))
        model._problem = _assemble(model._rows, problem.effects, self._given_priors)

        moments = problem.rate_moments(drawn, 3)
        truth = moments[0]
        if (size := survey.population.size) is not None:
            columns = [trials, y, *(trials * expit(log_odds) ** power for power in (1, 2, 3))]
            totals = group_sums(sample.codes, np.column_stack(columns), len(sample.labels))
            seen, events, *sums = survey.everywhere(totals, 0)[:count].T
            rest = np.rint(size - seen).astype(np.int64)
            units = np.maximum(rest, 1)
            truth = (events + np.minimum(draw_events(units, (size * moments - sums) / units, rng), rest)) / size
        return model, pd.Series(truth, survey.population.labels)


def _assemble(rows: BinaryRows, effects: Effects, given_priors: Any) -> CountProblem:
    kept = np.ones(len(rows.survey.place)) if rows.selection is None else rows.selection.kept
    survey, cells, family = rows.survey, CountCells.of(rows.survey, rows.trials, kept), Binomial()
    basis = cells.basis()
    likelihood = cells.likelihood(family, basis)
    events, trials = likelihood.totals()
    rate, size = (events / np.maximum(trials, 1e-300))[survey.place].clip(0, 1), trials[survey.place] / kept
    variance = np.where((rate > 0) & (rate < 1) & (size > 1), rate * (1 - rate) / np.maximum(size - 1, 1e-9), np.nan)
    records = np.bincount(survey.sample.codes, rows.trials)
    areas = survey.areas(rate, np.sqrt(variance), records, (0.0, 1.0), rows.trials)

    target = MeanRate(family=family, population=cells.population(basis), ceiling=1.0)
    if areas.size is not None:
        sample = Cells(likelihood.row, likelihood.x, likelihood.size)
        census = np.where(survey.censuses(records), areas.direct, np.nan)
        target = FiniteShare(**vars(target), sample=sample, events=events, size=areas.size, census=census)
    return CountProblem(
        areas=areas,
        predicted=len(survey.population.labels),
        basis=basis,
        priors=cells.priors(given_priors, family, basis, effects),
        likelihood=likelihood,
        effects=effects,
        target=target,
    )
