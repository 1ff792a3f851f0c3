"""Signs that a population table's rows are not what they are taken for: cells for units, repeats, or only a part."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import listing, warn
from bayes_sae.data._table import holds_numbers

_COUNT = re.compile(
    r"(^|[\W_])(n|counts?|freq|frequency|pop|population|size|total|people|persons|units|weights?)($|[\W_\d])", re.I
)


def check_not_cells(frame: pd.DataFrame, covariates: list[str], area: Array) -> None:
    """Warn where rows that were read as units have each combination of a few columns once in every area."""
    if np.bincount(area).max() > 5000:
        return
    frame, area = frame[area < 50], area[area < 50]
    keys = {name: codes for name, values in frame.items() if (codes := _classes(values, area)) is not None}
    counts = [name for name, values in frame.items() if name not in covariates and _could_be_counts(values, area)]
    crossed = [name for name in covariates if name in keys]
    if counts and not _is_crossing([keys[name] for name in crossed], area):  # The formula may use only some of them.
        crossed = [name for name in keys if name not in counts]
    if _is_crossing([keys[name] for name in crossed], area):
        column = f", as in size={counts[0]!r}" if counts else " with size="
        warn(
            f"population has each combination of {listing(crossed)} once in an area, as a table of cells does, but "
            f"each row was read as one unit. Name the column of the cells' counts{column}."
        )


def _classes(values: pd.Series, area: Array) -> Array | None:
    """A column's codes, if it sorts an area's rows into classes that all the areas share."""
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # Such as a column of lists, which no formula reads.
        return None
    return codes if len(distinct) <= np.bincount(area).max() and _varies(codes, area) else None


def _could_be_counts(values: pd.Series, area: Array) -> bool:
    return bool(_COUNT.search(str(values.name))) and holds_numbers(values) and _varies(pd.factorize(values)[0], area)


def _varies(codes: Array, area: Array) -> bool:
    return bool(_combinations([area, codes]).max() > area.max())


def _combinations(keys: list[Any]) -> Array:
    """Numbers from 0 that rows share where they agree in every key."""
    combined = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        codes, distinct = pd.factorize(key)
        combined = pd.factorize(combined * len(distinct) + codes)[0]
    return combined


def _is_crossing(keys: list[Array], area: Array) -> bool:
    if not keys or area.max() < 2:
        return False
    possible = (area.max() + 1) * (_combinations(keys).max() + 1)
    return bool(_combinations([area, *keys]).max() + 1 == len(area) >= possible / 2)


def check_cells(covariates: pd.DataFrame, sizes: pd.Series, area: Array, labels: pd.Index) -> None:
    """Catch an area's size repeated on each of its rows, cells given as percentages, and cells given twice."""
    counts, name = sizes.to_numpy(), sizes.name
    totals, rows = np.bincount(area, counts), np.bincount(area)
    remedy = "size= must be each row's own count of units; leave it out where a row is a unit."
    if (np.ptp(counts) > 0 and np.allclose(counts, (totals / rows)[area])) or (counts == rows[area]).all():
        warn(f"Column {name!r} of population is the same in all of an area's rows, and they were added up. {remedy}")
    elif np.allclose(totals, 100, atol=0.5) and (counts % 1 > 0).any():
        warn(f"Column {name!r} of population adds up to 100 in every area, which was taken as its size. {remedy}")
    elif np.ptp(counts) > 0 and (repeated := _repeated_cells(covariates, counts, area)).any():
        _warn_of_repeats([*covariates, name], labels[np.unique(area[repeated])])


def _repeated_cells(covariates: pd.DataFrame, counts: Array, area: Array) -> Array:
    """The rows that appear twice. Where cells are finer than the formula, two can have one count by chance."""
    cell = _combinations([area, *(values for _, values in covariates.items())])
    row = _combinations([cell, counts])
    if row.max() == cell.max():
        return (np.bincount(row) > 1)[row] & (counts > 1)
    return _wholly_repeated(row, area)[area]


def check_units_not_repeated(covariates: pd.DataFrame, area: Array, labels: pd.Index) -> None:
    """Warn of areas in which every unit appears twice or more. Of a very large table, only some areas are examined."""
    chosen = area % (1 + len(area) // 500_000) == 0
    row = _combinations([area[chosen], *(values for _, values in covariates[chosen].items())])
    if len(repeated := np.flatnonzero(_wholly_repeated(row, area[chosen]))):
        _warn_of_repeats(list(covariates), labels[repeated])


def _wholly_repeated(row: Array, area: Array) -> Array:
    """The areas in which the copies of each distinct row have a common factor, with too many rows for chance."""
    home = np.zeros(row.max() + 1, dtype=int)
    home[row] = area
    factor = np.zeros(area.max() + 1, dtype=int)
    np.gcd.at(factor, home, np.bincount(row))
    distinct = np.bincount(home)
    is_everywhere = np.gcd.reduce(factor) > 1 and len(home) >= 20 and distinct.max() > 3
    return (factor > 1) & ((distinct >= 20) | is_everywhere)


def _warn_of_repeats(columns: list[str], areas: pd.Index) -> None:
    warn(
        f"population repeats rows with the same {listing(columns)} in areas {listing(areas)}, and every copy was "
        "counted. If a join repeated them, drop the copies."
    )


def check_sample_included(sample: pd.DataFrame, population: pd.DataFrame) -> None:
    """Warn where the two tables share out one run of serial numbers, so that population lacks the sampled units."""
    serials = {"the index": (sample.index, population.index)}
    if sample.columns.is_unique and population.columns.is_unique:
        serials |= {f"column {name!r}": (sample[name], population[name]) for name in population if name in sample}
    for where, (ours, theirs) in serials.items():
        if _are_complementary(np.asarray(ours), np.asarray(theirs)):
            warn(
                f"Going by {where}, population has only the units that were not sampled, but it is read as all of "
                "them. Add the sampled units' rows to it."
            )
            return


def _are_complementary(ours: Array, theirs: Array) -> bool:
    if ours.dtype.kind not in "iu" or theirs.dtype.kind not in "iu":
        return False
    low, high = int(min(ours.min(), theirs.min())), int(max(ours.max(), theirs.max()))
    if high - low + 1 != len(ours) + len(theirs) or ours.min() > theirs.max() or ours.max() < theirs.min():
        return False
    return bool(np.bincount(np.concatenate([ours, theirs]).astype(np.int64) - low).max() == 1)
