"""The model of binary responses."""

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayes_sae._arrays import Array, group_sums
from bayes_sae._errors import DataError
from bayes_sae.data.formulas._basis import Basis, check_enough
from bayes_sae.data.formulas._design import Matrix, dense
from bayes_sae.data.surveys._binary_input import read_binary_rows
from bayes_sae.data.surveys._counts import check_overlap
from bayes_sae.data.surveys._records import scale_weights
from bayes_sae.data.surveys._sample import same_rows
from bayes_sae.data.surveys._survey import Survey
from bayes_sae.hierarchical._binomial import BinomialProblem, Cells, Tangent
from bayes_sae.hierarchical._effects import Effects, Samples
from bayes_sae.hierarchical._model import Model
from bayes_sae.hierarchical._priors import logit_priors
from bayes_sae.results._result import Result

if TYPE_CHECKING:
    from bayes_sae.hierarchical._graphs import Graph


class LogitNormal(Model):
    """Area proportions from counts or from yes/no records.

        k_ij ~ Binomial(n_ij, p_ij),    logit(p_ij) = x_ij'beta + v_i,    v_i ~ N(0, sigma_v^2)

    An area's proportion is the mean of `p_ij` over its population; where sizes are known, it is the share of its
    units that have the event.

    Parameters
    ----------
    formula, data, area
        A formula such as `"smokes ~ age + C(sex)"`, the table, and its column of area labels.
    trials
        The column of trials, where the response is a count. The table has one row an area, or one a cell if there is
        a `population`. An area with no count or no trials is unsampled.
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
    neighbors, effects, nu
        As for `FayHerriot`.

    >>> import bayes_sae as sae
    >>> model = sae.LogitNormal("awards ~ 1", sae.datasets.load("schools_sample"), area="county", weights="pw")
    >>> model.fit(random_seed=1, progressbar=False).summary().shape
    (40, 8)
    """

    _name = "Logit-normal"
    _problem: BinomialProblem

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        area: str,
        trials: str | None = None,
        weights: str | None = None,
        population: Any = None,
        size: str | None = None,
        priors: Any = None,
        event: Any = None,
        neighbors: Any = None,
        effects: str = "normal",
        nu: float = 3,
    ) -> None:
        rows = read_binary_rows(
            formula, data, area=area, trials=trials, weights=weights, population=population, size=size, event=event
        )
        self._formula, self._given_priors = formula, priors
        self._trials, self._are_records = rows.trials, rows.are_records
        self._reduce(rows.survey, Effects.read(effects, nu, neighbors, rows.survey.labels))

    def _reduce(self, survey: Survey, effects: Effects) -> None:
        sample, population, terms, count = (
            survey.sample,
            survey.population,
            survey.sample.design.terms,
            len(survey.labels),
        )
        power = 1.0 if sample.weights is None else scale_weights(sample.weights, sample.codes, self._trials)
        area, x, (trials, successes) = _collapse(
            survey.place[sample.codes], sample.matrix, power * self._trials, power * sample.y
        )
        n, k = np.bincount(area, trials, count), np.bincount(area, successes, count)
        check_enough(terms, len(area), "cells of areas and covariates" if survey.varying else "sampled areas")
        shares = trials / n[area] / len(sample.labels)  # Each area counts alike in standardising the covariates.
        mean = shares @ x
        covariance = ((x - mean).T * shares) @ (x - mean)
        basis = Basis.of_moments(terms, mean, covariance, None)
        priors = logit_priors(self._given_priors, basis, mean, np.sqrt(np.diag(covariance)), effects)
        priors.check_posterior(int(np.sum((k > 0) & (k < n))), "areas that have both outcomes")
        if priors.flat_coefficients:
            check_overlap(x, successes, trials, terms)
        rate, size = (k / np.maximum(n, 1e-300))[survey.place].clip(0, 1), n[survey.place]
        se = np.sqrt(
            np.where((rate > 0) & (rate < 1) & (size > 1), rate * (1 - rate) / np.maximum(size - 1, 1e-9), np.nan)
        )
        records = np.bincount(sample.codes, self._trials)
        places, known_x, (known_shares,) = _collapse(population.codes, population.matrix, population.shares)
        self._survey, self._successes = survey, successes
        self._problem = BinomialProblem(
            areas=survey.areas(rate, se, records, (0.0, 1.0)),
            predicted=len(population.labels),
            basis=basis,
            priors=priors,
            effects=effects,
            y=survey.everywhere(rate, 0),
            x=np.zeros((count, len(terms))),
            records=survey.everywhere(sample.count, 0) if self._are_records else None,
            trials=survey.everywhere(size, 1),
            level=np.zeros(count),
            slope=np.ones(count),
            cells=Cells(area, basis.covariates(x), trials),
            population=Cells(places, basis.covariates(known_x), known_shares),
            census=survey.censuses(records),
        )

    def eblup(self, *args: Any, **options: Any) -> Any:
        """There is none for this model; the error says what to use."""
        raise DataError(
            "The logit-normal model has no EBLUP. Use fit(), or for a closed form classical.empirical_bayes, or "
            "FayHerriot with transform='arcsine'."
        )

    def to_pymc(self) -> Any:
        """The full hierarchy as a `pm.Model`, with `beta`, `sigma_v`, `v` and `theta`.

        The cells' counts are the observed `events`, or a potential of that name if they are not whole. `theta` is each
        area's mean probability, without the scatter of a finite population about it.
        """
        from bayes_sae.hierarchical import _hierarchy
        from bayes_sae.hierarchical._graphs import pm, pt

        problem, cells, known, k = self._problem, self._cells, self._problem.population, self._successes
        assert known is not None
        with _hierarchy.new_model(problem) as model:
            alpha, v = _hierarchy.coefficients(problem), _hierarchy.area_effects(problem)
            log_odds = pt.dot(cells.x, alpha) + v[cells.area]
            if (k % 1 == 0).all() and (cells.weight % 1 == 0).all():
                pm.Binomial("events", cells.weight.astype(int), logit_p=log_odds, observed=k.astype(int))
            else:
                pm.Potential("events", k * log_odds - cells.weight * pt.softplus(log_odds))
            if problem.predicted:
                chances = known.weight * pt.sigmoid(pt.dot(known.x, alpha) + v[known.area])
                pm.Deterministic(
                    "theta", pt.inc_subtensor(pt.zeros(problem.predicted)[known.area], chances), dims="area"
                )
        return model

    @property
    def _cells(self) -> Cells:
        assert self._problem.cells is not None
        return self._problem.cells

    def _equations(self) -> list[str]:
        trials = f"{self._trials.sum():,.0f} trials in {len(self._cells.area):,} cells"
        if self._survey.sample.weights is not None:
            trials += f", weighted to an effective {self._cells.weight.sum():,.0f}"
        finite = self._survey.population.size is not None
        target = "the share of the area's population with the event" if finite else "the population's mean of p_ij"
        return [trials, "k_ij ~ Binomial(n_ij, p_ij)", "logit(p_ij) = x_ij'beta + v_i", f"theta_i = {target}"]

    def _graph(self) -> "Graph":
        from bayes_sae.hierarchical._binomial_graph import reparameterised_graph

        return reparameterised_graph(self._problem, self._cells, self._successes)

    def _fitted_problem(self, samples: Samples) -> BinomialProblem:
        problem, alpha, effect = (
            self._problem,
            samples["alpha"].mean(axis=0),
            samples["effect"].mean(axis=1, dtype=float),
        )
        tangent = Tangent.at(self._cells, self._successes, alpha, effect)
        if not self._survey.varying:
            return replace(problem, x=tangent.x)
        rate = np.clip(tangent.expected / problem.trials, 1e-15, 1 - 1e-15)
        slope = np.where(problem.areas.sampled, tangent.information / (problem.trials * rate * (1 - rate)), 1)
        return replace(problem, x=tangent.x, slope=slope, level=logit(rate) - slope * (tangent.x @ alpha + effect))

    def _simulate(self, result: Result, rng: np.random.Generator) -> tuple["LogitNormal", pd.Series]:
        """This model on new responses drawn at a result's parameters, and the areas' true proportions."""
        survey, sample, problem = self._survey, self._survey.sample, self._problem
        samples, effect = self._at_estimates(result, rng)
        count, beta = problem.predicted, problem.basis.coefficients(samples["alpha"][0])
        chance = expit(sample.matrix @ beta + effect[survey.place[sample.codes], 0])
        whole = np.maximum(np.rint(self._trials), 1).astype(np.int64)
        y = self._trials * rng.binomial(whole, chance) / whole
        model = copy.copy(self)
        model._reduce(replace(survey, sample=replace(sample, y=y)), problem.effects)
        assert problem.population is not None
        truth = problem.population.expected(slice(0, count), effect[:count], samples["alpha"])[:, 0]
        if (size := survey.population.size) is not None:
            totals = group_sums(
                sample.codes, np.column_stack([self._trials, y, self._trials * chance]), len(sample.labels)
            )
            seen, events, expected = survey.everywhere(totals, 0)[:count].T
            rest = np.rint(size - seen).astype(np.int64)
            truth = (events + rng.binomial(rest, np.clip((size * truth - expected) / np.maximum(rest, 1), 0, 1))) / size
        return model, pd.Series(truth, survey.population.labels)


def _collapse(area: Array, matrix: Matrix, *amounts: Array) -> tuple[Array, Array, list[Array]]:
    """The distinct pairs of an area and a row of covariates, in order of area, with each amount's totals."""
    _, first, cell = np.unique(same_rows(area, matrix), return_index=True, return_inverse=True)
    order = np.argsort(area[first], kind="stable")
    return area[first][order], dense(matrix[first[order]]), [np.bincount(cell, amount)[order] for amount in amounts]
