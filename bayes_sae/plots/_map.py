"""A map of any figure that has one value an area."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Patch

from bayes_sae._errors import DataError, warn
from bayes_sae.data import _table
from bayes_sae.data._labels import Key, encode, index_areas, match, read_key, unmatched
from bayes_sae.plots import _style as style
from bayes_sae.results._periods import require_one_period
from bayes_sae.results._result import Result

_ABSENT: dict[str, Any] = {"facecolor": "#F2F2F2", "edgecolor": style.RULE, "hatch": "////", "linewidth": 0.3}


def choropleth(
    result: Result | pd.DataFrame | pd.Series,
    shapes: Any,
    *,
    area: Key,
    column: str = "estimate",
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Colour the shapes of a GeoDataFrame, whose column or columns `area` hold the labels, by a column of the summary.

    `result` may also be a table or a Series indexed by area. A shape without a value is hatched, and an area
    without a shape is named in a warning. `limits` fixes the ends of the colour scale, to share it between maps.
    It needs geopandas, which the extra `maps` installs.
    """
    if not (isinstance(shapes, pd.DataFrame) and hasattr(shapes, "total_bounds")):
        raise DataError(f"shapes must be a GeoDataFrame with a geometry, not {type(shapes).__name__}.")
    if isinstance(result, Result):
        require_one_period(result._areas, "A map")
    values = result.summary() if isinstance(result, Result) else result
    if isinstance(values, pd.DataFrame):
        values = _table.column(values, column, "the map")
    if not isinstance(values, pd.Series):
        raise DataError(f"result must be a result, or a table or Series by area, not {type(result).__name__}.")
    shapes = shapes[~(shapes.geometry.isna() | shapes.geometry.is_empty)]
    codes, known = encode(read_key(_table.as_frame(shapes, "shapes"), area))
    labels = index_areas(values.index)
    found = match(labels, known, "the result", "shapes")
    if (found < 0).any():
        leftovers = unmatched(labels, known, found, "the result", "shapes")
        if (found < 0).all():
            raise DataError(f"No area has a shape. {leftovers} Label the areas alike.")
        warn(f"Some areas have no shape, and are not on the map. {leftovers}")
    by_label = np.full(len(known) + 1, np.nan)  # The last place is for shapes without a label.
    by_label[found[found >= 0]] = _table.as_numbers(values)[found >= 0]
    shade = by_label[codes]
    present = ~np.isnan(shade)
    if not present.any():
        raise DataError(f"{values.name!r} is missing in every area that has a shape.")
    least, most = shade[present].min(), shade[present].max()
    low, high = (least, most) if limits is None else limits
    if limits is not None and not low < high:
        raise DataError(f"limits must be a lower and a higher number, not {limits!r}.")

    ax = style.axes(ax, grid=None)
    colours = ScalarMappable(Normalize(low, high), "viridis")
    ends = ("neither", "min", "max", "both")[int(least < low) + 2 * int(most > high)]
    bar = ax.figure.colorbar(colours, ax=ax, shrink=0.7, aspect=25, extend=ends)
    bar.set_label(style.text("value" if values.name is None else values.name), fontsize=10, **style.PLAIN)
    bar.ax.tick_params(color=style.RULE, labelsize=9)
    bar.ax.spines[:].set_visible(False)
    crowded = len(shapes) > 500
    shapes.geometry[present].plot(
        ax=ax,
        color=colours.to_rgba(shade[present]),
        edgecolor="face" if crowded else "white",
        linewidth=0.2 if crowded else 0.4,
        rasterized=crowded,
    )
    if not present.all():
        shapes.geometry[~present].plot(ax=ax, **_ABSENT)
    ax.set_axis_off()
    return style.finish(ax, "", "", () if present.all() else [(Patch(**_ABSENT), "no value")])
