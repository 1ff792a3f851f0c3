"""Longford's (1996) tools for weights, and for predictions from estimated covariates."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, quadratic_forms
from bayes_sae._errors import DataError, check_number
from bayes_sae.data.surveys._records import scale_weights


def normalised_weights(weights: Any) -> Array:
    """The weights rescaled so that their total equals the total of their squares.

    >>> normalised_weights([10, 10, 20]).round(3).tolist()
    [0.667, 0.667, 1.333]
    """
    values = np.asarray(weights, dtype=float)
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise DataError("weights must be a list of finite numbers, none negative and not all 0.")
    return scale_weights(values, np.zeros(len(values), dtype=int))


def effective_sample_size(weights: Any) -> float:
    """`(sum w)^2 / sum w^2`, the size of a simple random sample that would estimate a mean as well.

    >>> round(effective_sample_size([10, 10, 20]), 3)
    2.667
    """
    return float(normalised_weights(weights).sum())


def weight_summary(weights: Any) -> pd.Series:
    """How unequal the weights are, as in Longford's table 1. Weights of 0 are left out.

    `relative_variance` is their sample variance over their squared mean, which he calls the coefficient of variation.

    >>> weight_summary([10, 10, 20]).round(4).to_dict()
    {'n': 3.0, 'n_eff': 2.6667, 'relative_variance': 0.1875, 'largest_over_smallest': 2.0}
    """
    scaled = pd.Series(normalised_weights(weights)).loc[lambda values: values > 0]
    return pd.Series(
        {
            "n": len(scaled),
            "n_eff": scaled.sum(),
            "relative_variance": scaled.var() / scaled.mean() ** 2,
            "largest_over_smallest": scaled.max() / scaled.min(),
        }
    )


def prediction_variance(
    x: Any,
    beta: Any,
    *,
    x_covariance: Any,
    beta_covariance: Any,
    cross_covariance: Any = None,
    area_variance: float = 0,
    area_effect: float = 0,
) -> pd.Series:
    """The mean squared error of `x'beta` where both are estimates, by its parts: Longford's (5) to (8).

        coefficients = x' Sb x      covariates = beta' Sx beta      interaction = tr(Sx Sb)
        correlation = tr(C C) + 2 x' C beta,  for C[i, j] = cov(beta_i, x_j)
        bias = (area_effect - tr C)^2

    `area` is `area_variance`, which an unsampled area adds, and `total` is the sum. Give `area_effect` instead for
    the error in an area whose effect is supposed to have that value.

    >>> prediction_variance([2], [3], x_covariance=[[0.5]], beta_covariance=[[0.25]]).to_dict()["total"]
    5.625
    """
    x, beta = np.asarray(x, dtype=float), np.asarray(beta, dtype=float)
    cross = np.zeros((x.size, x.size)) if cross_covariance is None else cross_covariance
    of_x, of_beta, cross = matrices = [np.asarray(m, dtype=float) for m in (x_covariance, beta_covariance, cross)]
    if x.ndim != 1 or beta.shape != x.shape or any(matrix.shape != x.shape * 2 for matrix in matrices):
        raise DataError("x and beta must be lists of one length, and each covariance a square matrix of that size.")
    covariates, interaction = covariate_parts(of_x, beta, of_beta)
    parts = {"coefficients": quadratic_forms(x, of_beta), "covariates": covariates, "interaction": interaction}
    parts |= {"correlation": np.trace(cross @ cross) + 2 * x @ cross @ beta}
    parts["bias"] = (check_number("area_effect", area_effect) - np.trace(cross)) ** 2
    parts["area"] = np.array(area_variance)
    return pd.Series({**parts, "total": sum(parts.values())}, dtype=float)


def covariate_parts(x_covariance: Array, beta: Array, beta_covariance: Array) -> tuple[Array, Array]:
    """What estimating the covariates adds, for one area or for a stack of them."""
    return x_covariance @ beta @ beta, np.sum(x_covariance * beta_covariance, axis=(-2, -1))
