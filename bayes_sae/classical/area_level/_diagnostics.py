"""What shows whether a Fay-Herriot EBLUP can be trusted, and which covariates it should have."""

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.classical._eblup_common import likelihood_criteria, r_squared
from bayes_sae.classical.area_level._mse import Predictor
from bayes_sae.classical.area_level._variance import Tables, least_squares, moments


def bell(predictor: Predictor, left_out: Array | None, scale: float) -> dict[str, Array]:
    """The columns of Bell's tables, which are missing for unsampled areas. `left_out` is from the jackknife."""
    table = predictor.table
    columns = {"signal_to_noise": predictor.variance / table.d, "moment_without": scale**2 * _moment_without(table)}
    if left_out is not None:
        columns["area_variance_without"] = scale**2 * left_out
    placed = {name: np.full(len(predictor.y), np.nan) for name in columns}
    for name, values in columns.items():
        placed[name][predictor.sampled] = values
    return placed


def goodness_of_fit(predictor: Predictor, scale: float, variances: int) -> dict[str, float]:
    """The likelihood of the linear-scale estimates, with so many estimated `variances`; and least squares' R²."""
    fit, table = predictor.fit, predictor.table
    count, terms = table.x.shape
    deviance = np.sum(np.log(2 * np.pi * scale**2 / fit.weights) + fit.weights * fit.residuals**2)
    squares = np.sum((table.y - least_squares(table)) ** 2)
    criteria = likelihood_criteria(-deviance / 2, terms + variances, count)
    return criteria | r_squared(squares, count * table.y.var(), count, terms)


def _moment_without(table: Tables) -> Array:
    """The untruncated moment estimate without each area, where the others can give one."""
    values = np.full(table.areas, np.nan)
    if table.areas > table.x.shape[1] + 1:
        dispensable = np.flatnonzero(~table.indispensable())
        values[dispensable] = moments(Tables(table.y, table.x, table.d, dispensable))
    return values
