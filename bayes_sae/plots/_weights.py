"""The figure of a closed form's shrinkage weights."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_sae._errors import DataError
from bayes_sae.plots import _style as style
from bayes_sae.plots._by_area import _draw_rows, chosen_rows
from bayes_sae.results._estimates import Estimates

_COLUMNS = ["shrinkage", "shrinkage_lower", "shrinkage_upper"]


def shrinkage_weights(result: Estimates, *, areas: Iterable[Any] | None = None, ax: Axes | None = None) -> Axes:
    """The weight on each sampled area's own data, largest first. `areas` picks some by label.

    A Fay-Herriot EBLUP also has limits, two standard errors either side. Where they hold neither 0 nor 1, the
    estimate needs both the area's data and the regression (Jiang, Lahiri, Wan and Wu 2001, figure 3).
    """
    if not isinstance(result, Estimates) or "shrinkage" not in result.details():
        raise DataError("shrinkage_weights needs a closed form whose details() has `shrinkage`, such as model.eblup().")
    table = chosen_rows(result.details().reindex(columns=_COLUMNS).assign(sampled=result.summary()["sampled"]), areas)
    table = table[table["sampled"]].sort_values("shrinkage", ascending=False, kind="stable")
    if table.empty:
        raise DataError("None of these areas is sampled, so none has a weight on its own data.")
    ax = style.axes(ax, height=style.row_height(len(table)), grid="x")
    _draw_rows(ax, table[_COLUMNS].to_numpy().T, 0, 1, np.zeros(len(table), dtype=bool))
    style.name_rows(ax, table.index)
    ax.set_xlim(-0.02, 1.02)
    limits = ", ± 2 standard errors" if table["shrinkage_lower"].notna().any() else ""
    return style.finish(ax, f"Weight on the area's own data{limits}", f"{len(table):,} areas, by weight")
