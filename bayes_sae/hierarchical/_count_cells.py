"""Records or counts, gathered into cells: the step that the models of counts share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.data.formulas._basis import Basis, check_enough
from bayes_sae.data.surveys._counts import check_overlap
from bayes_sae.data.surveys._records import scale_weights
from bayes_sae.data.surveys._sample import distinct_rows
from bayes_sae.data.surveys._survey import Survey
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.likelihoods._counts import Counts
from bayes_sae.hierarchical.likelihoods._family import Family
from bayes_sae.hierarchical.priors._priors import Priors, WidePrior
from bayes_sae.hierarchical.targets._rates import Cells, MeanRate


@dataclass(frozen=True, kw_only=True)
class CountProblem(Problem[Counts]):
    target: MeanRate

    def simulated_predictor(self, survey: Survey, drawn: Samples, rng: np.random.Generator) -> Array:
        """The linear predictor of each row of a new survey, at one sample."""
        terms = survey.sample.matrix @ self.basis.column_coefficients(drawn.alpha[0])
        return terms + self.effects.simulated(drawn, rng)[survey.level_of_row]

    def mean_rates(self, drawn: Samples) -> Array:
        """Each predicted area's mean rate, at one sample."""
        return self.rate_moments(drawn, 1)[0]

    def rate_moments(self, drawn: Samples, powers: int) -> Array:
        """The same for the rate, its square and so on, along a first axis."""
        rows, target = slice(0, self.predicted), self.target
        effect, spread = self.effects.fitted(rows, drawn), self.effects.spread(drawn.scales)
        return target.population.power_sums(target.family, rows, effect, spread, drawn.alpha, powers)[..., 0]


@dataclass(frozen=True)
class CountCells:
    """The distinct pairs of an area or cluster and a row of covariates, by area, with their effective counts."""

    survey: Survey
    level: Array
    area: Array
    x: Array
    size: Array
    events: Array
    records: Array
    """Their sizes without the weights."""

    @classmethod
    def of(cls, survey: Survey, sizes: Array, kept: Array | None = None) -> Self:
        """`sizes` has each row's trials or exposure. `kept` is the share of each sampled area's that counts."""
        sample = survey.sample
        power = 1.0 if sample.weights is None else scale_weights(sample.weights, sample.codes, sizes)
        if kept is not None:
            power = power * kept[sample.codes]
        cell, level, x = distinct_rows(survey.level_of_row, sample.matrix)
        size, events, records = (np.bincount(cell, amount) for amount in (power * sizes, power * sample.y, sizes))
        area = level if survey.clusters is None else survey.clusters.area[level]
        check_enough(
            sample.design.terms, len(area), "cells of areas and covariates" if survey.varying else "sampled areas"
        )
        return cls(survey, level, area, x, size, events, records)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The covariates' mean and covariance, in which each area counts alike."""
        shares = self.size / np.bincount(self.area, self.size)[self.area] / len(self.survey.sample.labels)
        mean = shares @ self._terms
        return mean, ((self._terms - mean).T * shares) @ (self._terms - mean)

    @property
    def _terms(self) -> Array:
        return self.x[:, : len(self.survey.sample.design.terms)]

    def basis(self, level: float | None = None) -> Basis:
        """`level` is the linear predictor at which the coefficients' prior is centred, if that is not 0."""
        return Basis.of_moments(
            self.survey.sample.design.terms, *self._moments, None if level is None else (level, 1.0)
        )

    def likelihood(self, family: Family, basis: Basis) -> Counts:
        count = len(self.survey.labels)
        return Counts(
            family=family,
            events=self.events,
            size=self.size,
            x=basis.covariates(self.x),
            level=self.level,
            levels=count if self.survey.clusters is None else len(self.survey.clusters.area),
            row=self.area,
            rows=count,
            records=None if self.survey.sample.weights is None else self.records,
        )

    def priors(self, given: Any, family: Family, basis: Basis, effects: Effects) -> Priors:
        """They are refused if they are flat and the counts cannot make the posterior proper."""
        mean, covariance = self._moments
        wide = WidePrior.for_counts(basis, mean, np.sqrt(np.diag(covariance)))
        priors = Priors.resolve(given, basis, wide, effects.parameters(1.0))
        room = family.room_above(self.events, self.size)
        informative = (np.bincount(self.area, self.events) > 0) & (np.bincount(self.area, room) > 0)
        priors.check_posterior(int(informative.sum()), family.informative_areas)
        if priors.flat_coefficients:
            check_overlap(self._terms, self.events, self.events + room, basis.terms)
        return priors

    def population(self, basis: Basis) -> Cells:
        """The population's cells, each with its share of its area."""
        population = self.survey.population
        cell, area, x = distinct_rows(population.codes, population.matrix)
        return Cells(area, basis.covariates(x), np.bincount(cell, population.shares))
