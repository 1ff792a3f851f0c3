"""Expected counts by indirect standardisation."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, check_number, listing, warn
from bayes_sae.data._labels import Key, encode, encode_areas, key_columns, key_name, match, read_key, warn_alike
from bayes_sae.data._table import as_frame, column, numeric, refuse

_ADDED = ("expected", "ratio")
_OTHER_UNITS = 20
"""Reference rates that miss the total count by this factor are probably not for one unit of exposure."""


def expected_counts(
    data: Any, *, area: Key, count: str, exposure: str, strata: str | Sequence[str] | None = None, rates: Any = None
) -> pd.DataFrame:
    """The count that each area would have if its strata had the standard rates.

        expected_i = Σ_s exposure_is rate_s

    Returns one row an area: the totals of `count` and `exposure`, `expected`, `ratio` (the count over the expected
    one), and any other column that is constant within areas. Give it to `PoissonLogNormal` with `exposure="expected"`.

    Parameters
    ----------
    data, area
        A table with rows for each area and stratum, and its column of area labels.
    count, exposure
        The columns of events, and of the people or person-time at risk. A row with no count is left out of its area's
        totals, with a warning. An area with no count at all keeps its expected one, and is unsampled in a model.
    strata
        One column or several, such as age group and sex. With none, there is one overall rate.
    rates
        Reference rates for one unit of exposure: a table of the strata's columns and `rate`, a Series or dict by
        stratum, or one number. By default they are the table's own, so the expected counts add up to the observed.

    >>> cells = {"town": ["a", "a", "b", "b"], "age": ["young", "old"] * 2}
    >>> cells |= {"deaths": [1, 9, 3, 1], "people": [100, 300, 300, 100]}
    >>> expected_counts(cells, area="town", count="deaths", exposure="people", strata="age")["expected"].tolist()
    [8.5, 5.5]
    """
    frame = as_frame(data)
    names = _strata_names(strata, area, count, exposure)
    codes, labels = encode_areas(read_key(frame, area))
    refuse(codes < 0, frame.index, f"Column {key_name(area)!r} has no area", "Fill it in or drop the row.", "rows")
    events, at_risk = _amounts(frame, count, exposure, labels[codes])
    stratum, distinct = _strata(frame, names, labels[codes])
    counted = ~np.isnan(events)
    sampled = np.bincount(codes, counted) > 0
    used = counted | ~sampled[codes]
    if (left_out := ~used & (at_risk > 0)).any():
        warn(
            f"Column {count!r} is missing in some rows of areas {listing(labels[codes[left_out]].unique())}, which "
            "were left out of those areas' totals. If small counts were suppressed, this makes the ratios too high."
        )
    if rates is None:
        rate = _own_rates(stratum[counted], events[counted], at_risk[counted], len(distinct))
        problem, remedy = f"No row has both {count!r} and some {exposure!r}", "Merge strata, or give rates=."
    else:
        rate = _reference_rates(rates, distinct)
        problem, remedy = "rates has no rate", "Give one for each, labelled as in data."
    needed = used & (at_risk > 0)
    refuse(needed & np.isnan(rate[stratum]), _stratum_labels(distinct)[stratum], problem, remedy, "strata")
    expected = np.where(needed, at_risk * rate[stratum], 0)
    _check_units(events[counted].sum(), expected[counted].sum())

    table = pd.DataFrame(index=labels)
    table[count] = np.where(sampled, np.bincount(codes, np.nan_to_num(events)), np.nan)
    table[exposure] = np.bincount(codes, at_risk * used)
    table["expected"] = np.bincount(codes, expected)
    table["ratio"] = table[count] / table["expected"].where(table["expected"] > 0)
    impossible = (table[count] > 0) & (table["expected"] == 0)
    refuse(impossible.to_numpy(), labels, "There are events, but none is expected,", "Check the rates of 0.")
    others = frame.drop(columns=[*key_columns(area), *table.columns], errors="ignore")
    return pd.concat([table, _constant_columns(others, codes).set_axis(labels)], axis=1)


def _strata_names(strata: Any, area: Key, count: str, exposure: str) -> list[str]:
    if strata is None:
        strata = []
    names = list(strata) if isinstance(strata, list | tuple) else [strata]
    roles = [*key_columns(area), count, exposure, *names]
    if not all(isinstance(name, str | int) for name in roles):
        raise DataError("area, count, exposure and strata must be the names of columns.")
    if len(set(roles)) < len(roles):
        raise DataError(f"area, count, exposure and strata must be different columns, but are {listing(roles, 12)}.")
    if taken := [name for name in (*key_columns(area), count, exposure) if name in _ADDED]:
        raise DataError(f"The result has its own column {taken[0]!r}. Rename that column of data.")
    return names


def _amounts(frame: pd.DataFrame, count: str, exposure: str, areas: pd.Index) -> tuple[Array, Array]:
    """Each row's count, which may be missing, and its exposure, which may not."""
    events, at_risk = numeric(frame, count, "count"), numeric(frame, exposure, "exposure")
    refuse(events < 0, areas, f"Column {count!r} is negative", "If that is a code, mark it as missing.")
    refuse(~(at_risk >= 0), areas, f"Column {exposure!r} is missing or negative", "Give 0 where nobody is at risk.")
    problem = f"Column {count!r} has events, but {exposure!r} is 0,"
    refuse((events > 0) & (at_risk == 0), areas, problem, "Correct the exposure, or merge strata.")
    if (fractional := np.abs(events - np.rint(events)) > 1e-6).any():
        warn(f"Column {count!r} is not whole in areas {listing(areas[fractional].unique())}. Give counts, not rates.")
    return events, at_risk


