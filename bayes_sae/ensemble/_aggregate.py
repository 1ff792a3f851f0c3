"""From areas to larger regions, and from means to totals."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError
from bayes_sae._limits import check_memory
from bayes_sae.data._areas import Areas, Regions
from bayes_sae.data._labels import align_weights
from bayes_sae.ensemble._groups import Groups, read_groups
from bayes_sae.ensemble._joint import require_draws, require_within_periods
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._fit import Fit
from bayes_sae.results._posterior import Scaled
from bayes_sae.results._result import require_areas, require_result

Either = TypeVar("Either", bound=Fit | Estimates)


def aggregate(fit: Fit, *, by: pd.Series | str | None = None, weights: pd.Series | float | None = None) -> Fit:
    """The posterior of each region's weighted mean, Σ w θ / Σ w, worked out within every joint draw.

    `by` gives each area's region and `weights` its weight; both are Series indexed by area. `by` may instead name a
    group of the formula, such as `(1|province)`, or a column of the areas' key. Without it there is one region,
    `"all"`. `weights` are by default the sizes that the model was given, and a number counts the areas equally.

    Returns a `Fit` over the regions. A region's `direct` is the same mean of its areas' direct estimates,
    taken as independent, and is missing if any of them is. For the regions' totals, call `totals` on it.

    >>> import xarray as xr
    >>> draws = np.random.default_rng(1).normal([1, 2, 6], 0.1, (4, 1000, 3))
    >>> fit = Fit.from_draws(xr.DataArray(draws, {"area": list("abc")}, ("chain", "draw", "area")))
    >>> region, people = pd.Series({"a": "N", "b": "S", "c": "S"}), pd.Series({"a": 50, "b": 300, "c": 100})
    >>> aggregate(fit, by=region, weights=people).summary()["estimate"].round(1).to_dict()
    {'N': 1.0, 'S': 3.0}
    """
    require_draws(fit, "aggregate")
    if fit._info.get("totals"):
        raise DataError("aggregate averages, but these are totals. Aggregate the means, then call totals().")
    if not fit._info.get("averages", True):
        raise DataError(
            f"A region's {fit._info['indicator']} is not the average of its areas'. Give indicators the regions as by=."
        )
    if weights is None:
        weights = pd.Series(_known_sizes(fit._areas, "weights"), fit._areas.labels)
    groups = read_groups(fit._areas, by, weights)
    require_within_periods(fit._areas, groups.codes, "aggregate")
    shape = (len(groups.labels), int(np.prod(fit._posterior.shape)))
    check_memory(shape[0] * shape[1], "The regions' draws", "Fit with fewer draws.")
    values = np.zeros(shape)
    for rows, block in fit._posterior.area_blocks():
        present, codes = np.unique(groups.codes[rows], return_inverse=True)
        values[present] += sparse.csr_array((groups.shares[rows], (codes, np.arange(len(codes))))) @ block
    np.clip(values, *fit._areas.bounds, out=values)  # Shares can add up to a rounding error above 1.
    return fit._with_values(f"{fit._title}, aggregated", _regions(fit._areas, groups), values)


def totals(result: Either, size: pd.Series | None = None) -> Either:
    """Turn each area's mean or proportion into its total, N θ, with the population size N taken as known.

    `size` is a Series indexed by area. It can be left out if the model was given the sizes. Returns the same
    kind of result, with estimates, errors, intervals and direct estimates all multiplied.

    >>> import xarray as xr
    >>> draws = np.random.default_rng(1).normal([0.1, 0.5], 0.01, (4, 1000, 2))
    >>> fit = Fit.from_draws(xr.DataArray(draws, {"area": list("ab")}, ("chain", "draw", "area")))
    >>> totals(fit, pd.Series({"b": 40, "a": 300})).summary()["estimate"].round().to_dict()
    {'a': 30.0, 'b': 20.0}
    """
    require_result(result, "result")
    require_areas(areas := result._areas)
    if result._info.get("totals"):
        raise DataError("This result holds totals already. Call totals() once, on the means.")
    if not result._info.get("averages", True):
        raise DataError(f"{result._info['indicator']} is not a mean over an area's units, so it has no total.")
    if areas.rescaled is not None:
        raise DataError(
            f"These are means of {areas.rescaled}, which do not add up to a total. Model the column itself, or use "
            "transform=, whose results are on the original scale."
        )
    sizes = _known_sizes(areas, "size") if size is None else align_weights(size, areas.labels, "size")
    low, high = (b if np.isinf(b) else b * sizes for b in areas.bounds)
    bounds = (float(np.min(low)), float(np.max(high)))
    areas = replace(areas, direct=areas.direct * sizes, direct_se=areas.direct_se * sizes, size=None, bounds=bounds)
    title, info = f"{result._title}, as totals", {**result._info, "totals": True}
    if isinstance(result, Fit):
        return cast(Either, Fit(title, areas, Scaled(result._posterior, sizes), info))
    limits = partial(_scaled_limits, result, sizes)
    estimate, mse = result._estimate * sizes, result._mse * sizes**2
    return cast(Either, Estimates(title, areas, estimate, mse, result._parameters, {"size": sizes}, info, limits))


def _known_sizes(areas: Areas, argument: str) -> Array:
    if areas.size is None or not np.isfinite(areas.size).all():
        raise DataError(f"This result does not know its areas' sizes. Give {argument}=, a Series indexed by area.")
    return areas.size


def _scaled_limits(result: Estimates, sizes: Array, z: float) -> tuple[Array, Array]:
    lower, upper = result._limits(z)
    return lower * sizes, upper * sizes


def _regions(areas: Areas, groups: Groups) -> Areas:
    size: Any = None
    if areas.size is not None:
        # A region's size turns its mean into its total only if the mean was weighted by size.
        summed = groups.sum(areas.size)
        size = summed if np.allclose(groups.shares * summed[groups.codes], areas.size, 1e-9, 0) else None
    return Areas(
        groups.labels,
        groups.mean(areas.direct),
        np.sqrt(groups.mean(groups.shares * areas.direct_se**2)),
        groups.sum(areas.sampled) > 0,
        size,
        areas.bounds,
        areas.rescaled,
        regions=_wider(areas, groups),
    )


def _wider(areas: Areas, groups: Groups) -> dict[str, Regions]:
    """The areas' regions that hold whole groups, so that those can be aggregated in turn."""
    first = np.unique(groups.codes, return_index=True)[1]
    return {
        name: Regions(known.labels, known.codes[first])
        for name, known in areas.regions.items()
        if (known.codes[first][groups.codes] == known.codes).all()
    }
