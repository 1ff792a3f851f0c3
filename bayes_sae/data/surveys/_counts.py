"""Binary responses, as records or as counts out of trials."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing
from bayes_sae.data._table import as_numbers, refuse
from bayes_sae.data.surveys._records import read_response, which_event


def read_binary(response: pd.Series, event: Any) -> Array:
    """Records' answers as 0 and 1, with NaN where missing."""
    y, binary = read_response(response, event)
    if binary:
        return y
    values = np.unique(y[~np.isnan(y)])
    if len(values) <= 2 and (values % 1 == 0).all():
        raise which_event(response.name, values.astype(int))
    raise DataError(
        f"Column {response.name!r} must hold 0/1, booleans or Yes/No, but has {listing(values)}. For counts, name the "
        "column of trials with trials=; for proportions with standard errors, use FayHerriot."
    )


def read_successes(response: pd.Series, trials: Array, name: str, areas: pd.Index) -> Array:
    """Counts that do not exceed their trials, with NaN where there is no count or no trial."""
    k = as_numbers(response)
    refuse(k < 0, areas, f"Column {response.name!r} is negative", "If that is a code, mark it as missing.")
    refuse(~np.isnan(k) & np.isnan(trials), areas, f"Column {name!r} is missing", "Each count needs its trials.")
    remedy = "The response must be a count of successes, not a percentage."
    refuse(k > trials * (1 + 1e-12), areas, f"The successes in {response.name!r} exceed the trials in {name!r}", remedy)
    seen = ~np.isnan(k) & (trials > 0)
    if not seen.any():
        raise DataError(f"No row has both a count in {response.name!r} and some trials in {name!r}.")
    if k[seen].max() <= 1 and (k[seen] % 1 > 0).mean() > 0.5 and np.median(trials[seen]) > 2:
        raise DataError(
            f"Column {response.name!r} holds proportions, but the response must be a count of successes. Multiply it "
            f"by {name!r}."
        )
    return np.where(seen, np.minimum(k, trials), np.nan)


def check_overlap(x: Array, successes: Array, trials: Array, terms: list[str]) -> None:
    """Refuse covariates that separate the events from the rest, which flat priors would follow to infinity."""
    x = x / np.abs(x).max(axis=0)
    signed = np.vstack([x[successes > 0], -x[successes < trials]])
    best = linprog(-signed.sum(axis=0), A_ub=-signed, b_ub=np.zeros(len(signed)), bounds=(-1, 1))
    if best.success and best.fun < -1e-4:
        raise DataError(
            f"The terms {listing(np.array(terms)[np.abs(best.x) > 1e-6])} pick out cells with no events, or with "
            "nothing else, so flat priors give an improper posterior. Use the default priors."
        )
