"""Labels as the coordinates of an xarray dimension."""

import pandas as pd
import xarray as xr

_DIMENSIONS = ("area", "sampled_area", "effect_area", "chain", "draw", "term", "estimator")


def coordinates(labels: pd.Index, dimension: str) -> xr.Coordinates:
    """A key of several columns stays a `MultiIndex`, so that `sel` and `unstack` work on its levels."""
    if labels.nlevels == 1:
        return xr.Coordinates({dimension: labels.to_numpy()})
    names = [f"{name}_label" if name in _DIMENSIONS else name for name in labels.names]
    return xr.Coordinates.from_pandas_multiindex(labels.set_names(names), dimension)
