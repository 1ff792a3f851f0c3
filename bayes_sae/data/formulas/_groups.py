"""Terms such as `(1|region)`: taken out of a formula's text, and turned into one 0/1 column a level."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._labels import encode, extended, key_columns, match, period_column, read_key, unmatched, warn_alike
from bayes_sae.data._table import refuse
from bayes_sae.data.formulas._quoting import QUOTED

Columns = tuple[str, ...]
"""The columns whose combinations are a group's levels."""

_NAME = r"`[^`]*`|[^\W\d]\w*"
_TERM = rf"\(\s*1\s*\|\|?\s*(?P<group>(?:{_NAME})(?:\s*[:/]\s*(?:{_NAME}))*)\s*\)"


def split_groups(formula: str) -> tuple[str, list[Columns]]:
    """The formula without its group terms, and those terms. `(1|a/b)` stands for `(1|a) + (1|a:b)`."""
    groups: list[Columns] = []

    def take(found: re.Match[str]) -> str:
        if found["group"] is None:
            return found[0]
        names: list[str] = []
        for name, sign in re.findall(rf"({_NAME})\s*([:/]?)", found["group"]):
            names.append(name.strip("`"))
            if sign != ":" and set(names) not in map(set, groups):
                groups.append(tuple(dict.fromkeys(names)))
        return "~ 1" if found["sign"] == "~" else ""

    return re.sub(rf"{QUOTED}|(?P<sign>[~+])\s*{_TERM}(?=\s*($|[-+]))", take, formula), groups


def without_area(groups: list[Columns], area: Any) -> tuple[Columns, ...]:
    """`(1|area)` is the effect that every model has already."""
    own = set(key_columns(area)) - {period_column(area)}
    return tuple(columns for columns in groups if set(columns) != own)


@dataclass(frozen=True)
class Group:
    """A group's levels: the table's own, and then any that only the population has."""

    columns: Columns
    labels: pd.Index

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @classmethod
    def read(cls, columns: Columns, rows: pd.DataFrame, population: pd.DataFrame | None) -> "Group":
        name, labels = ":".join(columns), _levels(rows, columns)[1]
        warn_alike(labels, name, "levels")
        if population is None:
            return cls(columns, labels)
        if lacking := [column for column in columns if column not in population]:
            raise DataError(
                f"The formula has (1|{name}), but population has no column {listing(lacking)} to say which levels "
                "each area is made of. Add it or, if the levels are sampling clusters, name them with cluster= instead."
            )
        theirs = _levels(population, columns)[1]
        found = match(theirs, labels, f"column {name!r} of population", "the sample")
        leftovers = unmatched(theirs, labels, found, "population", "the sample")
        if (found < 0).all():
            raise DataError(f"No level of {name!r} is in both tables. {leftovers} Code them alike.")
        if (found < 0).any() and (found >= 0).sum() < len(labels):
            warn(f"Each table has levels of {name!r} that the other lacks; check that none is misspelt. {leftovers}")
        return cls(columns, extended(labels, theirs[found < 0]))

    def indicators(self, frame: pd.DataFrame, areas: pd.Index, role: str) -> sparse.csr_array:
        """A row for each of a table's, which belong to `areas`, with a 1 at its level."""
        codes, labels = _levels(frame, self.columns)
        refuse(codes < 0, areas, f"Column {self.name!r} of {role} is missing", "Fill it in, or drop those rows.")
        level = match(labels, self.labels, f"column {self.name!r} of {role}", "the sample")[codes]
        return sparse.csr_array((np.ones(len(level)), level, np.arange(len(level) + 1)), (len(level), len(self.labels)))


def _levels(frame: pd.DataFrame, columns: Columns) -> tuple[np.ndarray, pd.Index]:
    return encode(read_key(frame, list(columns), "the formula"), sort=True)


def check_separable(groups: tuple[Group, ...], rows: pd.DataFrame, area: np.ndarray) -> None:
    """Refuse a group whose variance the sample's `rows` cannot tell from another's, or cannot show at all."""
    splits = {"the areas": area}
    for group in groups:
        codes = _levels(rows, group.columns)[0]
        if codes.max() == 0:
            raise DataError(
                f"(1|{group.name}) has only one level in the sample, so it shows no variance. Leave it out."
            )
        for other, theirs in splits.items():
            if len(pd.unique(codes * (theirs.max() + 1) + theirs)) == codes.max() + 1 == len(pd.unique(theirs)):
                raise DataError(
                    f"(1|{group.name}) divides the sample just as {other} do, so the two variances cannot be told "
                    "apart. Leave it out."
                )
        splits[f"the levels of (1|{group.name})"] = codes
