"""Binary responses, as records or as counts out of trials."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._codes import find_codes
from bayes_sae.data._table import as_numbers, refuse
from bayes_sae.data.surveys._records import read_answers, which_event

_PERCENT = re.compile(r"%|pct|percent|prevalence|(^|[\W_])(perc|rate)($|[\W_])", re.IGNORECASE)


def read_binary(response: pd.Series, event: Any) -> Array:
    """Records' answers as 0 and 1, with NaN where missing."""
    y, binary = read_answers(response, event, ask=True)
    if binary:
        return y
    values = np.unique(y[~np.isnan(y)])
    if len(values) <= 2 and (values % 1 == 0).all():
        raise which_event(response.name, values.astype(int))
    problem = f"Column {response.name!r} must hold 0/1, booleans or Yes/No, but has {listing(values)}."
    if codes := find_codes(y):
        raise DataError(
            f"{problem} Mark codes for no answer, such as {listing(codes)}, as missing. For counts, name the column of "
            "trials with trials=."
        )
    raise DataError(
        f"{problem} For counts, name the column of trials with trials=; for proportions, that of their effective "
        "sample sizes with n_eff=."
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
            f"Column {response.name!r} holds proportions, but the response must be a count of successes. Name "
            f"{name!r} with n_eff= in place of trials=."
        )
    if _look_like_percentages(k[seen], trials[seen], response.name, are_cells=not areas.is_unique):
        warn(
            f"Column {response.name!r} looks like percentages or rates, but was read as counts of successes. If it is "
            f"a percentage, multiply it by {name!r} / 100."
        )
    return np.where(seen, np.minimum(k, trials), np.nan)


def read_proportions(response: pd.Series, sizes: Array, name: str, areas: pd.Index) -> Array:
    """Proportions as effective counts, with NaN where there is no proportion."""
    rate, subject = as_numbers(response), f"Column {response.name!r}"
    refuse(rate < 0, areas, f"{subject} is negative", "If that is a code, mark it as missing.")
    remedy = "With n_eff= it must hold proportions. Divide percentages by 100; for counts, use trials= instead."
    refuse(rate > 1 + 1e-12, areas, f"{subject} is over 1", remedy)
    remedy = "Each proportion needs its effective sample size. Give one, or blank the proportion to predict the area."
    refuse(~np.isnan(rate) & ~(sizes > 0), areas, f"Column {name!r} is missing or 0", remedy)
    if np.isnan(rate).all():
        raise DataError(f"{subject} has no proportion in any row.")
    return np.minimum(rate, 1) * sizes


def _look_like_percentages(k: Array, trials: Array, name: Any, are_cells: bool) -> bool:
    """Counts grow in proportion to their trials, and percentages do not. Other signs lower the proof that is needed."""
    growth, error = _growth(k, trials)
    is_fractional = (k % 1 > 0).mean() > 0.3 and (trials % 1 == 0).all()
    if _PERCENT.search(str(name)) or (is_fractional and _are_percentages_of_whole_counts(k, trials)):
        return growth - 2 * error < 0.3
    # Rounded effective counts look like weighted percentages, but they grow, and their trials are not all equal.
    if is_fractional and _is_whole(100 * k) and np.median(trials) >= 50:
        if np.ptp(trials) == 0:
            return bool(k.max() <= 100)
        return growth < 0.5 and growth + 2.5 * error < 1
    # Among cells, such as age groups, the small ones can well have the most events.
    return bool(not are_cells and k.max() <= 100 and growth + 3 * error < 0.6)


def _are_percentages_of_whole_counts(k: Array, trials: Array) -> bool:
    """Whether `k` percent of the trials is always whole, to within a rounding that could not do that by chance."""
    counts = k * trials / 100
    rounding = 0.05 if _is_whole(10 * k) else 0.005
    slack = rounding * trials / 100
    chance = np.prod(np.minimum(2 * slack, 1))
    return _is_whole(counts) or bool(chance < 1e-3 and (np.abs(counts - np.rint(counts)) <= slack + 1e-9).all())


def _is_whole(values: Array) -> bool:
    return bool(np.allclose(values, np.rint(values), rtol=1e-6, atol=1e-6))


def _growth(k: Array, trials: Array) -> tuple[float, float]:
    """The power of the trials with which `k` grows from the smaller half of the rows to the larger, and its error."""
    small, large = np.array_split(np.argsort(trials, kind="stable"), 2)
    if len(large) < 4 or not k[small].any() or not k[large].any() or np.ptp(trials) == 0:
        return 0.0, np.inf
    step = np.log(trials[large].mean() / trials[small].mean())
    variance = sum(max(half.var(ddof=1), half.mean()) / len(half) / half.mean() ** 2 for half in (k[small], k[large]))
    return float(np.log(k[large].mean() / k[small].mean()) / step), float(np.sqrt(variance) / step)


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
