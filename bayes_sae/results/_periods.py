"""The periods of a result over time: finding one, and refusing several where they would be mixed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing
from bayes_sae.data._areas import Areas
from bayes_sae.data._labels import spelling
from bayes_sae.data._time import read_periods


@dataclass(frozen=True)
class Period:
    """One period's rows of a result, and their areas, labelled without it."""

    name: str
    rows: Array
    areas: Areas

    @classmethod
    def find(cls, areas: Areas, time: Any, purpose: str) -> "Period":
        """`time` is read as the model read its column, so it may be typed in another way."""
        require_periods(areas, purpose)
        known, wanted = periods_of(areas), spelling(time)
        names = [spelling(period) for period in known]
        if wanted not in names:
            wanted = _respelled(wanted)
        if wanted not in names:
            raise DataError(f"There is no period {spelling(time)!r}. The result has {listing(names, 12)}.")
        rows = np.flatnonzero(areas.labels.get_level_values(-1) == known[names.index(wanted)])
        chosen = areas.take(rows)
        return cls(wanted, rows, replace(chosen, labels=chosen.labels.droplevel(-1), time=None))


def _respelled(text: str) -> str:
    """As a number or a date is spelled, if it is either."""
    try:
        return spelling(read_periods(pd.Index([text]), "time")[0])
    except DataError:
        return ""


def periods_of(areas: Areas) -> pd.Index:
    """The distinct periods, in order."""
    return areas.labels.unique(-1).sort_values()


def counted(areas: Areas) -> str:
    """How many areas there are, and how many have a sample."""
    if areas.time is None:
        return f"{len(areas):,} areas, {areas.sampled.sum():,} of them sampled"
    places, periods = areas.labels.droplevel(-1).nunique(), len(periods_of(areas))
    return f"{places:,} areas in {periods:,} periods: {len(areas):,} estimates, {areas.sampled.sum():,} with a sample"


def require_periods(areas: Areas, purpose: str) -> None:
    if areas.time is None:
        raise DataError(f"{purpose} needs a result over time, and this one has no periods. Give the model time=.")


def require_one_period(areas: Areas, purpose: str, otherwise: str = "") -> None:
    """Refuse to set areas against each other, or add them up, across periods."""
    if areas.time is not None:
        periods = periods_of(areas)
        latest = periods[-1] if pd.api.types.is_numeric_dtype(periods) else repr(spelling(periods[-1]))
        raise DataError(
            f"{purpose} needs one period, but this result has {len(periods):,} of {areas.time!r}. "
            f"Choose one, as with .at({latest}){otherwise}."
        )
