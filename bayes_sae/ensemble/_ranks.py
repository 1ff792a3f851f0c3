"""Where each area stands among the others."""

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from bayes_sae._arrays import Array, blocks
from bayes_sae._errors import DataError, check_count, check_prob
from bayes_sae._limits import check_memory
from bayes_sae.ensemble._joint import by_sample, require_draws
from bayes_sae.results._fit import Fit
from bayes_sae.results._periods import require_one_period


def ranks(fit: Fit, *, prob: float = 0.95) -> pd.DataFrame:
    """Each area's expected `rank`, where 1 is the smallest, with an interval from `lower` to `upper`.

    The areas are ranked within each draw, and tied areas share the average of their places. An interval is
    equal-tailed, holds at least `prob` of the draws, and speaks of one area at a time.

    >>> import xarray as xr
    >>> draws = np.random.default_rng(1).normal([0, 0, 9], 1, (4, 1000, 3))
    >>> fit = Fit.from_draws(xr.DataArray(draws, dims=("chain", "draw", "area")))
    >>> ranks(fit).round(1).to_numpy().tolist()
    [[1.5, 1.0, 2.0], [1.5, 1.0, 2.0], [3.0, 3.0, 3.0]]

    Laird and Louis (1989), Journal of Educational Statistics 14, 29-46.
    """
    require_draws(fit, "ranks")
    require_one_period(fit._areas, "ranks")
    check_prob(prob)
    values = fit._values
    check_memory(values.size / 2, "Ranking the draws", "Fit with fewer draws.")
    places = np.empty(values.shape, dtype=np.float32)  # Exact for halves up to 8 million.
    for samples, block in by_sample(values):
        places[:, samples] = rank_rows(block).T
    tail = min(int(values.shape[1] * (1 - prob) / 2 + 1e-9), (values.shape[1] - 1) // 2)
    table = np.empty((len(values), 3))
    for rows in blocks(*values.shape):
        table[rows, 0] = places[rows].mean(axis=1, dtype=float)
        table[rows, 1:] = np.sort(places[rows], axis=1)[:, [tail, -1 - tail]]
    return pd.DataFrame(table, fit._areas.labels.copy(), ["rank", "lower", "upper"])


def top(fit: Fit, k: int = 1, *, largest: bool = True) -> pd.Series:
    """The probability that each area is among the `k` largest, or with `largest=False` the `k` smallest.

    Areas tied for the last of the places share it, so the probabilities add up to `k`.

    >>> import xarray as xr
    >>> draws = np.random.default_rng(1).normal([0, 0, 9], 1, (4, 1000, 3))
    >>> top(Fit.from_draws(xr.DataArray(draws, dims=("chain", "draw", "area"))), 2).round(1).tolist()
    [0.5, 0.5, 1.0]
    """
    require_draws(fit, "top")
    require_one_period(fit._areas, "top")
    check_count("k", k)
    if k > len(fit._areas):
        raise DataError(f"k is {k:,}, but there are only {len(fit._areas):,} areas.")
    values = fit._values
    counts = np.zeros(len(values))
    for _, block in by_sample(values):
        signed = -block if largest else block
        last = np.partition(signed, k - 1, axis=1)[:, [k - 1]]
        inside, tied = signed < last, signed == last
        counts += inside.sum(axis=0) + ((k - inside.sum(axis=1)) / tied.sum(axis=1)) @ tied
    return pd.Series(counts / values.shape[1], fit._areas.labels.copy(), name="probability")


def rank_rows(block: Array) -> Array:
    """The ranks within each row. Only rows with ties take the slower path that averages them."""
    order = np.argsort(block, axis=1)
    places = np.empty(block.shape)
    np.put_along_axis(places, order, np.arange(1.0, block.shape[1] + 1), axis=1)
    tied = (np.diff(np.take_along_axis(block, order, axis=1), axis=1) == 0).any(axis=1)
    if tied.any():
        places[tied] = rankdata(block[tied], axis=1)
    return places
