"""A table of direct estimates, checked and put on the scale on which the model is linear."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, check_choice, listing, warn
from bayes_sae.data._areas import Areas
from bayes_sae.data._table import as_numbers, column, refuse
from bayes_sae.data._transforms import TRANSFORMS

_POLICIES = (
    "Say what that means with zero_variance=: 'smooth' to fit a variance function, 'unsampled' to drop the direct "
    "estimate, or 'exact' if a stated 0 is a census."
)


@dataclass(frozen=True)
class DirectEstimates:
    """The areas, with their estimates and sampling variances on the linear scale: NaN where unsampled."""

    areas: Areas
    linear: Array
    sampling_variance: Array


def read_variance(frame: pd.DataFrame, labels: pd.Index, given: dict[str, Any], moe_level: float) -> Array | None:
    """Sampling variances from whichever one of `variance`, `se` and `moe` names a column."""
    named = {role: name for role, name in given.items() if name is not None}
    if len(named) > 1:
        raise DataError(f"Give only one of {' and '.join(f'{role}=' for role in named)}.")
    if not named:
        return None
    ((role, name),) = named.items()
    values = as_numbers(column(frame, name, role))
    remedy = "If that is a code for a suppressed value, such as -555555555, mark it as missing."
    refuse(values < 0, labels, f"Column {name!r} is negative", remedy)
    if role == "moe":
        if not isinstance(moe_level, float | np.floating) or not 0.5 <= moe_level < 1:
            raise DataError(f"moe_level must be a confidence level such as 0.9 or 0.95, not {moe_level!r}.")
        values = values / ndtri(0.5 + moe_level / 2)
    return values if role == "variance" else values**2


def read_direct(
    response: pd.Series,
    direct: Array,
    labels: pd.Index,
    variance: Array | None,
    n_eff: Array | None,
    transform: str | None,
    zero_variance: str,
) -> DirectEstimates:
    """Apply the transform and the policy on zero or missing variances."""
    check_choice("transform", transform, TRANSFORMS)
    check_choice("zero_variance", zero_variance, ["error", "smooth", "unsampled", "exact"])
    scale = TRANSFORMS[transform]
    proportions = scale.bounds == (0, 1)
    if variance is None and not (proportions and n_eff is not None):
        raise DataError(
            "Name the column of sampling errors with se=, variance= or moe=. For proportions with "
            "transform='arcsine' or 'logit', n_eff= will do instead."
        )
    sampled = ~np.isnan(direct)
    if not sampled.any():
        raise DataError(f"Column {response.name!r} has no direct estimate in any area.")
    if n_eff is not None:
        refuse(sampled & (n_eff < 0), labels, "n_eff is negative", "Give effective sample sizes.")
        n_eff = np.where(n_eff > 0, n_eff, np.nan)
    given = np.full(len(labels), np.nan) if variance is None else variance
    # Survey software reports the standard error of an area with one cluster as rounding error, as often as 0.
    given = np.where(np.sqrt(given) < 1e-14 * np.abs(direct), 0, given)
    if zero_variance == "unsampled" and transform == "log":
        direct = np.where(given > 0, direct, np.nan)  # An estimate that is dropped need not have a logarithm.
    _check_range(direct, labels, response.name, transform)
    noise = _inverse_size(direct, given, n_eff) if proportions else given / scale.slope(direct) ** 2
    noise = np.where(sampled, noise, np.nan)
    unknown = sampled & (~(noise > 0) | ((given == 0) & (zero_variance in ("exact", "unsampled"))))
    if zero_variance == "error":
        refuse(unknown, labels, "The sampling variance is 0 or missing", _POLICIES)
    elif zero_variance == "unsampled":
        sampled = sampled & ~unknown
        if not sampled.any():
            raise DataError("No area has a positive sampling variance, so zero_variance='unsampled' leaves none.")
    elif zero_variance == "exact":
        noise = _with_censuses(noise, n_eff, sampled & (given == 0), unknown & (given != 0), labels)
    elif unknown.any():
        noise, guessed = _smoothed(noise, n_eff, unknown)
        if guessed.any():
            warn(
                f"Areas {listing(labels[guessed])} have no sampling variance and no n_eff, so they were given the "
                "largest variance of any area. Name a column of effective sample sizes with n_eff= to fit a variance "
                "function."
            )
    z = direct
    if transform == "arcsine":
        noise = noise / 4
    elif transform == "logit":  # The logit of 0 or 1 is infinite, so these get half an event and half a non-event.
        z = np.where((z == 0) | (z == 1), (z + noise / 2) / (1 + noise), z)
        noise = noise / np.where(noise > 0, z * (1 - z), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        linear = np.where(sampled, scale.forward(z), np.nan)
    remedy = f"The {transform} of that is infinite. Use transform='arcsine' for proportions, or no transform."
    refuse(sampled & ~np.isfinite(linear), labels, f"Column {response.name!r} is at the edge of its range", remedy)
    noise = np.where(sampled, noise, np.nan)
    implied = np.sqrt(noise) * scale.slope(np.where(sampled, z, np.nan))
    direct_se = np.where(given > 0, np.sqrt(given), np.where((implied > 0) | (noise == 0), implied, np.nan))
    shown = Areas(
        labels, np.where(sampled, direct, np.nan), np.where(sampled, direct_se, np.nan), sampled, None, scale.bounds
    )
    return DirectEstimates(shown, linear, noise)


def _check_range(direct: Array, labels: pd.Index, name: Any, transform: str | None) -> None:
    if transform == "log":
        remedy = "transform='log' needs positive estimates; mark these as missing or use no transform."
        refuse(direct <= 0, labels, f"Column {name!r} is 0 or negative", remedy)
    elif transform is not None:
        remedy = f"transform={transform!r} needs proportions. Divide percentages, and their standard errors, by 100."
        refuse((direct < 0) | (direct > 1), labels, f"Column {name!r} is outside [0, 1]", remedy)


def _inverse_size(z: Array, variance: Array, n_eff: Array | None) -> Array:
    """One over each proportion's effective sample size: `n_eff` if it has one, or else what its variance implies.

    An estimate of 0 or 1 says nothing of its own sample size, so that is worked out at the overall rate.
    """
    if (variance > 1).any() or np.sum(variance > 0.25) > np.sum(variance <= 0.25):
        raise DataError("The standard errors are too large for proportions. Divide percentage points by 100.")
    overall = np.clip(np.nanmean(z), 0.01 / len(z), 1 - 0.01 / len(z))
    rate = np.where((z > 0) & (z < 1), z, overall)
    implied = variance / (rate * (1 - rate))
    return implied if n_eff is None else np.where(np.isnan(n_eff), implied, 1 / n_eff)


def _with_censuses(noise: Array, n_eff: Array | None, census: Array, unknown: Array, labels: pd.Index) -> Array:
    """Only a stated 0 is a census. A variance that is missing is unknown, and is smoothed."""
    noise = np.where(census, 0, noise)
    if not unknown.any():
        return noise
    problem = f"Areas {listing(labels[unknown])} have no sampling variance, and only a stated 0 is a census"
    remedy = "Give 0 for a census, or blank the estimate to predict the area."
    if not (noise > 0).any():
        raise DataError(f"{problem}. {remedy}")
    noise, guessed = _smoothed(noise, n_eff, unknown)
    source = "the largest variance of any area" if guessed.any() else "a variance fitted to n_eff"
    if guessed.any() and (guessed != unknown).any():
        source = f"a variance fitted to n_eff or, without one, {source}"
    warn(f"{problem}, so they were given {source}. {remedy}")
    return noise


def _smoothed(noise: Array, n_eff: Array | None, unknown: Array) -> tuple[Array, Array]:
    """Unknown variances filled in by `c / n_eff`, and the areas that had no size and got the largest variance."""
    if not (known := noise > 0).any():
        raise DataError("No area has a positive sampling variance, so there is nothing to smooth from.")
    fitted = np.full(len(noise), np.nan)
    if n_eff is not None and (sized := known & (n_eff > 0)).any():
        fitted = np.mean(noise[sized] * n_eff[sized]) / n_eff
    guessed = unknown & np.isnan(fitted)
    return np.select([guessed, unknown], [noise[known].max(), fitted], noise), guessed
