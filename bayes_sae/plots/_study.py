"""The scores of a simulation study."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bayes_sae._errors import DataError, check_choice, listing
from bayes_sae.plots import _style as style

_WORDS = {
    "bias": "Bias",
    "rmse": "Root mean squared error",
    "relative_mse": "MSE over the first estimator's",
    "coverage": "Coverage",
    "width": "Width of the intervals",
    "range_bias": "Relative bias of the range",
    "range_rmse": "Relative RMSE of the range",
}
_SHARES = ("coverage", "range_bias", "range_rmse", "no_estimate", "no_interval")


def study(scores: xr.Dataset, measure: str = "rmse", *, ax: Axes | None = None) -> Axes:
    """One score of `studies.run` for each estimator, with two Monte Carlo errors on either side.

    Scores may run over one more dimension: groups, areas, or the settings of studies joined by `xarray.concat`.
    Beyond 60 of those, each estimator gets a box plot. A dashed line marks the ideal, where there is one.
    """
    if not isinstance(scores, xr.Dataset) or "estimator" not in scores.dims:
        raise DataError("scores must be the Dataset that studies.run returns.")
    check_choice("measure", measure, [name for name in scores.data_vars if f"{name}_mcse" in scores])
    values = scores[measure].transpose("estimator", ...)
    if values.ndim > 2:
        raise DataError(f"The scores run over {listing(values.dims)}. Pick one level of a dimension with .sel().")
    errors = 2 * scores[f"{measure}_mcse"].transpose(*values.dims).to_numpy()
    names, figures = [style.text(name) for name in values["estimator"].to_numpy()], values.to_numpy()
    if "failures" in scores:
        failed = scores["failures"].transpose("estimator", ...).to_numpy().reshape(len(names), -1).sum(axis=1)
        names = [f"{style.text(n, 18)} ({k:g} failed)" if k else n for n, k in zip(names, failed, strict=True)]

    key: list[tuple[Artist, str]] = []
    x, y, rows = _WORDS.get(measure, measure.replace("_", " ").capitalize()), "", names
    if values.ndim == 2 and values.shape[1] > style.MOST_NAMED:
        ax = style.axes(ax, height=style.row_height(len(names), 4), grid="x")
        _boxes(ax, figures)
        x += f": median, middle half and 90% of {values.shape[1]:,} {values.dims[1]}s"
    else:
        if values.ndim == 2:
            y, rows = str(values.dims[1]), list(values[values.dims[1]].to_numpy())
        figures, errors = np.atleast_2d(figures), np.atleast_2d(errors)
        ax = style.axes(ax, height=style.row_height(len(rows), max(3, len(figures))), grid="x")
        for between in np.arange(len(rows) - 1) + 0.5 if len(figures) > 1 else ():
            ax.axhline(between, color=style.GREY, linewidth=0.4, alpha=0.5, zorder=0)
        for i, (figure, error) in enumerate(zip(figures, errors, strict=True)):
            place, look = np.arange(len(rows)) + style.dodge(i, len(figures)), style.look(i)
            ax.hlines(place, figure - error, figure + error, color=look["color"], linewidth=1.3)
            (handle,) = ax.plot(figure, place, **look, **style.dots(figures.size))
            key += [(handle, names[i])] if values.ndim == 2 else []
        x += ", with two Monte Carlo errors"

    ideal: Any = {"bias": 0, "range_bias": 0, "relative_mse": 1, "coverage": scores.attrs.get("prob")}.get(measure)
    if ideal is not None:
        ax.axvline(ideal, color=style.GREY, linewidth=0.9, linestyle="--", zorder=1)
        ax.autoscale(axis="x")
    if measure in _SHARES:
        ax.xaxis.set_major_formatter(style.percent)
    style.name_rows(ax, rows)
    return style.finish(ax, x, y, key)


def _boxes(ax: Axes, figures: Any) -> None:
    for row, values in enumerate(figures):
        if np.isfinite(values).any():
            low, left, middle, right, high = np.percentile(values[np.isfinite(values)], [5, 25, 50, 75, 95])
            ax.hlines([row, row], [low, left], [high, right], color=style.COLOURS[0], linewidth=[1.3, 7])
            ax.plot(middle, row, "o", color=style.COLOURS[0], markerfacecolor="white", markersize=6)
