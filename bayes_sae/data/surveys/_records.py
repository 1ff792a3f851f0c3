"""Responses and weights of survey records, and the one mask that decides which records are used."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._codes import warn_of_codes
from bayes_sae.data._labels import encode, match
from bayes_sae.data._table import as_measurements, as_numbers, column, refuse

_ANSWERS = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0, "1": 1.0, "0": 0.0}


def read_response(values: pd.Series, event: Any = None, *, ask: bool = True) -> tuple[Array, bool]:
    """Floats with NaN where missing, and whether they are all 0 or 1.

    Booleans and Yes/No are read as 1 and 0. `event` says which of two other values counts as 1; `ask` is whether
    the caller has that option to offer. Numbers that look like codes for no answer are named in a warning.
    """
    numbers, binary = read_answers(values, event, ask)
    if not binary:
        warn_of_codes(numbers, values.name)
    return numbers, binary


def read_answers(values: pd.Series, event: Any, ask: bool) -> tuple[Array, bool]:
    """`read_response` without its warning, for a caller that will refuse all but two values."""
    if event is None and pd.api.types.is_numeric_dtype(values):
        numbers = as_measurements(values)
    else:
        codes, levels = encode(values)
        numbers = np.append(_score(levels, values, event, ask), np.nan)[codes]
    return numbers, bool(((numbers == 0) | (numbers == 1) | np.isnan(numbers)).all())


def _score(levels: pd.Index, values: pd.Series, event: Any, ask: bool) -> Array:
    if event is not None:
        if len(levels) > 2:
            raise DataError(
                f"Column {values.name!r} has more than two values: {listing(levels)}. Recode it to two, and mark "
                "refusals and unknowns as missing."
            )
        found = match(pd.Index([event]), levels, "event=", f"column {values.name!r}")[0]
        if found < 0:
            raise DataError(f"event={event!r} is not in column {values.name!r}, which holds {listing(levels)}.")
        return (np.arange(len(levels)) == found).astype(float)
    words = [str(level).strip().casefold() for level in levels]
    if set(words) <= set(_ANSWERS):
        return np.array([_ANSWERS[word] for word in words])
    if {"yes", "no"} <= set(words):
        others = levels[[word not in _ANSWERS for word in words]]
        raise DataError(
            f"Column {values.name!r} has answers other than yes and no: {listing(others)}. Recode them, or mark them "
            "as missing."
        )
    if len(levels) <= 2 and pd.to_numeric(levels, errors="coerce").isna().any():
        if ask:
            raise which_event(values.name, levels)
        remedy = f"Make it 0/1, as with I({values.name} == {str(levels[-1])!r}) in the formula."
        raise DataError(f"Column {values.name!r} holds {listing(levels)}, not numbers. {remedy}")
    as_numbers(values)  # Names the rows that hold text, if any do.
    return as_numbers(levels.to_series())


def which_event(name: Any, levels: Any) -> DataError:
    """The error for a two-valued response that is not 0/1, boolean or Yes/No."""
    return DataError(f"Column {name!r} holds {listing(levels)}. Which value is the event? Say so with event=.")


def read_weights(frame: pd.DataFrame, name: Any, role: str = "weights") -> Array:
    """A column of weights or counts, with NaN where missing."""
    weights = as_numbers(column(frame, name, role))
    refuse(weights < 0, frame.index, f"Column {name!r} is negative", "Give values of 0 or more.", "rows")
    return weights


def read_subpopulation(frame: pd.DataFrame, name: Any) -> Array:
    """1 for its members, 0 for the other records, and NaN where that is not known."""
    values = column(frame, name, "where")
    codes, levels = encode(values)
    words = [str(level).strip().casefold().removesuffix(".0") for level in levels]
    if not set(words) <= set(_ANSWERS):
        raise DataError(
            f"Column {name!r} must hold booleans, 0/1 or Yes/No for where=, but has {listing(levels)}. Make a column "
            "that is true in the subpopulation."
        )
    member = np.array([*(_ANSWERS[word] for word in words), np.nan])[codes]
    if not (member == 1).any():
        raise DataError(f"Column {name!r} is true in no row, so the subpopulation of where= is empty.")
    return member


def usable_records(missing: Mapping[Any, Array], weights: Array | None = None, among: Array | None = None) -> Array:
    """Which records have every value and a positive weight. `missing` has a mask for each column.

    Records that are not `among` those wanted are left out without a word.
    """
    if among is not None and not among.all():
        usable = among.copy()
        wanted = {name: mask[among] for name, mask in missing.items()}
        usable[among] = usable_records(wanted, None if weights is None else weights[among])
        return usable
    masks = {f"lack {name!r}": np.asarray(mask) for name, mask in missing.items()}
    dropped = np.logical_or.reduce(list(masks.values()))
    if weights is not None:
        masks |= {"lack a weight": np.isnan(weights) & ~dropped, "have a weight of 0": weights == 0}
        dropped = dropped | ~(weights > 0)
    if dropped.any():
        reasons = ", ".join(f"{mask.sum():,} {reason}" for reason, mask in masks.items() if mask.any())
        if dropped.all():
            raise DataError(f"No record is usable: {reasons}.")
        warn(f"{dropped.sum():,} of {len(dropped):,} records were dropped: {reasons}.")
    return ~dropped


def scale_weights(weights: Array, groups: Array, counts: Array | float = 1.0) -> Array:
    """Weights rescaled so that, in each group, their total equals the total of their squares.

    `groups` numbers the groups from 0 without gaps, and each row stands for `counts` records.
    """
    weights = weights / weights.max()
    return weights * (np.bincount(groups, counts * weights) / np.bincount(groups, counts * weights**2))[groups]
