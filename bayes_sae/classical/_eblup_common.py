"""What the EBLUPs share: their table of parameters, their limits, and their warnings."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import ConvergenceWarning, DataError, EstimateWarning, listing, warn
from bayes_sae.data.formulas._basis import Basis

_POSTERIOR = "The posterior from fit() does not have this problem."
_MOST_FOR_JACKKNIFE = 20_000


def wald_parameters(
    basis: Basis, alpha: Array, covariance: Array, variances: dict[str, float], their_variances: Array
) -> tuple[dict[str, tuple[float, float]], pd.DataFrame]:
    """Working-scale estimates as an `Estimates` takes them, and the covariance of the formula's coefficients."""
    covariance = basis.to_terms @ covariance @ basis.to_terms.T
    values = [*basis.coefficients(alpha), *(basis.scale**2 * value for value in variances.values())]
    errors = [*np.sqrt(np.diag(covariance)), *(basis.scale**2 * np.sqrt(their_variances))]
    rows = zip([*basis.terms, *variances], values, errors, strict=True)
    return {name: (float(value), float(se)) for name, value, se in rows}, pd.DataFrame(
        covariance, basis.terms, basis.terms
    )


def likelihood_criteria(log_likelihood: float, n_parameters: int, n_observations: float) -> dict[str, float]:
    """The entries of `info` that compare maximum-likelihood fits of the same data."""
    return {
        "log_likelihood": float(log_likelihood),
        "n_parameters": n_parameters,
        "n_observations": n_observations,
        "aic": float(2 * n_parameters - 2 * log_likelihood),
        "bic": float(np.log(n_observations) * n_parameters - 2 * log_likelihood),
    }


def r_squared(residual_squares: float, total_squares: float, count: float, terms: int) -> dict[str, float]:
    """The share of the variation about the mean that least squares explains, which is missing if there is none."""
    unexplained = round(float(residual_squares / total_squares), 14) if total_squares > 0 else np.nan
    return {"r_squared": 1 - unexplained, "adjusted_r_squared": 1 - unexplained * (count - 1) / (count - terms)}


def check_jackknife_size(count: int, quicker: str = "analytic") -> None:
    """Refuse more areas than the jackknife can do in reasonable time."""
    if count > _MOST_FOR_JACKKNIFE:
        raise DataError(
            f"The jackknife's time grows with the square of the areas; its limit is {_MOST_FOR_JACKKNIFE:,}, and there "
            f"are {count:,}. Use mse={quicker!r} or 'bootstrap'."
        )


def flags(area_variance: float, converged: bool, mse: Array, labels: pd.Index, kind: str) -> dict[str, Any]:
    """Warn of a degenerate result, and return the entries that record it in its `info`."""
    problems: list[tuple[str, Any]] = []
    if not converged:
        problems.append((f"The iteration for the variances did not converge. {_POSTERIOR}", ConvergenceWarning))
    if area_variance == 0:
        text = "The variance between areas is 0, so no area's own data count and the errors are understated."
        problems.append((f"{text} {_POSTERIOR}", EstimateWarning))
    if (negative := mse < 0).any():
        text = (
            f"The {kind} MSE is negative in {negative.sum():,} areas ({listing(labels[negative])}), which have no se."
        )
        problems.append((f"{text} {_POSTERIOR}", EstimateWarning))
    for text, category in problems:
        warn(text, category)
    return {"converged": converged, "boundary": bool(area_variance == 0), "warnings": [text for text, _ in problems]}
