"""Whether neighbouring areas miss the model in the same direction."""

from math import perm
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError
from bayes_sae.checks._access import model_posterior
from bayes_sae.checks._leave_out import areas
from bayes_sae.data._areas import Areas
from bayes_sae.data._neighbors import read_neighbors
from bayes_sae.data._time import Panel, lasting_labels
from bayes_sae.results._fit import Fit


def moran(fit: Fit, neighbors: Any = None) -> pd.Series:
    """Moran's I of the leave-area-out residuals. A small `p_value` is the sign to fit with `neighbors=`.

    `neighbors` takes the forms that the models do, and defaults to the fit's own. `expected`, `z` and the one-sided
    `p_value` come from the moments of I when the residuals are shuffled over the map (Cliff and Ord 1981). A spatial
    fit predicts each area from its neighbours, so its own I is usually below 0.

    Over time, residuals are centred and neighbours paired within each period. An area's residuals are related, so
    they are shuffled together.
    """
    problem = model_posterior(fit, "checks.moran").problem
    if neighbors is not None:
        edges = read_neighbors(neighbors, lasting_labels(problem.areas))
    elif problem.effects.area.neighbours is not None:
        edges = problem.effects.area.neighbours
    else:
        raise DataError("This fit has no map. Give checks.moran the neighbors too.")
    residuals = _by_period(problem.areas, areas(fit)["residual"].to_numpy())
    sampled = np.asarray(~np.isnan(residuals).all(axis=1))
    edges, residuals = (np.cumsum(sampled) - 1)[edges[sampled[edges].all(axis=1)]], residuals[sampled]
    n, pairs = len(residuals), np.isfinite(residuals[edges]).all(axis=1).sum()
    if n < 4 or not pairs or len(edges) == n * (n - 1) / 2:
        raise DataError("Moran's I needs at least 4 sampled areas, of which some are neighbours and some are not.")
    centred = residuals - np.nanmean(residuals, axis=0)
    z = np.nan_to_num(centred / np.nanstd(centred))
    total, (mean, variance) = z[edges].prod(axis=1).sum(), _shuffled_moments(z, edges)
    score = (total - mean) / np.sqrt(variance)
    return pd.Series({"statistic": total / pairs, "expected": mean / pairs, "z": score, "p_value": ndtr(-score)})


def _by_period(rows: Areas, residuals: Array) -> Array:
    """The sampled rows' residuals as areas by periods, missing where there is no sample."""
    place, when = np.arange(len(rows)), np.zeros(len(rows))
    if rows.time is not None:
        panel = Panel.of(rows.labels)
        place, when = panel.place, panel.when
    periods, period = np.unique(when[rows.sampled], return_inverse=True)
    table = np.full((place.max() + 1, len(periods)), np.nan)
    table[place[rows.sampled], period] = residuals
    return table


def _shuffled_moments(z: Array, edges: Array) -> tuple[float, float]:
    """The mean and variance of Σ z_i'z_j over the edges, when the rows of `z`, whose columns sum to 0, are shuffled."""
    n, squares = len(z), np.sum(z**2, axis=1)
    on_map = _products(np.bincount(edges.ravel()).astype(float), 2.0 * len(edges))
    in_data = _products(-squares, np.sum((z.T @ z) ** 2) - squares @ squares)
    mean = -len(edges) * squares.sum() / perm(n, 2)
    return mean, on_map @ (in_data / [float(perm(n, size)) for size in (2, 3, 4)]) / 4 - mean**2


def _products(row_sums: Array, squared: float) -> Array:
    """Sums of products of two entries of a symmetric matrix, off its diagonal, that span two, three and four areas.

    `squared` is the sum of the squared entries. Each sum is scaled so that those of two matrices can be multiplied.
    """
    sharing = row_sums @ row_sums - squared
    return np.array([np.sqrt(2) * squared, 2 * sharing, row_sums.sum() ** 2 - 4 * sharing - 2 * squared])
