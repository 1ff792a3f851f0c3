"""The Fay-Herriot EBLUP with groups or periods, as a labelled result on the original scale."""

from functools import partial

import numpy as np

from bayes_sae._errors import check_choice
from bayes_sae.classical.area_level._eblup import original_limits
from bayes_sae.classical.area_level._original import Mean, Median
from bayes_sae.classical.mixed._estimation import Estimation, Options, group_columns
from bayes_sae.classical.mixed._model import MixedModel, Predictands, Readings
from bayes_sae.data._area_input import AreaTable
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.results._estimates import Estimates, root

_CENSUS = 1e-8
"""The working-scale sampling variance that stands for 0."""


def mixed_area_eblup(table: AreaTable, basis: Basis, options: Options, back_transform: str) -> Estimates:
    """See `FayHerriot.eblup`."""
    check_choice("back_transform", back_transform, ["median", "mean"])
    areas, census, model = table.estimates.areas, table.estimates.sampling_variance == 0, _model(table, basis)
    estimation = Estimation.of(model, areas, options, table.design, basis)
    solution = estimation.maximum.solution
    linear = np.where(census, table.estimates.linear, basis.shift + basis.scale * solution.prediction)
    parts = {name: np.where(census, 0, part) for name, part in estimation.mse_parts().items()}
    error = np.sum(list(parts.values()), axis=0)

    is_mean = back_transform == "mean" and table.transform is not None
    back = Mean(table.transform) if is_mean else Median(table.transform)
    estimate = np.where(census, areas.direct, back.estimate(linear, parts["area"]))
    original = back.mse(estimate, linear, error)
    to_original = np.divide(original, error, out=np.zeros(len(error)), where=error != 0)
    synthetic = basis.shift + basis.scale * model.predictands.x @ solution.alpha
    unexplained = solution.variances["sigma_v"] + solution.model.predictands.inner * solution.variances.get(
        "sigma_time", 0
    )
    details = {
        "shrinkage": np.where(census, 1, solution.shrinkage),
        "synthetic": back.estimate(synthetic, basis.scale**2 * unexplained),
        "percent_improvement": 100 * (1 - root(original) / np.where(areas.direct_se > 0, areas.direct_se, np.nan)),
        "linear_estimate": linear,
        "linear_mse": error,
        **{f"mse_{name}": to_original * part for name, part in parts.items()},
    }
    parameters, info = estimation.described(original, areas.labels)
    interval = partial(original_limits, table.transform, linear, root(error), np.where(census, estimate, np.nan))
    title = estimation.title(f"Fay-Herriot {'empirical best predictor' if is_mean else 'EBLUP'}")
    return Estimates(title, areas, estimate, original, parameters, details, info, interval)


def _model(table: AreaTable, basis: Basis) -> MixedModel:
    estimates, x = table.estimates, basis.covariates(table.covariates)
    sampled, count = np.flatnonzero(estimates.areas.sampled), len(x)
    nothing = np.zeros(count)
    readings = Readings(
        values=np.column_stack([x, basis.response(estimates.linear)])[sampled],
        area=sampled,
        areas=count,
        loading=np.ones(len(sampled)),
        inner=nothing[sampled],
        noise=np.maximum(estimates.sampling_variance[sampled] / basis.scale**2, _CENSUS),
    )
    predictands = Predictands(x=x, area=np.arange(count), share=np.ones(count), inner=nothing, scatter=nothing)
    return MixedModel(readings=readings, predictands=predictands, groups=group_columns(table.design))
