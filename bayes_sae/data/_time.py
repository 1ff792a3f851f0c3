"""The column of periods: read as numbers or dates, joined to the area's key, and measured in steps."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._areas import Areas
from bayes_sae.data._labels import Key, TimedKey, encode, key_columns
from bayes_sae.data._table import as_frame, column
from bayes_sae.data.census._large import LargeTable, open_population

_DATE = r"\d{4}-\d{2}(-\d{2}([ T].*)?)?"
_QUARTER = r"[12]\d{3}-?Q[1-4]"


@dataclass(frozen=True)
class Tables:
    """A model's tables and their key. With a time, each pair of an area and a period is one of the things estimated."""

    data: Any
    population: Any
    key: Key

    @classmethod
    def over(cls, time: str | None, data: Any, population: Any, area: Key) -> "Tables":
        """A population that has no column of periods is taken to be the same in all of the data's."""
        if time is None:
            return cls(data, population, area)
        if time in key_columns(area):
            raise DataError(f"time={time!r} is also in area=. Name the area there without its period.")
        data = _with_periods(as_frame(data), time, "time")
        if population is not None:
            population = open_population(population)
            if isinstance(population, LargeTable):
                raise DataError("With time=, population must be a table in memory. Read it whole, or give cells.")
            if time in population:
                population = _with_periods(population, time, "time in population")
            else:
                periods = pd.DataFrame({time: data[time].dropna().unique()}).sort_values(time)
                population = population.merge(periods, how="cross")
        return cls(data, population, TimedKey([*key_columns(area), time]))


def _with_periods(frame: pd.DataFrame, time: str, role: str) -> pd.DataFrame:
    codes, labels = encode(column(frame, time, role))
    frame[time] = read_periods(labels, time).take(codes, fill_value=np.nan)
    return frame


def read_periods(labels: pd.Index, name: Any) -> pd.Index:
    """Distinct periods as floats or as dates, however they were typed."""
    if labels.inferred_type == "period":
        return pd.PeriodIndex(labels).to_timestamp()
    if labels.inferred_type in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(labels)
    text = labels.astype(str).str.strip()
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    if np.isfinite(numbers).all():
        if ((numbers // 100 >= 1900) & (numbers // 100 <= 2100) & np.isin(numbers % 100, range(1, 13))).all():
            warn(
                f"Column {name!r} has values such as {listing(labels, 2)}, which were read as plain numbers, so that "
                "December and January are 89 steps apart. If they are years and months, write them as dates."
            )
        return numbers
    dates = pd.DatetimeIndex([_date(value) for value in text])
    if dates.hasnans:
        odd = labels[dates.isna() & ~np.isfinite(numbers)]
        raise DataError(
            f"Column {name!r} has times that cannot be ordered: {listing(odd if len(odd) else labels)}. Give numbers, "
            "such as the last year of each period, or dates such as 2021-03-31."
        )
    return dates


def _date(text: str) -> Any:
    """Only a form that begins with the year, since 01/02/2021 could be either of two days."""
    if re.fullmatch(_QUARTER, text):
        return pd.Period(text).to_timestamp()
    return pd.to_datetime(text, errors="coerce") if re.fullmatch(_DATE, text) else pd.NaT


@dataclass(frozen=True)
class Panel:
    """Labels whose last level is a period, taken apart."""

    places: pd.Index
    """The areas without their periods."""
    place: Array
    """Each label's position in `places`."""
    when: Array
    """Each label's time, in steps from the earliest."""
    step: str
    """What one step is."""

    @classmethod
    def of(cls, labels: pd.MultiIndex) -> "Panel":
        key = labels.droplevel(-1)
        place, places = encode(key.to_series() if key.nlevels == 1 else key.to_frame())
        times = labels.get_level_values(-1)
        when, step = _steps(times) if isinstance(times, pd.DatetimeIndex) else (times.to_numpy(float), "1")
        return cls(places, place, np.round(when - when.min(), 9), step)


def lasting_labels(areas: Areas) -> pd.Index:
    """The areas' labels without any period, each once."""
    return areas.labels if areas.time is None else Panel.of(areas.labels).places


def _steps(dates: pd.DatetimeIndex) -> tuple[Array, str]:
    """Dates that keep to a day of the month count in months, quarters or years. Others count in their shortest gap."""
    if dates.day.nunique() == 1 or dates.is_month_end.all():
        months = (12 * dates.year + dates.month).to_numpy()
        size = np.gcd(np.gcd.reduce(months - months.min()), 12)
        return months / size, {1: "a month", 3: "a quarter", 12: "a year"}.get(int(size), f"{size} months")
    days = ((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy()
    size = np.diff(np.unique(days)).min()
    return days / size, f"{size:g} days"
