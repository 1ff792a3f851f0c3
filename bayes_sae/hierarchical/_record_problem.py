"""The nested-error model's records, reduced to sums and put together with its other parts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing
from bayes_sae.classical.unit_level._components import within_regression
from bayes_sae.data._areas import Areas
from bayes_sae.data.formulas._basis import Basis, check_enough
from bayes_sae.data.surveys._numeric_input import NumericRecords
from bayes_sae.data.surveys._sample import Sample, Sums, area_sums
from bayes_sae.data.surveys._survey import Survey
from bayes_sae.data.surveys._targets import Targets
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical._scale import ResponseScale
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.likelihoods._records import RecordMeans, Records
from bayes_sae.hierarchical.priors._priors import Priors, WidePrior
from bayes_sae.hierarchical.targets._linear import PopulationMean
from bayes_sae.hierarchical.targets._shifted import ShiftedMean


@dataclass(frozen=True, kw_only=True)
class RecordProblem(Problem[Records]):
    mean: PopulationMean
    """The areas' means on the scale on which the model is linear: the target, unless there is a transform."""
    sums: Sums
    """Those of the sampled areas on the working scale, which the closed forms start from too."""


def assemble(records: NumericRecords, effects: Effects, given_priors: Any) -> RecordProblem:
    """Under `selection="common"` the sample is fitted as it came, and the weights reach only the target."""
    if records.selection is None or records.remedy != "common":
        return _assemble(records, effects, given_priors)
    survey, found = records.survey, records.selection.found
    unweighted = replace(records, survey=replace(survey, sample=replace(survey.sample, weights=None)))
    problem, areas = _assemble(unweighted, effects, given_priors), _areas(survey)
    shift, shift_se = found.shift / problem.basis.scale, found.shift_se / problem.basis.scale
    target = ShiftedMean(
        **vars(problem.mean), shift=shift, shift_se=shift_se, direct=areas.direct, direct_se=areas.direct_se
    )
    return replace(problem, target=target, mean=target)


def _areas(survey: Survey) -> Areas:
    return survey.areas(*survey.sample.direct(), survey.sample.count, (-np.inf, np.inf))


def _assemble(records: NumericRecords, effects: Effects, given_priors: Any) -> RecordProblem:
    survey, sample, terms = records.survey, records.survey.sample, records.survey.sample.design.terms
    _check_replication(sample)
    sums = sample.sums(records.scaled_weights)
    mean, covariance = sums.of_terms(len(terms)).moments()
    spread = np.sqrt(covariance[-1, -1] * len(sample.y) / (len(sample.y) - 1))
    basis = Basis.of_moments(terms, mean[:-1], covariance[:-1, :-1], (mean[-1], spread))
    sums, scale = sums.on(basis), ResponseScale(basis.shift, basis.scale)
    between_terms = _check_identified(sums.of_terms(len(terms)), survey)

    areas = _areas(survey)
    kept = 1.0 if records.selection is None else records.selection.kept
    innermost = by_area = _means(sums, survey.place, len(areas), scale, kept)
    if survey.clusters is not None:
        count = len(survey.clusters.area)
        by_cluster = area_sums(survey.clusters.of_row, sample.matrix, sample.y, records.scaled_weights).on(basis)
        _check_varies_within(by_cluster.of_terms(len(terms)), np.bincount(survey.clusters.of_row), "clusters")
        innermost = _means(by_cluster, np.arange(count), count, scale)
    level, powers = survey.level_of_row, records.scaled_weights
    likelihood = Records(**vars(innermost), sample=sample, basis=basis, level=level, powers=powers, areas=by_area)

    parameters = effects.parameters(basis.scale) + likelihood.parameters(basis.scale)
    priors = Priors.resolve(given_priors, basis, WidePrior.for_amounts(basis, abs(mean[-1] - basis.shift)), parameters)
    within_terms = len(terms) - between_terms if priors.flat_coefficients else 0
    priors.check_posterior(len(sample.labels) + within_terms, "sampled areas")

    population = Targets.of(survey, basis, by_area.x, by_area.y, kept * sample.effective_count)
    predicted = len(survey.population.labels)
    census = np.where(population.unseen == 0, areas.direct, np.nan)
    target = PopulationMean(scale=scale, census=census, population=population, predicted=predicted)
    return RecordProblem(
        areas=areas,
        predicted=predicted,
        basis=basis,
        priors=priors,
        likelihood=likelihood,
        effects=effects,
        target=target,
        mean=target,
        sums=sums,
    )


def _means(sums: Sums, place: Array, levels: int, scale: ResponseScale, kept: Array | float = 1.0) -> RecordMeans:
    """Sums of the levels that have records, laid out at their `place` among all the levels.

    Only the share `kept` of a level's weight counts for its mean. The spread about that mean keeps it all.
    """
    means, noise, seen = np.zeros((levels, sums.means.shape[1])), np.ones(levels), np.zeros(levels, dtype=bool)
    means[place], noise[place], seen[place] = sums.means, 1 / (kept * sums.weight), True
    df = float(np.sum(sums.weight - 1))
    return RecordMeans(
        y=means[:, -1], x=means[:, :-1], noise=noise, seen=seen, scale=scale, within=sums.within, within_df=df
    )


def _check_replication(sample: Sample) -> None:
    if sample.count.max() == 1:
        raise DataError(
            "Every area has one record, so the variances between and within areas cannot be told apart. If the "
            "rows are area estimates, use FayHerriot; if the area column identifies records, name another."
        )
    if len(sample.labels) == 1:
        raise DataError(f"Only area {listing(sample.labels)} is sampled, which cannot show how areas differ.")
    check_enough(sample.design.terms, len(sample.y), "records")


def _check_identified(sums: Sums, survey: Survey) -> int:
    """Refuse data that cannot show one of the variances. Returns how many coefficients only areas' means can show."""
    terms, count = survey.sample.design.terms, survey.sample.count
    rank = within_regression(sums)[1]
    if len(count) <= len(terms) - rank:
        constant = [
            term
            for term, parts in survey.sample.design.side.terms.items()
            if not any(p.columns & survey.varying for p in parts)
        ]
        raise DataError(
            f"{len(terms) - rank} coefficients (of the terms {listing(constant)}) are constant within areas, and only "
            f"{len(count)} areas are sampled, so nothing is left to show the variance between areas. Drop some terms."
        )
    _check_varies_within(sums, count, "areas")
    return len(terms) - rank


def _check_varies_within(sums: Sums, count: Array, levels: str) -> None:
    """Refuse sums of areas or of clusters, each of `count` records, that cannot show the records' own variance."""
    squares, rank = within_regression(sums)
    if (count - 1).sum() <= rank or squares <= 1e-14 * sums.weight.sum():
        raise DataError(
            f"The response does not vary within {levels} once the covariates are allowed for, so sigma_e cannot be "
            "estimated. For area-level values use FayHerriot, and for a rare yes/no answer LogitNormal."
        )
    if np.sum(sums.weight - 1) <= rank:
        raise DataError(
            f"The scaled weights add up to {sums.weight.sum():.1f} in {len(count)} {levels}, which leaves nothing to "
            "estimate sigma_e from. Use weight_scaling='area', or trim the largest weights."
        )
