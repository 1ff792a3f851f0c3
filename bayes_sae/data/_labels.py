"""Area labels: coded within a table, and matched between tables by name, never by position.

A key of several columns is coded as a `MultiIndex`. Its labels are tuples, which match part by part.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae._limits import check_areas
from bayes_sae.data._table import as_numbers, column, refuse

_WHOLE_NUMBER = re.compile(r"0*(\d+?)(\.0*)?")

Key = str | Sequence[str]
"""The name of the column that identifies an area, or the names of several that do so together."""


class TimedKey(tuple[str, ...]):
    """A key whose last column is the period."""


def period_column(key: Any) -> str | None:
    return key[-1] if isinstance(key, TimedKey) else None


def key_columns(area: Any) -> list[Any]:
    """The names in a key, of which there may be just one."""
    return list(area) if isinstance(area, list | tuple | pd.Index) else [area]


def key_name(area: Key) -> Any:
    """How a message names a key."""
    names = key_columns(area)
    return names[0] if len(names) == 1 else ", ".join(map(str, names))


def read_key(frame: pd.DataFrame, area: Key, role: str = "area") -> pd.Series | pd.DataFrame:
    """The column or columns that identify each row's area, ready for `encode_areas` or `unique_areas`."""
    columns = [column(frame, name, role) for name in key_columns(area)]
    if not columns or len({values.name for values in columns}) < len(columns):
        raise DataError(f"{role} must name a column, or several different ones, not {area!r}.")
    return columns[0] if len(columns) == 1 else pd.DataFrame(frame[key_columns(area)])


def _name(key: pd.Series | pd.DataFrame) -> Any:
    return key_name(key.columns) if isinstance(key, pd.DataFrame) else key.name


def spelling(label: Any) -> str:
    """A label as text, on which 1, 1.0 and "1" agree, as do a date and its midnight."""
    if isinstance(label, tuple):
        return _joined(map(spelling, label))
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    if isinstance(label, datetime):
        return str(label).removesuffix(" 00:00:00")
    return label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)


def _loose(label: Any) -> str:
    """A label without its letter case, stray spaces or leading zeros."""
    if isinstance(label, tuple):
        return _joined(map(_loose, label))
    text = " ".join(unicodedata.normalize("NFKC", spelling(label)).casefold().split())
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1] if number else text


def _joined(parts: Iterable[str]) -> str:
    """Quotation marks keep ("a, b", "c") apart from ("a", "b, c")."""
    return ", ".join(repr(part) if "," in part else part for part in parts)


def are_tuples(labels: pd.Index) -> bool:
    """Whether labels have several parts, as a `MultiIndex` or as a column of tuples."""
    return labels.nlevels > 1 or any(isinstance(label, tuple) for label in labels[:1])


def as_flat(labels: pd.Index) -> pd.Index:
    """Labels that PyMC, ArviZ and NetCDF can hold: text in place of tuples."""
    return pd.Index([spelling(label) for label in labels], dtype=object) if are_tuples(labels) else labels


def as_list(given: Any, known: pd.Index) -> list[Any]:
    """One label or several, as a list. Where the `known` labels are tuples, a tuple of plain values is one label."""
    if isinstance(given, tuple) and given and not isinstance(given[0], tuple) and are_tuples(known):
        return [given]
    return list(given) if pd.api.types.is_list_like(given) else [given]


