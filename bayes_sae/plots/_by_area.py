"""Figures with one row an area."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_sae import ensemble
from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing
from bayes_sae.data._labels import as_list, match
from bayes_sae.plots import _style as style
from bayes_sae.results._fit import Fit
from bayes_sae.results._line_up import summaries
from bayes_sae.results._result import Result, require_result

_SELECTION = 25


def shrinkage(result: Result, *, areas: Iterable[Any] | None = None, ax: Axes | None = None) -> Axes:
    """How far each sampled area moved from its direct estimate, with the most precise areas at the top.

    Those whose direct standard error is missing come last. `areas` picks some by label.
    """
    require_result(result, "result")
    table = chosen_rows(result.summary(), areas).dropna(subset="direct").sort_values("direct_se", kind="stable")
    if table.empty:
        raise DataError("shrinkage needs direct estimates, and there are none. Fit.from_draws takes them as direct=.")
    count, rows = len(table), np.arange(len(table))
    ax = style.axes(ax, height=style.row_height(count), grid="x")
    if count <= 300:
        ax.hlines(rows, table["direct"], table["estimate"], color=style.RULE, linewidth=min(1.2, 90 / count))
    face = "white" if count <= 300 else style.GREY
    (direct,) = ax.plot(table["direct"], rows, marker="o", color=style.GREY, markerfacecolor=face, **style.dots(count))
    (model,) = ax.plot(table["estimate"], rows, **style.look(0), **style.dots(count))
    style.name_rows(ax, table.index)
    order = ", most precise first" if table["direct_se"].notna().any() else ""
    key = [(direct, "direct"), (model, "posterior mean" if isinstance(result, Fit) else "estimate")]
    return style.finish(ax, "Estimate", f"{count:,} areas{order}", key)


def intervals(results: Any, *, prob: float = 0.95, areas: Iterable[Any] | None = None, ax: Axes | None = None) -> Axes:
    """Estimates with their intervals, for one result or a dict of them, in the order of the first.

    An unsampled area's marker is hollow. Several results over more than 60 areas would hide each other, so 25
    areas are then shown, evenly spaced in that order, unless `areas` picks some by label.
    """
    given = style.methods(results, "intervals")
    table = chosen_rows(summaries(given, ["estimate", "lower", "upper", "sampled"], prob), areas)
    table = table.sort_values(("estimate", next(iter(given))), ascending=False, kind="stable")
    caption = f"{len(table):,} areas, by estimate"
    if len(given) > 1 and len(table) > style.MOST_NAMED and areas is None:
        caption = f"{_SELECTION} of {len(table):,} areas, evenly spaced by estimate"
        table = table.iloc[np.linspace(0, len(table) - 1, _SELECTION).round().astype(int)]
    ax = style.axes(ax, height=style.row_height(len(table), len(given)), grid="x")
    key, any_hollow = [], False
    for i, (name, result) in enumerate(given.items()):
        figures = table.xs(name, axis=1, level=1)
        hollow = (figures["sampled"] == 0).to_numpy() & result._areas.sampled.any()
        any_hollow |= bool((hollow & figures["estimate"].notna()).any())
        handle = _draw_rows(ax, figures[["estimate", "lower", "upper"]].to_numpy().T, i, len(given), hollow)
        key.append((handle, name if len(given) > 1 else "sampled"))
    if any_hollow and len(table) <= style.MOST_NAMED:
        colour = style.GREY if len(given) > 1 else style.COLOURS[0]
        key.append((ax.plot([], [], "o", color=colour, markerfacecolor="white")[0], "not sampled"))
    style.name_rows(ax, table.index)
    return style.finish(ax, f"Estimate and {style.percent(prob)} interval", caption, key if len(key) > 1 else ())


def ranks(fit: Fit, *, prob: float = 0.95, areas: Iterable[Any] | None = None, ax: Axes | None = None) -> Axes:
    """Each area's expected rank with its interval, from `ensemble.ranks`. `areas` picks some by label."""
    every = ensemble.ranks(fit, prob=prob)
    table = chosen_rows(every, areas).sort_values("rank", ascending=False, kind="stable")
    ax = style.axes(ax, height=style.row_height(len(table)), grid="x")
    _draw_rows(ax, table[["rank", "lower", "upper"]].to_numpy().T, 0, 1, np.zeros(len(table), dtype=bool))
    style.name_rows(ax, table.index)
    margin = max(0.5, len(every) / 70)
    ticks = MaxNLocator(integer=True, steps=[1, 2, 5, 10]).tick_values(1, len(every))
    ax.set_xticks([1, *(tick for tick in ticks if 1 < tick <= len(every))])
    ax.set_xlim(1 - margin, len(every) + margin)
    caption = f"Expected rank and {style.percent(prob)} interval (1 is the smallest)"
    return style.finish(ax, caption, f"{len(table):,} areas, by rank")


def _draw_rows(ax: Axes, figures: Array, position: int, methods: int, hollow: Array) -> Artist:
    """One method's points and intervals. `figures` has rows of estimates, lower and upper limits."""
    estimate, lower, upper = figures
    count, look = len(estimate), style.look(position)
    rows = np.arange(count) + style.dodge(position, methods)
    dots: dict[str, Any] = style.dots(count * methods) | {"alpha": 1}
    line: dict[str, Any]
    if count > style.MOST_NAMED:  # Thin, faint lines add up to a shade that shows where most intervals end.
        line = {"linewidth": max(0.3, 110 / count), "alpha": float(np.clip(350 / count, 0.03, 0.4))}
        hollow = np.zeros(count, dtype=bool)
    else:
        line = {"linewidth": 1.3, "alpha": 0.8}
    ax.hlines(rows, lower, upper, color=look["color"], rasterized=dots["rasterized"], snap=False, **line)
    (handle,) = ax.plot(estimate[~hollow], rows[~hollow], **look, **dots)
    if hollow.any():
        ax.plot(estimate[hollow], rows[hollow], markerfacecolor="white", **look, **dots)
    return handle


def chosen_rows(table: pd.DataFrame, areas: Iterable[Any] | None) -> pd.DataFrame:
    if areas is None:
        return table
    wanted = pd.Index(as_list(areas, table.index), tupleize_cols=False).unique()
    if wanted.empty:
        raise DataError("areas is empty. Name at least one, or leave it out to show all.")
    found = match(wanted, table.index, "areas=", "the result")
    if (found < 0).any():
        raise DataError(
            f"areas has unknown labels: {listing(wanted[found < 0])}. The result has {listing(table.index)}."
        )
    return table.iloc[found]
