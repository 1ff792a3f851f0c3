"""Reference tables, and comparisons in units of Monte Carlo error."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sae import _compat

ROOT = Path(__file__).parent.parent


def reference(name):
    return pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv")


def moments(draws):
    """Mean and standard deviation of draws over (chain, draw, ...), each with its Monte Carlo error."""
    values = np.asarray(draws).reshape(*draws.shape[:2], -1)
    mean, sd = values.mean(axis=(0, 1)), values.std(axis=(0, 1))
    data = xr.Dataset({"x": (("chain", "draw", "i"), (values - mean) / sd)})
    errors = [sd * _compat.arviz().mcse(data, method=method)["x"].to_numpy() for method in ("mean", "sd")]
    return np.array([mean, sd]), np.array(errors)


def assert_same_posterior(draws, other, limit=4.5):
    """Means and standard deviations agree with other draws, or with an exact table, to `limit` errors.

    A right answer passes 4.5 standard errors in all but 1 of 1,500 comparisons of 100 figures.
    """
    ours, error = moments(draws)
    if isinstance(other, pd.DataFrame):
        theirs = other[["estimate", "se"]].to_numpy().T
    else:
        theirs, their_error = moments(other)
        error = np.hypot(error, their_error)
    assert ours.shape == theirs.shape
    distance = np.abs(ours - theirs) / error
    assert distance.max() < limit, f"{distance.max(axis=1)} Monte Carlo errors apart in mean and sd"
