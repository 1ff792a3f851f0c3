"""The posterior of the areas' spread, of a threshold being passed, and of the gap between two areas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, blocks
from bayes_sae._errors import DataError, check_number, check_prob, listing
from bayes_sae.data._labels import align, as_list, encode, match
from bayes_sae.data._table import as_numbers, refuse
from bayes_sae.ensemble._joint import by_sample, require_draws
from bayes_sae.results._fit import Fit
from bayes_sae.results._periods import require_one_period
from bayes_sae.results._posterior import describe, interval_table
from bayes_sae.results._selected import draws_of


def spread(fit: Fit, *, percentiles: Sequence[float] = (10, 25, 50, 75, 90), prob: float = 0.95) -> pd.DataFrame:
    """The posterior of the `range`, `minimum`, `maximum`, `sd` and percentiles of the areas' true values.

    Each is worked out within every draw, with all areas counting equally. Returns one row a statistic, a
    percentile being named like `p10`, with `estimate`, `se`, `lower` and `upper`.

    >>> import xarray as xr
    >>> draws = np.random.default_rng(1).normal(0, 1, (4, 1000, 5))  # The five means are equal.
    >>> fit = Fit.from_draws(xr.DataArray(draws, dims=("chain", "draw", "area")))
    >>> print(spread(fit).loc["range", "estimate"].round(1))
    2.3
    """
    require_draws(fit, "spread", 2)
    require_one_period(fit._areas, "spread")
    check_prob(prob)
    levels = list(dict.fromkeys(check_number("A percentile", p, 0, 100) for p in np.atleast_1d(percentiles)))
    if levels and 0 < max(levels) < 1:
        raise DataError(f"percentiles run from 0 to 100, but these are {listing(levels)}. Multiply by 100.")
    pieces = []
    for _, block in by_sample(fit._values):
        block.sort(axis=1)
        low, high, *middle = np.percentile(block, [0, 100, *levels], axis=1)
        pieces.append([high - low, low, high, block.std(axis=1, ddof=1), *middle])
    names = ["range", "minimum", "maximum", "sd", *(f"p{level:g}" for level in levels)]
    return interval_table(describe(np.hstack(pieces), prob).T, pd.Index(names, name="statistic"))


def exceedance(fit: Fit, threshold: float | pd.Series) -> pd.Series:
    """The probability that each area is strictly above `threshold`: a number, or a Series indexed by area.

    >>> import xarray as xr
    >>> draws = np.random.default_rng(1).normal([-9, 0, 9], 1, (4, 1000, 3))
    >>> exceedance(Fit.from_draws(xr.DataArray(draws, dims=("chain", "draw", "area"))), 0).round(1).tolist()
    [0.0, 0.5, 1.0]
    """
    require_draws(fit, "exceedance")
    labels, (low, high) = fit._areas.labels, fit._areas.bounds
    if isinstance(threshold, pd.Series | dict):
        limits = as_numbers(align(threshold, labels, "threshold").rename("threshold"))
    else:
        limits = np.full(len(labels), check_number("threshold", threshold))
    if (outside := (limits < low) | (limits > high)).any():
        raise DataError(
            f"threshold is {listing(np.unique(limits[outside]))}, but the areas lie between {low:g} and "
            f"{high:g}. Give it on their scale: a proportion, not a percentage."
        )
    shares = [(block > limits[rows, None]).mean(axis=1) for rows, block in fit._posterior.area_blocks()]
    return pd.Series(np.concatenate(shares), labels.copy(), name="probability")


def contrast(fit: Fit, first: Any, second: Any, *, ratio: bool = False, prob: float = 0.95) -> pd.DataFrame:
    """The posterior of `first` minus `second`, or with `ratio=True` of `first` over `second`.

    Each is an area's label or a list of labels: two lists are paired in order, and one label is set against
    every label of a list. Returns one row a pair, with `estimate`, `se`, `lower`, `upper`, and the
    `probability` that the first is strictly the larger. To contrast regions, `aggregate` first.

    >>> import xarray as xr
    >>> draws = np.random.default_rng(1).normal([5, 3], 1, (4, 1000, 2))
    >>> fit = Fit.from_draws(xr.DataArray(draws, {"area": ["a", "b"]}, ("chain", "draw", "area")))
    >>> contrast(fit, "a", "b")[["estimate", "se", "probability"]].round(1).to_numpy().tolist()
    [[2.0, 1.4, 0.9]]
    """
    require_draws(fit, "contrast", 2)
    check_prob(prob)
    labels = fit._areas.labels
    left, right = _positions(first, labels, "first"), _positions(second, labels, "second")
    if len(left) != len(right) and 1 not in (len(left), len(right)):
        raise DataError(f"first has {len(left)} labels and second has {len(right)}. Give equally many, or just one.")
    left, right = np.broadcast_arrays(left, right)
    needed = np.union1d(left, right)
    values = draws_of(fit._posterior, needed)
    pieces = []
    for pairs in blocks(len(left), values.shape[1]):
        a, b = values[np.searchsorted(needed, left[pairs])], values[np.searchsorted(needed, right[pairs])]
        if ratio:
            problem = "A ratio has no mean, because second has draws at or below 0"
            refuse(b.min(axis=1) <= 0, labels[right[pairs]], problem, "Use the difference.")
        pieces.append([*describe(a / b if ratio else a - b, prob), (a > b).mean(axis=1)])
    figures = np.hstack(pieces)
    index = pd.MultiIndex.from_arrays([*_levels(labels[left], "first"), *_levels(labels[right], "second")])
    return interval_table(figures[:4].T, index).assign(probability=figures[4])


def _levels(labels: pd.Index, role: str) -> list[pd.Index]:
    """The levels of one side of the pairs: `first`, or for a key of several columns `first_state` and the like."""
    if labels.nlevels == 1:
        return [labels.rename(role)]
    return [labels.get_level_values(i).rename(f"{role}_{name or i}") for i, name in enumerate(labels.names)]


def _positions(wanted: Any, labels: pd.Index, role: str) -> Array:
    codes, distinct = encode(pd.Series(as_list(wanted, labels), name=role))
    if not len(codes) or (codes < 0).any():
        raise DataError(f"{role} must be an area's label or a list of labels, with none missing.")
    found = match(distinct, labels, role, "the result")
    if (found < 0).any():
        raise DataError(f"{role} has unknown areas: {listing(distinct[found < 0])}. The result has {listing(labels)}.")
    return found[codes]
