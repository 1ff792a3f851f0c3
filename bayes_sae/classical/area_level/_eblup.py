"""The Fay-Herriot EBLUP as a labelled result on the original scale."""

from functools import partial

import numpy as np

from bayes_sae._arrays import Array, Seed, quadratic_forms
from bayes_sae._errors import DataError, check_choice, check_count, check_number
from bayes_sae.classical._eblup_common import check_jackknife_size, flags, wald_parameters
from bayes_sae.classical.area_level import _variance
from bayes_sae.classical.area_level._mse import Predictor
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
) -> Estimates:
    """See `FayHerriot.eblup`. The arrays are on the working scale."""
    check_choice("method", method, _variance.METHODS)
    check_choice("mse", mse, ["analytic", "naive", "jackknife", "bootstrap", "morris"])
    check_count("replicates", replicates, 2)
    if area_variance is not None:
        check_number("area_variance", area_variance, 0)
    _check_size(areas, x, method if area_variance is None else "held", mse)

    def estimator(tables: Tables) -> Array:
        if area_variance is None:
            return _variance.estimate(tables, method)
        return np.full(len(tables), area_variance / basis.scale**2)

    d, sampled = np.maximum(noise, _variance.CENSUS), areas.sampled
    variance = estimator(Tables(y[sampled][None], x[sampled], d[sampled]))[0]
    predictor = Predictor(y, x, d, sampled, variance)
    spread, bias = (0.0, 0.0)
    if area_variance is None:
        spread, bias = _variance.precision(method, variance, predictor.fit, predictor.table.x)
    shrinkage, linear = predictor.shrinkage, predictor.estimate
    if mse == "jackknife":
        error, spread = predictor.jackknife(estimator)
    elif mse == "bootstrap":
        error = predictor.bootstrap(estimator, replicates, np.random.default_rng(random_seed))
    elif mse == "morris" and area_variance is None:
        shrinkage, linear, error = predictor.morris()
    else:
        error = predictor.naive if mse == "naive" else predictor.analytic(spread, bias)

    census = noise == 0
    linear = basis.shift + basis.scale * np.where(census, y, linear)
    error = np.where(census, 0, basis.scale**2 * error)
    estimate = np.where(census, areas.direct, TRANSFORMS[transform].back(linear))
    original = error * TRANSFORMS[transform].slope(estimate) ** 2
    if transform == "arcsine":  # At 0 or 1 the slope vanishes, and the second-order term is what is left.
        original = np.where(error > 0, np.maximum(original, np.minimum(error**2, 0.25)), original)
    margin = 2 * sampled * d / (variance + d) ** 2 * np.sqrt(spread)
    synthetic = basis.shift + basis.scale * predictor.synthetic
    details = {
        "shrinkage": np.where(census, 1, shrinkage),
        "shrinkage_lower": np.where(census, 1, np.maximum(shrinkage - margin, 0)),
        "shrinkage_upper": np.where(census, 1, np.minimum(shrinkage + margin, 1)),
        "synthetic": TRANSFORMS[transform].back(synthetic),
        "percent_improvement": 100 * (1 - root(original) / np.where(areas.direct_se > 0, areas.direct_se, np.nan)),
        "linear_estimate": linear,
        "linear_mse": error,
    }
    fit = predictor.fit
    parameters, covariance = wald_parameters(
        basis, fit.beta[0], fit.covariance[0], {"sigma_v": variance}, np.array([spread])
    )
    how = method if area_variance is None else "held"
    info = {"method": how, "mse": mse, "area_variance": parameters["sigma_v"][0], "coefficient_covariance": covariance}
    info |= flags(
        variance if area_variance is None else np.nan, bool(np.isfinite(variance)), original, areas.labels, mse
    )
    interval = partial(_limits, transform, linear, root(error), np.where(census, estimate, np.nan))
    title = f"Fay-Herriot EBLUP ({how} area variance, {mse} MSE)"
    return Estimates(title, areas, estimate, original, parameters, details, info, interval)


def _limits(transform: str | None, linear: Array, se: Array, exact: Array, z: float) -> tuple[Array, Array]:
    lower, upper = (np.where(np.isnan(exact), TRANSFORMS[transform].back(linear + k * se), exact) for k in (-z, z))
    return lower, upper


def _check_size(areas: Areas, x: Array, method: str, mse: str) -> None:
    count, terms = x[areas.sampled].shape
    needed = max(
        terms + (3 if method == "adjusted" else 1) + (mse == "jackknife"),
        terms + 3 * (mse == "morris" and method != "held"),
    )
    if count < needed:
        raise DataError(
            f"With {terms} coefficients, method={method!r} and mse={mse!r} need {needed} sampled areas, and there are "
            f"{count}. Drop some terms, or use fit()."
        )
    if mse != "jackknife":
        return
    check_jackknife_size(count)
    leverage = quadratic_forms(x, np.linalg.inv(x[areas.sampled].T @ x[areas.sampled]))
    remedy = "The jackknife cannot leave such an area out. Merge its level with another, or use mse='analytic'."
    refuse(areas.sampled & (leverage > 1 - 1e-9), areas.labels, "A coefficient rests on one area alone", remedy)
