"""The one look of every figure, set on its own artists and never in matplotlib's settings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bayes_sae._errors import DataError
from bayes_sae.data._labels import spelling
from bayes_sae.results._fit import Fit
from bayes_sae.results._line_up import named
from bayes_sae.results._result import Result, require_areas

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers differ too, for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY, RULE = "#777777", "#BBBBBB"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
WIDTH, HEIGHT = 6.8, 4.2
MOST_NAMED = 60
"""The most rows that can each carry a label."""


def axes(ax: Axes | None, *, height: float = HEIGHT, grid: Any = "both") -> Axes:
    """The caller's axes or those of a new figure, with a faint grid and no box."""
    if ax is None:
        import matplotlib.pyplot as plt  # Only here, so that a report needs no backend.

        _, ax = plt.subplots(figsize=(WIDTH, height), layout="constrained")
    elif not isinstance(ax, Axes):
        raise DataError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(RULE)
    ax.tick_params(color=RULE, labelsize=9)
    ax.set_axisbelow(True)
    if grid:
        ax.grid(axis=grid, color=RULE, alpha=0.35, linewidth=0.6)
    return ax


def text(label: Any, most: int = 26) -> str:
    """A label on one line. A long one loses its middle, since names tend to differ at their ends."""
    words = " ".join("".join(c if c.isprintable() else " " for c in spelling(label)).split())
    return words if len(words) <= most else f"{words[: most // 2]}…{words[1 - most // 2 :]}"


def look(position: int) -> dict[str, Any]:
    """The colour and marker of one of several methods."""
    return {"color": COLOURS[position % len(COLOURS)], "marker": MARKERS[position % len(MARKERS)]}


def dots(count: int) -> dict[str, Any]:
    """Markers that shrink and fade as they crowd, and that stay light in a vector file."""
    return {
        "linestyle": "none",
        "markersize": float(np.clip(24 / max(count, 1) ** 0.33, 1.8, 5.5)),
        "alpha": 0.9 if count <= 200 else 0.55 if count <= 4000 else 0.35,
        "markeredgewidth": 1 if count <= 200 else 0.5,
        "rasterized": count > 500,
    }


def finish(ax: Axes, x: str, y: str, key: Sequence[tuple[Artist, str]] = ()) -> Axes:
    """Label the axes, and put the legend above them, where it hides nothing."""
    ax.set_xlabel(x, fontsize=10, **PLAIN)
    ax.set_ylabel(y, fontsize=10, **PLAIN)
    if key:
        handles, labels = [handle for handle, _ in key], [text(label, 48) for _, label in key]
        inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
        columns = max(1, int(inches / (0.5 + 0.062 * max(map(len, labels)))))
        legend = ax.legend(
            handles,
            ["-"] * len(key),  # The real labels follow, because matplotlib may skip one that starts with "_".
            loc="lower left",
            bbox_to_anchor=(0, 1.01),
            ncols=columns,
            frameon=False,
            fontsize=9,
            borderaxespad=0,
            handlelength=1.5,
            handletextpad=0.5,
            columnspacing=1.2,
        )
        for entry, label in zip(legend.get_texts(), labels, strict=True):
            entry.set(text=label, **PLAIN)
        for sample in legend.get_lines():
            sample.set(markersize=5.5, alpha=1, markeredgewidth=1, rasterized=False)
    return ax


def row_height(rows: int, methods: int = 1) -> float:
    """The height of a figure with one row an area."""
    return HEIGHT if rows > MOST_NAMED else 1.5 + max(rows, 4) * max(0.17, 0.075 * (methods + 0.5))


def name_rows(ax: Axes, labels: Sequence[Any]) -> None:
    """Number the rows from the top, and name them: all, or as many as the axes have room for."""
    count = len(labels)
    ax.set_ylim(count - 0.5 + max(0.2, count / 70), -0.5 - max(0.2, count / 70))
    ax.tick_params(axis="y", length=0)
    if count > MOST_NAMED:
        ax.set_yticks([])
        return
    points = 72 * ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi
    step = int(np.ceil(7 * count / points))
    shown = [text(label) for label in labels][::step]
    ax.set_yticks(range(0, count, step), shown, fontsize=min(9, points * step / count), **PLAIN)


def dodge(position: int, count: int) -> float:
    """How far from the middle of a row one of several methods is drawn."""
    return (position - (count - 1) / 2) * 0.7 / count


def methods(results: Any, purpose: str) -> dict[str, Result]:
    """One result, or a dict or list of them, by name."""
    if not isinstance(results, Mapping | list | tuple):
        results = {"posterior" if isinstance(results, Fit) else "estimate": results}
    found = named(results, purpose, least=1)
    for result in found.values():
        require_areas(result._areas)
    return found


def percent(fraction: float, _: Any = None) -> str:
    """A fraction as a percentage, without trailing zeros. The second argument lets it format an axis."""
    return f"{round(100 * fraction, 8) + 0:g}%"
