"""The draws of several imputations' posteriors, put together."""

from collections.abc import Iterable
from math import prod

import numpy as np
import xarray as xr

from bayes_sae._arrays import Array
from bayes_sae._limits import check_memory
from bayes_sae.data._areas import Areas
from bayes_sae.results._fit import Fit
from bayes_sae.results._posterior import Draws


def mix(fits: list[Fit], places: Iterable[Array], areas: Areas, factor: float) -> Draws:
    """The fits' chains one after another, with the variance W + `factor` B.

    Each fit is thinned to the length of the shortest, so that all weigh the same.
    """
    count, posteriors = len(fits), [fit._posterior for fit in fits]
    chains, draws = min((posterior.shape for posterior in posteriors), key=prod)
    samples, shape = chains * draws, (count * chains, draws)
    kept = [np.arange(samples) * prod(posterior.shape) // samples for posterior in posteriors]
    stretch = np.sqrt(factor * count / (count - 1))

    check_memory(len(areas) * count * samples, "The pooled draws", "Fit each imputation with fewer draws.")
    values = np.empty((len(areas), count, samples))
    for m, place in enumerate(places):
        for rows, block in posteriors[m].area_blocks() if len(areas) else ():
            values[place[rows], m] = block[:, kept[m]]
    _move_apart(values, stretch, *areas.bounds)

    datasets = [posterior.parameter_draws() for posterior in posteriors]
    parameters = {
        name: _mix_parameter([dataset[name] for dataset in datasets], kept, shape, stretch)
        for name in datasets[0].data_vars
    }
    return Draws(shape, values.reshape(len(areas), count * samples), xr.Dataset(parameters))


def _mix_parameter(
    arrays: list[xr.DataArray], kept: list[Array], shape: tuple[int, int], stretch: float
) -> xr.DataArray:
    first = arrays[0]
    terms = {dim: first[dim].to_numpy() for dim in first.dims[2:]}
    rows = [array.sel(terms).to_numpy().reshape(-1, prod(first.shape[2:])).T for array in arrays]
    stacked = np.stack([row[:, keep] for row, keep in zip(rows, kept, strict=True)], axis=1)
    if stacked.dtype.kind == "f":
        # Draws do not record their support, so a parameter that never leaves [0, ∞) or [0, 1] is kept there.
        positive = first.name != "beta" and stacked.min() >= 0
        share = positive and not str(first.name).startswith("sigma") and stacked.max() <= 1
        _move_apart(stacked, stretch, 0 if positive else -np.inf, 1 if share else np.inf)
    cube = stacked.reshape(len(stacked), -1).T.reshape(*shape, *first.shape[2:])
    return xr.DataArray(cube, {"chain": np.arange(shape[0]), "draw": np.arange(shape[1]), **terms}, first.dims)


def _move_apart(draws: Array, stretch: float, low: float, high: float) -> None:
    """Stretch the imputations' means about their average, in place, reflecting a draw that crosses a bound.

    `draws` is quantities by imputations by samples.
    """
    means = draws.mean(axis=2, keepdims=True)
    draws += (stretch - 1) * (means - means.mean(axis=1, keepdims=True))
    np.subtract(2 * low, draws, out=draws, where=draws < low)
    np.subtract(2 * high, draws, out=draws, where=draws > high)
