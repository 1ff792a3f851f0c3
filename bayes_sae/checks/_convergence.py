"""Whether the sampler converged, quantity by quantity."""

import numpy as np
import pandas as pd

from bayes_sae import _compat
from bayes_sae._arrays import blocks
from bayes_sae.results._fit import Fit, require_fit
from bayes_sae.results._posterior import flatten


def convergence(fit: Fit) -> pd.DataFrame:
    """`r_hat`, and `ess`, the lesser of the bulk and tail effective sample sizes, of each parameter and each area.

    A NUTS fit has already warned if its worst are poor, and keeps those in `fit.info`. A constant has neither figure.
    """
    require_fit(fit, "checks.convergence")
    draws = {("parameter", name): values for name, values in flatten(fit._posterior.parameter_draws()).items()}
    if len(fit._areas):
        cube = fit._values.reshape(-1, *fit._posterior.shape)
        draws |= {("area", label): values for label, values in zip(fit._areas.labels, cube, strict=True)}
    table = np.full((len(draws), 2), np.nan)
    quantities = list(draws.values())
    varying = np.flatnonzero([np.ptp(values) > 0 for values in quantities])
    for run in blocks(len(varying), quantities[0].size, 2_000_000):
        table[varying[run]] = np.transpose(_compat.rhat_and_ess([quantities[i] for i in varying[run]]))
    return pd.DataFrame(table, pd.MultiIndex.from_tuples(draws, names=["kind", "name"]), ["r_hat", "ess"])