def _strata(frame: pd.DataFrame, names: list[str], areas: pd.Index) -> tuple[Array, pd.DataFrame]:
    """Each row's stratum, and the strata's labels: a row for each, with a column for each name."""
    stratum = np.zeros(len(frame), dtype=np.int64)
    for name in names:
        level, levels = encode(column(frame, name, "strata"))
        refuse(level < 0, areas, f"Column {name!r} is missing", "Fill it in or drop the row.")
        warn_alike(levels, name, "strata")
        stratum = pd.factorize(stratum * len(levels) + level)[0]
    return stratum, frame[names].iloc[np.unique(stratum, return_index=True)[1]]


def _stratum_labels(strata: pd.DataFrame) -> pd.Index:
    return pd.Index([", ".join(map(str, row)) or "all" for row in strata.astype(object).to_numpy()])


def _own_rates(stratum: Array, events: Array, at_risk: Array, strata: int) -> Array:
    totals = np.bincount(stratum, at_risk, strata)
    return np.bincount(stratum, events, strata) / np.where(totals > 0, totals, np.nan)


def _reference_rates(rates: Any, strata: pd.DataFrame) -> Array:
    """The rate of each row of `strata`, found by label, or NaN where there is none."""
    names = list(strata.columns)
    if isinstance(rates, Real):
        return np.full(len(strata), check_number("rates", rates, 0))
    if not names:
        raise DataError("Without strata=, rates must be one number.")
    table = _rate_table(rates, names)
    rate = numeric(table, "rate", "rates")
    ours, theirs = [], []
    for name in names:
        level, levels = encode(strata[name])
        their_level, their_levels = encode(column(table, name, "strata in rates"))
        refuse(their_level < 0, table.index, f"Column {name!r} of rates is missing", "Drop the row.", "rows")
        ours.append(match(levels, their_levels, "data", "rates")[level])
        theirs.append(their_level)
    known, labels = pd.MultiIndex.from_arrays(theirs), _stratum_labels(table[names])
    refuse(rate < 0, labels, "rates is negative", "Give values of 0 or more.", "strata")
    refuse(known.duplicated(), labels, "rates has several rows", "Name all its strata in strata=.", "strata")
    return np.append(rate, np.nan)[known.get_indexer(pd.MultiIndex.from_arrays(ours))]


def _rate_table(rates: Any, names: list[str]) -> pd.DataFrame:
    """Rates in any form as a table. The levels of an index are taken by name, or else in the order of `names`."""
    if isinstance(rates, Mapping) and "rate" not in rates:
        rates = pd.Series(rates)
    if not isinstance(rates, pd.Series):
        return as_frame(rates, "rates")
    if rates.index.nlevels != len(names):
        raise DataError(f"rates must be indexed by {listing(names)}, but its index has {rates.index.nlevels} levels.")
    if set(rates.index.names) != set(names):
        rates = rates.rename_axis(names)
    return rates.rename("rate").reset_index()


def _check_units(observed: float, expected: float) -> None:
    if max(observed, expected) > _OTHER_UNITS * max(min(observed, expected), 1):
        warn(
            f"The rates lead one to expect {expected:,.4g} events in all, but there are {observed:,.0f}. They must be "
            "for one unit of exposure over the same period: divide a rate per 100,000 by 100,000."
        )


def _constant_columns(frame: pd.DataFrame, codes: Array) -> pd.DataFrame:
    """Each area's first row, in the columns that never differ within an area."""
    first = np.unique(codes, return_index=True)[1]
    leaders = frame.iloc[first[codes]].reset_index(drop=True)
    rows = frame.reset_index(drop=True)
    return frame.iloc[first, [rows.iloc[:, j].equals(leaders.iloc[:, j]) for j in range(frame.shape[1])]]
