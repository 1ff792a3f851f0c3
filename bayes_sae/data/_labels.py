"""Area labels: coded within a table, and matched between tables by name, never by position."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae._limits import check_areas
from bayes_sae.data._table import as_numbers, refuse

_WHOLE_NUMBER = re.compile(r"0*(\d+?)(\.0*)?")


def _spelling(label: Any) -> str:
    """A label as text, on which 1, 1.0 and "1" agree, as do a date and its midnight."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    if isinstance(label, datetime):
        return str(label).removesuffix(" 00:00:00")
    return label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)


def _loose(label: Any) -> str:
    """A label without its letter case, stray spaces or leading zeros."""
    text = " ".join(unicodedata.normalize("NFKC", _spelling(label)).casefold().split())
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1] if number else text


def _by_loose(labels: Iterable[Any]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for position, label in enumerate(labels):
        groups[_loose(label)].append(position)
    return groups


def encode(values: pd.Series, *, sort: bool = False) -> tuple[Array, pd.Index]:
    """Each row's position among the distinct labels (-1 where it is missing or blank), and those labels."""
    try:
        codes, uniques = pd.factorize(values, sort=sort)
    except TypeError:
        raise DataError(f"Column {values.name!r} must hold labels of one kind, such as text or numbers.") from None
    labels = pd.Index(np.asarray(uniques), name=values.name)
    if pd.api.types.is_numeric_dtype(labels):
        return codes, labels
    spellings = pd.Series(labels if labels.inferred_type == "string" else map(_spelling, labels), dtype=str)
    merged, _ = pd.factorize(spellings.where(spellings.str.strip() != ""))
    first = ~pd.Index(merged).duplicated() & (merged >= 0)
    return (codes, labels) if first.all() else (np.append(merged, -1)[codes], labels[first])


def encode_areas(values: pd.Series, *, sort: bool = False) -> tuple[Array, pd.Index]:
    """`encode` for a column of areas, which must respect the limit and should not spell one area two ways."""
    codes, labels = encode(values, sort=sort)
    check_areas(len(labels), values.name)
    warn_alike(labels, values.name, "areas")
    return codes, labels


def warn_alike(labels: pd.Index, name: Any, what: str) -> None:
    """Warn of a column's labels that are probably one thing spelled two ways."""
    if pd.api.types.is_numeric_dtype(labels):
        return
    if alike := [list(labels[group]) for group in _by_loose(labels.tolist()).values() if len(group) > 1]:
        warn(
            f"Column {name!r} has labels that differ only in case, spaces or leading zeros: "
            f"{listing(alike)}. They are kept as different {what}; if they are one, spell them alike."
        )


def unique_areas(values: pd.Series) -> pd.Index:
    """The labels of a table that must have one row an area."""
    codes, labels = encode_areas(values)
    refuse(codes < 0, values.index, f"Column {values.name!r} has no area", "Fill it in or drop the row.", "rows")
    repeated = np.bincount(codes) > 1
    if repeated.any():
        raise DataError(
            f"Column {values.name!r} has areas more than once: {listing(labels[repeated])}. This table needs "
            "one row an area: drop the repeats, or summarise records with bayes_sae.direct."
        )
    return labels


def match(labels: pd.Index, known: pd.Index, ours: str, theirs: str) -> Array:
    """The position in `known` of each label, or -1.

    Labels that differ in case, spaces or leading zeros match with a warning, where that is one-to-one.
    `ours` and `theirs` name the two tables in messages.
    """
    if labels.dtype.kind in "iu" and known.dtype.kind in "iu":
        return known.get_indexer(labels)
    position = {_spelling(label): i for i, label in enumerate(known.tolist())}
    found = np.array([position.get(_spelling(label), -1) for label in labels.tolist()], dtype=int)
    if (found >= 0).all():
        return found
    left, right = _by_loose(labels.tolist()), _by_loose(known.tolist())
    pairs = []
    for i in np.flatnonzero(found < 0):
        key = _loose(labels[i])
        if key not in right:
            continue
        if len(left[key]) > 1 or len(right[key]) > 1:
            raise DataError(
                f"The labels {listing(labels[left[key]])} in {ours} and {listing(known[right[key]])} in "
                f"{theirs} cannot be matched one-to-one. Spell each the same way in both."
            )
        found[i] = right[key][0]
        pairs.append((i, found[i]))
    if pairs:
        mine, yours = np.transpose(pairs)
        warn(
            f"Labels were matched ignoring case, spaces and leading zeros: {listing(labels[mine])} in {ours} "
            f"with {listing(known[yours])} in {theirs}."
        )
    return found


def unmatched(labels: pd.Index, known: pd.Index, found: Array, ours: str, theirs: str) -> str:
    """A sentence that lists what `match` left over on each side."""
    spare = known.delete(found[found >= 0])
    sides = [(ours, labels[found < 0]), (theirs, spare)]
    return " ".join(f"Only in {side}: {listing(left)}." for side, left in sides if len(left))


def align(values: Any, labels: pd.Index, role: str) -> pd.Series:
    """A Series or dict indexed by area, in the order of `labels`, all of which it must cover."""
    if isinstance(values, dict):
        values = pd.Series(values)
    if not isinstance(values, pd.Series):
        raise DataError(f"{role} must be a Series indexed by label, not {type(values).__name__}.")
    known = unique_areas(values.index.to_series(name=f"the index of {role}"))
    found = match(labels, known, "the result", role)
    if (found < 0).any():
        raise DataError(f"{role} lacks some labels. {unmatched(labels, known, found, 'the result', role)}")
    aligned = pd.Series(values.iloc[found].array, index=labels, name=values.name)
    refuse(aligned.isna().to_numpy(), labels, f"{role} is missing", "Give a value for each.")
    return aligned


def align_weights(values: Any, labels: pd.Index, role: str) -> Array:
    """`align` for numbers that cannot be negative."""
    weights = as_numbers(align(values, labels, role).rename(role))
    refuse(weights < 0, labels, f"{role} is negative", "Give values of 0 or more.")
    return weights
