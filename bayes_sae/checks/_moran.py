"""Whether neighbouring areas miss the model in the same direction."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_sae._errors import DataError
from bayes_sae.checks._access import model_posterior
from bayes_sae.checks._leave_out import areas
from bayes_sae.data._neighbors import read_neighbors
from bayes_sae.results._fit import Fit


def moran(fit: Fit, neighbors: Any = None) -> pd.Series:
    """Moran's I of the leave-area-out residuals. A small `p_value` is the sign to fit with `neighbors=`.

    `neighbors` takes the forms that the models do, and defaults to the fit's own. `expected`, `z` and the one-sided
    `p_value` come from the moments of I when the residuals are shuffled over the map (Cliff and Ord 1981). A spatial
    fit predicts each area from its neighbours, so its own I is usually below 0.
    """
    problem = model_posterior(fit, "checks.moran").problem
    if neighbors is not None:
        edges = read_neighbors(neighbors, problem.areas.labels)
    elif problem.effects.area.neighbours is not None:
        edges = problem.effects.area.neighbours
    else:
        raise DataError("This fit has no map. Give checks.moran the neighbors too.")
    sampled = problem.areas.sampled
    edges, n = (np.cumsum(sampled) - 1)[edges[sampled[edges].all(axis=1)]], int(sampled.sum())
    if n < 4 or not 0 < len(edges) < n * (n - 1) / 2:
        raise DataError("Moran's I needs at least 4 sampled areas, of which some are neighbours and some are not.")
    z = areas(fit)["residual"].to_numpy()
    z = (z - z.mean()) / z.std()
    statistic, expected, kurtosis = z[edges].prod(axis=1).mean(), -1 / (n - 1), np.mean(z**4)
    s0, s1, s2 = 2.0 * len(edges), 4.0 * len(edges), 4.0 * np.sum(np.bincount(edges.ravel()) ** 2)
    second = n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * s0**2) - kurtosis * ((n**2 - n) * s1 - 2 * n * s2 + 6 * s0**2)
    score = (statistic - expected) / np.sqrt(second / ((n - 1) * (n - 2) * (n - 3) * s0**2) - expected**2)
    return pd.Series({"statistic": statistic, "expected": expected, "z": score, "p_value": ndtr(-score)})
