"""Posteriors whose draws are known, for tests of what is worked out from a fit."""

import numpy as np
import pandas as pd
import xarray as xr

import bayes_sae as sae
from bayes_sae.data._areas import Areas
from bayes_sae.results._posterior import Draws


def held(draws, labels=None, bounds=(-np.inf, np.inf)):
    """A fit that holds these samples by areas. It skips the convergence checks, which few draws would fail."""
    values = np.array(draws, dtype=float).T.copy()
    labels = pd.Index(range(len(values)) if labels is None else labels, name="area")
    return sae.Fit("Test", Areas.unobserved(labels, bounds), Draws((1, values.shape[1]), values))


def foreign(draws, labels, **options):
    """The same through the public door, as four chains."""
    cube = np.reshape(draws, (4, -1, len(labels)))
    return sae.Fit.from_draws(xr.DataArray(cube, {"area": list(labels)}, ("chain", "draw", "area")), **options)


def samples(fit):
    """A fit's draws as samples by areas."""
    return fit.draws.to_numpy().reshape(-1, fit.draws.shape[-1])


def estimates(result):
    return result.summary()["estimate"].to_numpy()
