"""The Fay-Herriot EBLUP as a labelled result on the original scale."""

from functools import partial
from typing import Any

import numpy as np

from bayes_sae._arrays import Array, Seed
from bayes_sae._errors import DataError, check_choice, check_count, check_number
from bayes_sae.classical._eblup_common import check_jackknife_size, flags, wald_parameters
from bayes_sae.classical.area_level import _variance
from bayes_sae.classical.area_level._diagnostics import bell, goodness_of_fit
from bayes_sae.classical.area_level._mse import Predictor
from bayes_sae.classical.area_level._original import Mean, Median
from bayes_sae.classical.area_level._variance import Tables
from bayes_sae.data._areas import Areas
from bayes_sae.data._table import refuse
from bayes_sae.data._transforms import TRANSFORMS
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.results._estimates import Estimates, root


def area_eblup(
    areas: Areas,
    basis: Basis,
    transform: str | None,
    y: Array,
    x: Array,
    noise: Array,
    method: str,
    mse: str,
    area_variance: float | None,
    replicates: int,
    random_seed: Seed,
    back_transform: str = "median",
) -> Estimates:
    """See `FayHerriot.eblup`. The arrays are on the working scale."""
    check_choice("method", method, _variance.METHODS)
    check_choice("mse", mse, ["analytic", "naive", "jackknife", "bootstrap", "morris"])
    check_choice("back_transform", back_transform, ["median", "mean"])
    check_count("replicates", replicates, 2)
    held, square = area_variance is not None, basis.scale**2
    if held:
        check_number("area_variance", area_variance, 0)
    d, sampled, census = np.maximum(noise, _variance.CENSUS), areas.sampled, noise == 0
    table, how = Tables(y[sampled][None], x[sampled], d[sampled]), "held" if held else method
    _check_size(areas, table, how, mse)

    def estimator(tables: Tables) -> Array:
        if area_variance is None:
            return _variance.estimate(tables, method)
        return np.full(len(tables), area_variance / square)

    variance = estimator(table)[0]
    predictor = Predictor(y, x, d, sampled, variance)
    spread, bias = (0.0, 0.0) if held else _variance.precision(method, variance, predictor.fit, table.x)
    shrinkage, linear, left_out = predictor.shrinkage, predictor.estimate, None
    if mse == "jackknife":
        parts, left_out = predictor.jackknife(estimator)
        spread = (table.areas - 1) * np.mean((left_out - variance) ** 2)
    elif mse == "bootstrap":
        parts = predictor.bootstrap(estimator, replicates, np.random.default_rng(random_seed))
    elif mse == "morris" and not held:
        shrinkage, linear, parts = predictor.morris()
    elif mse == "naive":
        parts = {"area": predictor.naive}
    else:
        parts = predictor.analytic(spread, bias)

    linear = basis.shift + basis.scale * np.where(census, y, linear)
    parts = {name: np.where(census, 0, square * part) for name, part in parts.items()}
    error = np.sum(list(parts.values()), axis=0)
    back = Mean(transform) if back_transform == "mean" and transform is not None else Median(transform)
    estimate = np.where(census, areas.direct, back.estimate(linear, parts["area"]))
    original = back.mse(estimate, linear, error)
    to_original = np.divide(original, error, out=np.zeros(len(error)), where=error != 0)
    margin = 2 * sampled * d / (variance + d) ** 2 * np.sqrt(spread)
    details = {
        "shrinkage": np.where(census, 1, shrinkage),
        "shrinkage_lower": np.where(census, 1, np.maximum(shrinkage - margin, 0)),
        "shrinkage_upper": np.where(census, 1, np.minimum(shrinkage + margin, 1)),
        "synthetic": back.estimate(basis.shift + basis.scale * predictor.synthetic, square * variance),
        "percent_improvement": 100 * (1 - root(original) / np.where(areas.direct_se > 0, areas.direct_se, np.nan)),
        "linear_estimate": linear,
        "linear_mse": error,
        **{f"mse_{name}": to_original * part for name, part in parts.items()},
        **bell(predictor, left_out, basis.scale),
    }
    details["signal_to_noise"][census] = np.inf

    fit = predictor.fit
    parameters, covariance = wald_parameters(
        basis, fit.beta[0], fit.covariance[0], {"sigma_v": variance}, np.array([spread])
    )
    info: dict[str, Any] = {"method": how, "mse": mse, "area_variance": parameters["sigma_v"][0]}
    info |= {"moment_estimate": float(square * _variance.moments(table)[0]), "coefficient_covariance": covariance}
    if method == "ml":
        info |= goodness_of_fit(predictor, basis.scale, 0 if held else 1)
    info |= flags(np.nan if held else variance, bool(np.isfinite(variance)), original, areas.labels, mse)
    interval = partial(original_limits, transform, linear, root(error), np.where(census, estimate, np.nan))
    kind = "empirical best predictor" if isinstance(back, Mean) else "EBLUP"
    title = f"Fay-Herriot {kind} ({how} area variance, {mse} MSE)"
    return Estimates(title, areas, estimate, original, parameters, details, info, interval)


def original_limits(transform: str | None, linear: Array, se: Array, exact: Array, z: float) -> tuple[Array, Array]:
    """The linear scale's interval, carried back. An area that is known exactly has its value in `exact`."""
    lower, upper = (np.where(np.isnan(exact), TRANSFORMS[transform].back(linear + k * se), exact) for k in (-z, z))
    return lower, upper


def _check_size(areas: Areas, table: Tables, method: str, mse: str) -> None:
    count, terms = table.x.shape
    needed = terms + (3 if method == "adjusted" else 1) + (mse == "jackknife")
    if mse == "morris" and method != "held":
        needed = terms + 3
    if count < needed:
        raise DataError(
            f"With {terms} coefficients, method={method!r} and mse={mse!r} need {needed} sampled areas, and there are "
            f"{count}. Drop some terms, or use fit()."
        )
    if mse == "jackknife":
        check_jackknife_size(count)
        remedy = "The jackknife cannot leave such an area out. Merge its level with another, or use mse='analytic'."
        refuse(table.indispensable(), areas.labels[areas.sampled], "A coefficient rests on one area alone", remedy)
