"""Figures with one point an area, read against a diagonal."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from scipy.special import betaincinv, ndtri

import bayes_sae
from bayes_sae._errors import DataError, check_choice, check_prob
from bayes_sae.plots import _style as style
from bayes_sae.plots._distributions import quiet_closed_form
from bayes_sae.results._fit import Fit
from bayes_sae.results._line_up import summaries
from bayes_sae.results._result import Result

_WORDS = {"estimate": "Estimate", "se": "Standard error", "cv": "Coefficient of variation"}


def agreement(results: Any, *, column: str = "estimate", ax: Axes | None = None) -> Axes:
    """The other results of a dict against the first. A lone `Fit` is set against its model's EBLUP.

    `column` is "estimate", "se" or "cv".
    """
    check_choice("column", column, _WORDS)
    if isinstance(results, Fit) and (eblup := quiet_closed_form(results)) is not None:
        results = {"posterior": results, "EBLUP": eblup}
    given = style.methods(results, "agreement")
    if len(given) < 2:
        raise DataError("agreement needs a fit whose model has an EBLUP, or a dict of two or more results.")
    table = summaries(given, [column])[column]
    first, *others = given
    ax, key = _against(ax, {name: (table[first], table[name]) for name in others}, column)
    y = f"{_WORDS[column]}: {style.text(others[0])}" if len(others) == 1 else _WORDS[column]
    return style.finish(ax, f"{_WORDS[column]}: {style.text(first)}", y, key if len(others) > 1 else key[1:])


def draw_against_direct(result: Result, ax: Axes | None) -> Axes:
    """A result's estimates against its own direct ones."""
    table = result.summary()
    if table["direct"].isna().all():
        raise DataError("This figure needs direct estimates.")
    ax, key = _against(ax, {"": (table["direct"], table["estimate"])}, "estimate")
    return style.finish(ax, "Direct estimate", "Estimate", key[1:])


def precision(results: Any, *, column: str = "se", ax: Axes | None = None) -> Axes:
    """Standard errors, or with `column="cv"` coefficients of variation, against those of the direct estimates.

    Takes one result or a dict of them. An area below the diagonal has gained precision.
    """
    check_choice("column", column, ("se", "cv"))
    points = {}
    for name, result in style.methods(results, "precision").items():
        table = result.summary()
        unit = table["direct"].abs().replace(0, np.nan) if column == "cv" else 1
        points[name] = (table["direct_se"] / unit, table[column])
    if all(direct.isna().all() for direct, _ in points.values()):
        raise DataError("precision needs direct standard errors. Fit.from_draws takes them as direct_se=.")
    ax, key = _against(ax, points, column)
    y = _WORDS[column] if len(points) > 1 else f"{_WORDS[column]}: {style.text(next(iter(points)))}"
    return style.finish(ax, f"{_WORDS[column]}: direct", y, key if len(points) > 1 else key[1:])


def _against(
    ax: Axes | None, points: Mapping[str, tuple[pd.Series, pd.Series]], column: str
) -> tuple[Axes, list[tuple[Artist, str]]]:
    """Points about the line of equality, on log scales if they are errors that span a factor of 30."""
    pairs = {name: np.array([x, y])[:, (x + y).notna()] for name, (x, y) in points.items()}
    values = np.hstack(list(pairs.values()))
    if not values.size:
        raise DataError(f"No area has a value of {column!r} on both axes, so there is nothing to draw.")
    ax = style.axes(ax)
    key: list[tuple[Artist, str]] = []
    for i, (name, (x, y)) in enumerate(pairs.items()):
        key.append((ax.plot(x, y, **style.look(i), **style.dots(values.shape[1]))[0], name))
    low, high = values.min(), values.max()
    if column != "estimate" and low > 0 and high > 30 * low:
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 3) if high < 3000 * low else (1,)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
    if column == "cv":
        ax.xaxis.set_major_formatter(style.percent)
        ax.yaxis.set_major_formatter(style.percent)
    (line,) = ax.plot([low, high], [low, high], color=style.GREY, linewidth=0.9, linestyle="--", zorder=1)
    if absent := max((x + y).isna().sum() for x, y in points.values()):
        note = f"Not shown, for lack of a value: {absent:,} area{'s' * int(absent > 1)}"
        ax.text(0.02, 0.98, note, transform=ax.transAxes, va="top", fontsize=8, color=style.GREY)
    return ax, [*key, (line, "equal")]


def residuals(fit: Fit, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """A normal quantile plot of the leave-area-out residuals of `checks.areas`.

    Under a right model each point lies within the band with about the probability `prob`. Up to three areas
    are named: those more extreme than any of so many areas should be.
    """
    check_prob(prob)
    return draw_residuals(bayes_sae.checks.areas(fit), prob, ax)


def draw_residuals(checked: pd.DataFrame, prob: float, ax: Axes | None) -> Axes:
    """`residuals`, from the table of `checks.areas`."""
    table = checked.dropna(subset="residual").sort_values("residual")
    count, place = len(table), np.arange(1, len(table) + 1)
    if not count:
        raise DataError("No area has a leave-area-out residual, so there is nothing to draw.")
    # The i-th smallest of n uniform numbers follows Beta(i, n + 1 - i).
    low, expected, high = (ndtri(betaincinv(place, place[::-1], q)) for q in ((1 - prob) / 2, 0.5, (1 + prob) / 2))
    ax = style.axes(ax)
    band = ax.fill_between(expected, low, high, color=style.RULE, alpha=0.45, linewidth=0, rasterized=count > 500)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=style.GREY, linewidth=0.9, linestyle="--")
    (points,) = ax.plot(expected, table["residual"], **style.look(0), **style.dots(count))
    outliers = table.assign(x=expected)[table["p_value"] < (1 - prob) / count]
    outliers = outliers.iloc[np.argsort(-outliers["residual"].abs().to_numpy())[:3]]
    for side in (1, -1):
        for i, (label, row) in enumerate(outliers[side * outliers["residual"] > 0].iterrows()):
            ax.annotate(
                style.text(label),
                (row["x"], row["residual"]),
                (0.5 + 0.27 * side, 0.5 + side * (0.46 - 0.06 * i)),
                textcoords="axes fraction",
                ha="right" if side > 0 else "left",
                va="center",
                fontsize=8,
                arrowprops={"arrowstyle": "-", "color": style.RULE, "relpos": (side > 0, 0.5), "shrinkB": 4},
                **style.PLAIN,
            )
    key = [(points, "areas"), (band, f"{style.percent(prob)} band under the model")]
    return style.finish(ax, "Normal quantile", "Leave-area-out residual", key)
