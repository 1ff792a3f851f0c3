"""Areas' paths over time."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from bayes_sae.plots import _style as style
from bayes_sae.plots._by_area import chosen_rows
from bayes_sae.results._periods import periods_of, require_periods
from bayes_sae.results._result import Result, require_result

_SELECTION = 4
_DIRECT: dict[str, Any] = {"marker": "x", "linestyle": "none", "markersize": 5}


def trends(result: Result, *, areas: Iterable[Any] | None = None, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Areas' estimates over time, each within its band, with its direct estimates as crosses.

    A period with no sample has a hollow marker. `areas` picks some by label, without the period; by default there are
    four, evenly spaced from the highest to the lowest. A band speaks of one period at a time: for a change between
    two, see `bayes_sae.change`.
    """
    require_result(result, "result")
    require_periods(result._areas, "trends")
    table = result.summary(prob)
    places = table.index.droplevel(-1)
    every = places.unique()
    shown = spaced_areas(table, _SELECTION) if areas is None else chosen_rows(every.to_frame(), areas).index
    ax, key, any_hollow = style.axes(ax), [], False
    for i, label in enumerate(shown):
        rows = table[places.isin([label])]
        path = rows.set_axis(rows.index.get_level_values(-1)).sort_index()
        key.append((_draw_path(ax, path, style.look(i)), style.text(label)))
        any_hollow |= not path["sampled"].all()
    if table["direct"].notna().any():
        key.append((ax.plot([], [], color=style.GREY, **_DIRECT)[0], "direct"))
    if any_hollow:
        key.append((ax.plot([], [], "o", color=style.GREY, markerfacecolor="white")[0], "not sampled"))
    _mark_periods(ax, periods_of(result._areas))
    caption = style.text(result._areas.time)
    if areas is None and len(shown) < len(every):
        caption += f" ({len(shown)} of {len(every):,} areas, evenly spaced by estimate)"
    return style.finish(ax, caption, f"Estimate and {style.percent(prob)} interval", key)


def spaced_areas(table: pd.DataFrame, most: int) -> pd.Index:
    """Some areas of a summary over time, evenly spaced from the highest average estimate to the lowest."""
    codes, places = table.index.droplevel(-1).factorize()
    order = table["estimate"].groupby(codes).mean().sort_values(ascending=False, kind="stable").index
    return places[order[np.linspace(0, len(order) - 1, min(most, len(order))).round().astype(int)]]


def _draw_path(ax: Axes, path: pd.DataFrame, look: dict[str, Any]) -> Artist:
    """One area's summary, indexed by period."""
    times, colour, sampled = path.index.to_numpy(), look["color"], path["sampled"].to_numpy()
    ax.fill_between(times, path["lower"], path["upper"], color=colour, alpha=0.16, linewidth=0)
    if len(path) == 1:  # Its band has no width.
        ax.vlines(times, path["lower"], path["upper"], color=colour, alpha=0.3, linewidth=4)
    (line,) = ax.plot(times, path["estimate"], markevery=sampled.tolist(), markersize=4.5, linewidth=1.4, **look)
    ax.plot(times[~sampled], path["estimate"][~sampled], ls="none", markersize=5, markerfacecolor="white", **look)
    ax.plot(times, path["direct"], color=colour, **_DIRECT)
    return line


def _mark_periods(ax: Axes, periods: pd.Index) -> None:
    if isinstance(periods, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    elif pd.api.types.is_numeric_dtype(periods):
        ax.xaxis.set(major_locator=MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]), major_formatter="{x:.10g}")
