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
    areas = _known_areas(labels, groups.get("constant_data", xr.Dataset()))
    if tuple(bounds) != (-np.inf, np.inf):
        areas = replace(areas, bounds=(float(bounds[0]), float(bounds[1])))
    low, high = areas.bounds
    usable = (np.isfinite(values) & (values >= low - 1e-12) & (values <= high + 1e-12)).all(axis=1)
    refuse(~usable, labels, f"Draws of {var_name!r} are missing or outside {areas.bounds}", "Check the model.")
    if direct is not None or direct_se is not None:
        estimates, errors = _by_label(direct, labels, "direct"), _by_label(direct_se, labels, "direct_se")
        areas = replace(areas, direct=estimates, direct_se=errors, sampled=~np.isnan(estimates))
    kept = [name for name, variable in posterior.items() if _is_parameter(str(name), variable, dimension)]
    parameters = posterior[kept].transpose("chain", "draw", ..., missing_dims="ignore")
    shape = theta.shape[1:]
    diverging = groups.get("sample_stats", {}).get("diverging", 0)
    info = announce(measure(flatten(parameters), int(np.sum(diverging)), [(labels, values.reshape(-1, *shape))]))
    return areas, Draws(shape, values.clip(low, high), parameters.copy(deep=True), groups), info


def _is_parameter(name: str, variable: xr.DataArray, area_dimension: Any) -> bool:
    """Latent values are not, nor the copies that PyMC and `to_pymc` keep of what is one under another name."""
    is_latent = any(dim in (area_dimension, "sampled_area") or str(dim).startswith("effect_") for dim in variable.dims)
    return not (is_latent or variable.ndim > 3 or name.endswith("__") or name.startswith("beta["))


def area_constants(areas: Areas) -> dict[str, Array]:
    """What `to_pymc` declares as data, so that its trace can tell `read_draws` of the areas. It may hold no NaN."""
    columns = {"direct": areas.direct, "direct_se": areas.direct_se}
    constants = {f"area_{name}": np.where(np.isnan(values), np.inf, values) for name, values in columns.items()}
    return constants | {"area_bounds": np.array(areas.bounds)}


def _known_areas(labels: pd.Index, constants: xr.Dataset) -> Areas:
    """The reverse of `area_constants`, if the trace has them and they are of these areas."""
    if "area_bounds" not in constants or not labels.equals(index_areas(constants["area"].to_index())):
        return Areas.unobserved(labels)
    direct, se = (constants[name].where(np.isfinite).to_numpy() for name in ("area_direct", "area_direct_se"))
    low, high = constants["area_bounds"].to_numpy().tolist()
    return Areas(labels, direct, se, ~np.isnan(direct), bounds=(low, high))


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
