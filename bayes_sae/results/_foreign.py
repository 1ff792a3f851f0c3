"""Draws from a user's own model, checked and put in the package's form."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sae import _compat
from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing
from bayes_sae.data._areas import Areas
from bayes_sae.data._labels import index_areas, match, unmatched
from bayes_sae.data._table import as_numbers, refuse
from bayes_sae.results._convergence import announce, measure
from bayes_sae.results._posterior import Draws, flatten


def read_draws(
    draws: Any,
    var_name: str,
    direct: pd.Series | None,
    direct_se: pd.Series | None,
    bounds: tuple[float, float],
) -> tuple[Areas, Draws, dict[str, Any]]:
    """The areas, the draws and the convergence figures of what `Fit.from_draws` was given."""
    if isinstance(draws, xr.DataArray):
        draws = draws.to_dataset(name=var_name)
    groups = {"posterior": draws} if isinstance(draws, xr.Dataset) else _compat.groups_of(draws)
    if "posterior" not in groups:
        raise DataError("draws must be what pm.sample returned, or a DataArray over chain, draw and area.")
    posterior = groups.pop("posterior")
    if var_name not in posterior:
        raise DataError(f"There is no variable {var_name!r}. Set var_name to one of {listing(list(posterior), 12)}.")
    theta = posterior[var_name]
    if theta.ndim != 3 or not {"chain", "draw"} <= set(theta.dims):
        raise DataError(f"{var_name!r} must run over chain, draw and the areas, but its dimensions are {theta.dims}.")
    theta = theta.transpose(..., "chain", "draw")
    dimension = theta.dims[0]
    labels = index_areas(theta[dimension].to_index())
    values = np.array(theta, dtype=float, order="C").reshape(len(labels), -1)
    low, high = map(float, bounds)
    usable = (np.isfinite(values) & (values >= low) & (values <= high)).all(axis=1)
    refuse(~usable, labels, f"Draws of {var_name!r} are missing or outside {bounds}", "Check the model.")
    areas = Areas.unobserved(labels, (low, high))
    estimates, errors = _by_label(direct, labels, "direct"), _by_label(direct_se, labels, "direct_se")
    areas = replace(areas, direct=estimates, direct_se=errors, sampled=~np.isnan(estimates))
    # Latent values that run over the areas are no parameters, nor are PyMC's transformed copies, whose names end in __.
    latent = {dimension, "effect_area", "sampled_area"}
    kept = [
        name for name, v in posterior.items() if not (latent & set(v.dims) or v.ndim > 3 or str(name).endswith("__"))
    ]
    parameters = posterior[kept].transpose("chain", "draw", ..., missing_dims="ignore")
    shape = theta.shape[1:]
    diverging = groups.get("sample_stats", {}).get("diverging", 0)
    info = announce(measure(flatten(parameters), int(np.sum(diverging)), values.reshape(-1, *shape), labels))
    return areas, Draws(shape, values, parameters.copy(deep=True), groups), info


def _by_label(values: pd.Series | None, labels: pd.Index, role: str) -> Array:
    if values is None:
        return np.full(len(labels), np.nan)
    if not isinstance(values, pd.Series):
        raise DataError(f"{role} must be a Series indexed by area, not {type(values).__name__}.")
    given = index_areas(values.index, f"the index of {role}")
    found = match(given, labels, role, "the draws")
    if (found < 0).any():
        raise DataError(f"{role} has unknown areas. {unmatched(given, labels, found, role, 'the draws')}")
    placed = np.full(len(labels), np.nan)
    placed[found] = as_numbers(values)
    return placed
