"""Replicate weights, which a public file has in place of its strata and clusters."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, check_choice, check_number, listing, warn
from bayes_sae._limits import check_memory
from bayes_sae.data._table import as_numbers, column, refuse

_METHODS = ("acs", "brr", "fay", "jackknife", "bootstrap")
_NUMBERED = re.compile(r"(.*?)(\d+)(\D*)")


@dataclass(frozen=True)
class ReplicateWeights:
    """Usable records by replicates. A variance is `scale` times the replicates' sum of squared deviations."""

    weights: Array
    scale: float
    method: str


def check_replicate_options(replicates: Any, method: Any, fay: Any, weights: Any, design: dict[str, Any]) -> None:
    """Refuse options that would be ignored. `design` has those that replicates replace, with None if not given."""
    if fay is not None and method != "fay":
        raise DataError("fay= needs replicate_method='fay'.")
    if replicates is None:
        if method is not None:
            raise DataError("replicate_method= needs replicates=, the list of columns of replicate weights.")
        return
    if method is None:
        raise DataError(f"replicates= needs replicate_method=, from the survey's guide: one of {listing(_METHODS)}.")
    check_choice("replicate_method", method, _METHODS)
    if method == "fay" and fay is None:
        raise DataError("replicate_method='fay' needs fay=, the survey's coefficient, such as PISA's 0.5.")
    if fay is not None and check_number("fay", fay, 0, 1) == 1:
        raise DataError("fay must be under 1, where every replicate would be the full sample.")
    if weights is None:
        raise DataError("replicates= needs weights=, the column of the full sample's weights.")
    if given := [f"{name}=" for name, value in design.items() if value is not None]:
        raise DataError(f"Replicate weights already hold the design, so leave out {' and '.join(given)}.")


def read_replicate_weights(
    frame: pd.DataFrame, replicates: Any, method: str, fay: float | None, weights: str, answered: Array
) -> ReplicateWeights:
    """`answered` marks the records of interest that have every value. Those with a weight above 0 are usable."""
    names = _names(frame, replicates, method, weights)
    full = as_numbers(frame[weights])
    usable = answered & (full > 0)
    check_memory(int(usable.sum()) * len(names), "The replicate weights", "Take one region at a time, with where=.")
    matrix = np.empty((usable.sum(), len(names)), order="F")
    for i, name in enumerate(names):
        values, subject = as_numbers(frame[name]), f"Replicate column {name!r}"
        remedy = "Give 0 where a replicate leaves a record out."
        refuse(usable & np.isnan(values), frame.index, f"{subject} is missing", remedy, "rows")
        remedy = "Give weights of 0 or more. If the survey publishes a few negative ones, set those to 0."
        refuse(usable & (values < 0), frame.index, f"{subject} is negative", remedy, "rows")
        problem, remedy = f"{subject} is above 0, but {weights!r} is 0,", "Name the replicates made for these weights."
        refuse(answered & ~usable & (values > 0), frame.index, problem, remedy, "rows")
        if not (values > 0).any():
            raise DataError(f"{subject} is 0 in every row, so it is not a replicate. Leave it out of the table.")
        matrix[:, i] = values[usable]
    if 0.8 < matrix.mean() < 1.25 and not 0.5 < full[usable].mean() < 2:
        warn(
            f"The replicate columns average 1, unlike {weights!r}, so they look like factors, but were read as "
            f"weights. If they are factors, multiply each by {weights!r}."
        )
    return ReplicateWeights(matrix, _scale(method, len(names), fay or 0.0), method)


def _scale(method: str, count: int, fay: float) -> float:
    if method == "acs":
        return 4 / count
    if method == "jackknife":
        return (count - 1) / count
    if method == "bootstrap":
        return 1 / (count - 1)
    return 1 / (count * (1 - fay) ** 2)  # Balanced half-samples are Fay's method with a coefficient of 0.


def _names(frame: pd.DataFrame, replicates: Any, method: str, weights: str) -> list[Any]:
    """The whole set of replicate columns, each once."""
    if isinstance(replicates, str | pd.DataFrame) or not isinstance(replicates, Iterable):
        raise DataError(
            f"replicates must be a list of column names, such as [f'PWGTP{{i}}' for i in range(1, 81)], not "
            f"{type(replicates).__name__}."
        )
    names = list(replicates.tolist() if isinstance(replicates, np.ndarray) else replicates)
    for name in names:
        column(frame, name, "replicates")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"replicates names {listing(repeated)} more than once. Name each column once.")
    if weights in names:
        raise DataError(f"replicates includes {weights!r}, the full sample's weights. Leave it out of the list.")
    if len(names) < 2:
        raise DataError(f"replicates must name at least two columns, but has {listing(names) or 'none'}.")
    if omitted := _rest_of_series(names, frame.columns.drop(weights)):
        raise DataError(
            f"replicates names {len(names)} columns, but leaves out {listing(omitted)} of the same series. Name them "
            "all, or drop from the table any that is not a replicate."
        )
    if method == "acs" and len(names) % 4:
        raise DataError(
            f"replicates names {len(names)} columns, from {names[0]!r} to {names[-1]!r}, but replicate_method='acs' "
            "needs a multiple of 4: the ACS has 80, and the CPS 160."
        )
    return names


def _rest_of_series(names: list[Any], columns: pd.Index) -> list[Any]:
    """The other columns that are numbered as the named ones are, from 1 to just past the last of them."""
    numbered = {name: found for name in columns if (found := _NUMBERED.fullmatch(str(name)))}
    last: dict[tuple[str, str], int] = {}
    for found in (numbered[name] for name in names if name in numbered):
        last[found[1], found[3]] = max(int(found[2]), last.get((found[1], found[3]), 0))
    others = {name: found for name, found in numbered.items() if name not in names}
    return [name for name, found in others.items() if 1 <= int(found[2]) <= last.get((found[1], found[3]), -1) + 1]
