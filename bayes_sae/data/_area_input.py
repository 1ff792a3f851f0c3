"""The input of the area-level model: one row an area, with a direct estimate and covariates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, warn
from bayes_sae.data._area_table import DirectEstimates, read_direct, read_variance
from bayes_sae.data._codes import warn_of_codes
from bayes_sae.data._labels import Key, period_column, read_key, unique_areas
from bayes_sae.data._table import as_frame, as_measurements, column, holds_numbers, numeric, refuse
from bayes_sae.data._variance_model import VarianceCovariates, read_variance_model
from bayes_sae.data.formulas._basis import check_enough
from bayes_sae.data.formulas._design import Design, changes_scale, dense, missing, read_formula
from bayes_sae.data.formulas._groups import check_separable
from bayes_sae.data.formulas._slips import check_levels


@dataclass(frozen=True)
class AreaTable:
    """The direct estimates, and a row of the design matrix for every area, sampled or not."""

    estimates: DirectEstimates
    design: Design
    covariates: Array
    df: Array | None
    """Each sampling variance's degrees of freedom, where the variances are themselves estimates."""
    transform: str | None
    variance_model: VarianceCovariates | None = None


def read_area_table(
    formula: str,
    data: Any,
    *,
    area: Key,
    variance: str | None = None,
    se: str | None = None,
    moe: str | None = None,
    moe_level: float = 0.9,
    transform: str | None = None,
    n_eff: str | None = None,
    zero_variance: str = "error",
    df: str | None = None,
    variance_model: str | None = None,
) -> AreaTable:
    """Read and check the table of a `FayHerriot`, whose arguments these are."""
    if variance_model is not None and df is None:
        raise DataError("variance_model= needs df=, which says how far each area's own variance can be trusted.")
    frame = as_frame(data)
    labels = unique_areas(read_key(frame, area))
    response, covariates = read_formula(formula, frame, area)
    stated = read_variance(frame, labels, {"variance": variance, "se": se, "moe": moe}, moe_level)
    sizes = None if n_eff is None else numeric(frame, n_eff, "n_eff")
    if sizes is None and stated is not None and zero_variance in ("smooth", "exact") and "n_eff" in frame:
        sizes = numeric(frame, "n_eff", "n_eff")  # The table that `direct` makes has one.
        if transform in ("logit", "arcsine"):  # There a size replaces a variance, which nobody asked for.
            sizes = np.where(stated > 0, np.nan, sizes)
    estimates = read_direct(response, as_measurements(response), labels, stated, sizes, transform, zero_variance)
    rescaled = changes_scale(formula, frame)
    if response.name in frame:
        warn_of_codes(estimates.areas.direct, response.name)
    elif rescaled or stated is not None:
        warn(
            f"The formula computes the response {response.name}, but the sampling errors are used as they stand. "
            "Use transform=, which converts both, or make the response a column on the scale of its errors."
        )
    if rescaled:
        estimates = replace(estimates, areas=replace(estimates.areas, rescaled=response.name))
    is_directs = "n" in frame and "n_eff" in frame and holds_numbers(column(frame, "n", "n"))
    records = np.nan_to_num(numeric(frame, "n", "n")) if is_directs else None
    estimates = replace(estimates, areas=replace(estimates.areas, time=period_column(area), records=records))
    sampled = estimates.areas.sampled
    for name, lacking in missing(frame, covariates).items():
        refuse(lacking, labels, f"Column {name!r} is missing", "Every area needs its covariates.")
    design, matrix = Design.of(covariates, frame, sampled, portable=False)
    check_enough(design.terms, sampled.sum(), "sampled areas")
    everywhere = dense(matrix if sampled.all() else design.on(frame, labels, "data"))
    freedom = None if df is None else _degrees_of_freedom(frame, df, estimates)
    for name in design.ranges:
        design.warn_of_codes(name, frame[name])
    check_separable(design.groups, frame[sampled], np.arange(sampled.sum()))
    check_levels(design, matrix, frame.loc[sampled, list(design.levels)], np.arange(sampled.sum()), labels[sampled])
    estimates = replace(estimates, areas=replace(estimates.areas, regions=design.regions(everywhere)))
    of_variances = None
    if variance_model is not None:
        of_variances = read_variance_model(variance_model, frame, labels, sampled & (estimates.sampling_variance > 0))
    return AreaTable(estimates, design, everywhere, freedom, transform, of_variances)


def _degrees_of_freedom(frame: pd.DataFrame, name: str, estimates: DirectEstimates) -> Array:
    """Each sampling variance's degrees of freedom. Areas that have no such variance get an idle large value."""
    df, estimated = numeric(frame, name, "df"), estimates.sampling_variance > 0
    remedy = "Give at least 1: usually the records less one, or the clusters less the strata."
    refuse(estimated & ~(df >= 1), estimates.areas.labels, f"Column {name!r} is missing or under 1", remedy)
    return np.where(estimated, np.minimum(df, 1e8), 100.0)
