"""Several results, checked and put in one order of areas."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, warn
from bayes_sae.data._areas import Areas
from bayes_sae.data._labels import extended, index_areas, match, unmatched
from bayes_sae.data._table import numeric, refuse
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._result import Result, require_result


def named(results: Any, purpose: str, least: int = 2) -> dict[str, Result]:
    """A dict of results by name. Those of a list are numbered from 1, and tables become `Estimates`."""
    if isinstance(results, pd.DataFrame | pd.Series | str) or not isinstance(results, Iterable):
        raise DataError(f"{purpose} needs a list or a dict of results, not one {type(results).__name__}.")
    if isinstance(results, Mapping):
        pairs = [(str(name), result) for name, result in results.items()]
    else:
        pairs = [(f"result {i}", result) for i, result in enumerate(results, 1)]
    if len(dict(pairs)) < len(pairs):
        raise DataError("Two results have names that print alike. Give each its own.")
    if len(pairs) < least:
        raise DataError(f"{purpose} needs {least} or more results, and was given {len(pairs)}.")
    return {name: _as_result(result, name) for name, result in pairs}


def _as_result(result: Any, name: str) -> Result:
    if not isinstance(result, pd.DataFrame):
        require_result(result, repr(name))
        return result
    if isinstance(result.index, pd.RangeIndex) and result.index.name is None:
        raise DataError(f"The table {name!r} has row numbers, not areas, as its index. Use set_index first.")
    labels = index_areas(result.index)
    estimate, se = (numeric(result, column, f"the table {name!r}") for column in ("estimate", "se"))
    refuse(se < 0, labels, f"The se of {name!r} is negative", "Correct it, or mark it as missing.")
    return Estimates("Given estimates", Areas.unobserved(labels), estimate.copy(), se**2)


def line_up(results: Mapping[str, Result], *, complete: bool = False) -> tuple[pd.Index, dict[str, Array]]:
    """Every area of any result, the first one's first, and where each result's own areas fall among them.

    Unless they must be `complete`, one result may cover fewer areas than another. Leftovers on both sides
    may be misspelt, so they warn.
    """
    first, *others = results
    labels = results[first]._areas.labels.copy()
    places, before = {first: np.arange(len(labels))}, repr(first)
    for name in others:
        own = results[name]._areas.labels
        found = match(own, labels, repr(name), before)
        new = found < 0
        leftovers = unmatched(own, labels, found, repr(name), before)
        if complete and leftovers:
            raise DataError(f"The results must cover the same areas. {leftovers}")
        if new.any():
            if new.all():
                raise DataError(f"The results have no area in common. {leftovers} Label the areas alike.")
            if (~new).sum() < len(labels):
                warn(f"The results cover different areas; check that none is misspelt. {leftovers}")
            found[new] = len(labels) + np.arange(new.sum())
            labels = extended(labels, own[new])
        places[name], before = found, "the earlier results"
    return labels, places


def side_by_side(columns: Iterable[Any], places: Mapping[str, Array], count: int) -> Array:
    """One row a result and one column an area, with NaN where a result lacks the area."""
    stacked = np.full((len(places), count), np.nan)
    for row, values, place in zip(stacked, columns, places.values(), strict=True):
        row[place] = values
    return stacked


def summaries(results: Mapping[str, Result], columns: Iterable[str], prob: float = 0.95) -> pd.DataFrame:
    """Columns of the results' summaries, matched by label, as `table[column][name]`."""
    tables = [result.summary(prob) for result in results.values()]
    labels, places = line_up(results)
    parts = {
        column: pd.DataFrame(
            side_by_side((table[column] for table in tables), places, len(labels)).T, labels, list(results)
        )
        for column in columns
    }
    return pd.concat(parts, axis=1)


def limits(results: Mapping[str, Result], places: Mapping[str, Array], count: int, z: float) -> list[Array]:
    """The results' own lower and upper limits at a normal quantile, side by side."""
    prob = round(float(2 * ndtr(z) - 1), 14)  # Rounded, to find the table that a fit has already worked out.
    tables = [result.summary(prob) for result in results.values()]
    return [side_by_side((table[side] for table in tables), places, count) for side in ("lower", "upper")]


def shared_bounds(results: Mapping[str, Result]) -> tuple[float, float]:
    """The narrowest range that holds every result's own."""
    lows, highs = zip(*(result._areas.bounds for result in results.values()), strict=True)
    return min(lows), max(highs)
