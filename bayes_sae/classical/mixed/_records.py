"""The nested-error EBLUP with groups, clusters or periods, as a labelled result."""

import numpy as np

from bayes_sae.classical.mixed._estimation import Estimation, Options, group_columns
from bayes_sae.classical.mixed._model import Contrasts, MixedModel, Predictands, Readings
from bayes_sae.classical.unit_level._longford import covariate_parts
from bayes_sae.data._areas import Areas
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.surveys._numeric_input import NumericRecords
from bayes_sae.data.surveys._sample import area_sums
from bayes_sae.data.surveys._targets import Targets
from bayes_sae.results._estimates import Estimates


def mixed_unit_eblup(
    records: NumericRecords, areas: Areas, basis: Basis, targets: Targets, options: Options
) -> Estimates:
    """See `NestedError.eblup`. `areas` and `targets` are for all the survey's areas."""
    survey, shown = records.survey, slice(len(records.survey.population.labels))
    estimation = Estimation.of(_model(records, basis, targets), areas, options, survey.sample.design, basis)
    solution, parts = estimation.maximum.solution, estimation.mse_parts()
    if targets.covariance is not None:
        covariates, interaction = covariate_parts(targets.covariance, solution.alpha, solution.covariance())
        parts["covariates"] = basis.scale**2 * covariates
        if options.mse != "naive":
            parts["interaction"] = basis.scale**2 * interaction
    error = np.sum(list(parts.values()), axis=0)[shown]
    predicted = basis.shift + basis.scale * (targets.known + solution.prediction)
    estimate, areas = np.where(targets.unseen == 0, areas.direct, predicted)[shown], areas.take(shown)
    details = {
        "shrinkage": solution.shrinkage[shown],
        "synthetic": survey.population.means @ basis.column_coefficients(solution.alpha),
        "n_eff": survey.everywhere(survey.sample.effective_count, 0)[shown],
        **{f"mse_{name}": part[shown] for name, part in parts.items()},
    }
    parameters, info = estimation.described(error, areas.labels)
    title = estimation.title("Nested-error EBLUP")
    return Estimates(title, areas, estimate, error, parameters, details, info | {"pseudo": False})


def _model(records: NumericRecords, basis: Basis, targets: Targets) -> MixedModel:
    """One reading a cluster or, without those, an area. Each record's likelihood is raised to its scaled weight."""
    survey, sample, clusters = records.survey, records.survey.sample, records.survey.clusters
    level, area = (sample.codes, survey.place) if clusters is None else (clusters.of_row, clusters.area)
    sums, count = area_sums(level, sample.matrix, sample.y, records.scaled_weights).on(basis), len(survey.labels)
    readings = Readings(
        values=sums.means,
        area=area,
        areas=count,
        loading=np.ones(len(area)),
        inner=np.ones(len(area)),
        noise=1 / sums.weight,
        contrasts=Contrasts(sums.within, float(np.sum(sums.weight - 1))),
        constant=float(np.log(sums.weight).sum()),
    )
    predictands = Predictands(
        x=targets.x, area=np.arange(count), share=targets.unseen, inner=targets.scatter, scatter=targets.scatter
    )
    inner = "" if clusters is None else "sigma_cluster"
    return MixedModel(readings=readings, predictands=predictands, groups=group_columns(sample.design), inner=inner)