def _by_loose(labels: Iterable[Any]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for position, label in enumerate(labels):
        groups[_loose(label)].append(position)
    return groups


def encode(values: pd.Series | pd.DataFrame, *, sort: bool = False) -> tuple[Array, pd.Index]:
    """Each row's position among the distinct labels (-1 where it is missing or blank), and those labels."""
    if isinstance(values, pd.DataFrame):
        return _encode_together(values, sort)
    try:
        codes, uniques = pd.factorize(values, sort=sort)
    except TypeError:
        raise DataError(f"Column {values.name!r} must hold labels of one kind, such as text or numbers.") from None
    labels = pd.Index(np.asarray(uniques), name=values.name)
    if pd.api.types.is_numeric_dtype(labels):
        return codes, labels
    spellings = pd.Series(labels if labels.inferred_type == "string" else map(_unless_missing, labels), dtype=str)
    merged, _ = pd.factorize(spellings.where(spellings.str.strip() != ""))
    first = ~pd.Index(merged).duplicated() & (merged >= 0)
    return (codes, labels) if first.all() else (np.append(merged, -1)[codes], labels[first])


def _unless_missing(label: Any) -> str:
    return "" if isinstance(label, tuple) and any(map(pd.isna, label)) else spelling(label)


def _encode_together(key: pd.DataFrame, sort: bool) -> tuple[Array, pd.Index]:
    """Code each column, and then their combinations. A row that lacks any part has no label."""
    parts = [encode(values, sort=sort) for _, values in key.items()]
    complete = np.logical_and.reduce([codes >= 0 for codes, _ in parts])
    combined = np.zeros(complete.sum(), dtype=np.int64)
    for codes, levels in parts:
        combined, _ = pd.factorize(combined * len(levels) + codes[complete], sort=sort)
    first = np.flatnonzero(complete)[np.unique(combined, return_index=True)[1]]
    together = np.full(len(key), -1)
    together[complete] = combined
    return together, pd.MultiIndex.from_arrays([_whole(levels)[codes[first]] for codes, levels in parts])


def _whole(labels: pd.Index) -> pd.Index:
    """Codes that were held as floats, as R and Stata hold them, print as 42 and not as 42.0."""
    if labels.dtype.kind == "f" and (np.abs(labels) < 2**53).all() and (labels % 1 == 0).all():
        return labels.astype(np.int64)
    return labels


def encode_areas(key: pd.Series | pd.DataFrame, *, sort: bool = False) -> tuple[Array, pd.Index]:
    """`encode` for a key of areas, which must respect the limit and should not spell one area two ways."""
    codes, labels = encode(key, sort=sort)
    check_areas(len(labels), _name(key))
    warn_alike(labels, _name(key), "areas")
    return codes, _whole(labels)


def warn_alike(labels: pd.Index, name: Any, what: str) -> None:
    """Warn of a column's labels that are probably one thing spelled two ways."""
    if pd.api.types.is_numeric_dtype(labels):
        return
    if alike := [list(labels[group]) for group in _by_loose(labels.tolist()).values() if len(group) > 1]:
        warn(
            f"Column {name!r} has labels that differ only in case, spaces or leading zeros: "
            f"{listing(alike)}. They are kept as different {what}; if they are one, spell them alike."
        )


def unique_areas(key: pd.Series | pd.DataFrame) -> pd.Index:
    """The labels of a table that must have one row an area."""
    codes, labels = encode_areas(key)
    refuse(codes < 0, key.index, f"Column {_name(key)!r} has no area", "Fill it in or drop the row.", "rows")
    repeated = np.bincount(codes) > 1
    if repeated.any():
        raise DataError(
            f"Column {_name(key)!r} has areas more than once: {listing(labels[repeated])}. This table needs "
            "one row an area, or with time= one for each area and period: drop the repeats, or summarise records with "
            "bayes_sae.direct."
        )
    return labels


def index_areas(index: pd.Index, name: Any = None) -> pd.Index:
    """`unique_areas` for an index of any number of levels. Messages call a plain one `name`."""
    if index.nlevels == 1:
        return unique_areas(index.get_level_values(0).to_series(name=name))
    return unique_areas(index.to_frame(allow_duplicates=True)).set_names(index.names)


def match(labels: pd.Index, known: pd.Index, ours: str, theirs: str) -> Array:
    """The position in `known` of each label, or -1.

    Labels that differ in case, spaces or leading zeros match with a warning, where that is one-to-one.
    `ours` and `theirs` name the two tables in messages.
    """
    labels = _in_order_of(labels, known)
    if labels.dtype.kind in "iu" and known.dtype.kind in "iu":
        return known.get_indexer(labels)
    position = {spelling(label): i for i, label in enumerate(known.tolist())}
    found = np.array([position.get(spelling(label), -1) for label in labels.tolist()], dtype=int)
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


def _in_order_of(labels: pd.Index, known: pd.Index) -> pd.Index:
    """Levels go by their names, where both keys have the same ones."""
    same_names = len(set(labels.names)) == labels.nlevels > 1 and set(labels.names) == set(known.names)
    return labels.reorder_levels(known.names) if same_names else labels


def extended(known: pd.Index, more: pd.Index) -> pd.Index:
    """The `known` labels followed by some that `match` did not find among them."""
    if known.nlevels != more.nlevels:
        return known.to_flat_index().append(more.to_flat_index())
    return known.append(_in_order_of(more, known)).set_names(known.names)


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
    known = index_areas(values.index, f"the index of {role}")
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
