"""What can be asked of a census, wherever its rows are. Each answer adds up something small from each piece."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, blocks
from bayes_sae._errors import DataError
from bayes_sae.data._labels import Key, encode, key_columns, key_name, read_key
from bayes_sae.data._table import numeric, refuse
from bayes_sae.data.census._bins import Bins, Guide
from bayes_sae.data.formulas._design import Matrix
from bayes_sae.data.surveys._population import Population

Total = TypeVar("Total")

PIECE_ROWS = 500_000
_UNLIMITED = 1e12
"""Households in an area of unknown size: so many that they have no scatter."""


@dataclass(frozen=True)
class Piece:
    """Some rows of a census. `area` has their positions in `labels`."""

    frame: pd.DataFrame
    labels: pd.Index
    area: Array
    households: Array
    matrix: Callable[[], Matrix]

    def persons(self, name: str | None) -> Array:
        if name is None:
            return np.ones(len(self.area))
        sizes = numeric(self.frame, name, "persons in population")
        self.refuse(~(sizes > 0), f"Column {name!r} of population is missing, 0 or negative", "Give each its size.")
        return sizes

    def refuse(self, bad: Array, problem: str, remedy: str) -> None:
        refuse(np.bincount(self.area[bad], minlength=len(self.labels)) > 0, self.labels, problem, remedy)


class Census:
    """The units or cells of the areas `labels`, and the `columns` that their table has."""

    labels: pd.Index
    columns: list[str]
    covariates: list[str]
    """The columns that the design reads, where those have to be fetched."""

    def reduce(
        self, total: Callable[[Piece], Total], merge: Callable[[Sequence[Total]], Total], columns: list[str]
    ) -> Total:
        """The merged totals of the pieces, whose frames have at least these columns."""
        raise NotImplementedError

    def bins(self, guide: Guide, persons: str | None = None) -> Bins:
        return self.reduce(partial(_bins, guide, persons), Bins.merged, self.covariates + _named(persons))

    def regions(self, by: Key) -> tuple[Array, pd.Index]:
        """Each area's position among the labels of a coarser key, and those labels."""
        table = self._sizes(by, None, "by").index.to_frame(index=False)
        area, key = table.iloc[:, 0].to_numpy(), table.iloc[:, 1:].set_axis(key_columns(by), axis=1)
        remedy = "by= must name regions that are made of whole areas."
        refuse(np.bincount(area) > 1, self.labels, f"Column {key_name(by)!r} has several values", remedy)
        codes, labels = encode(read_key(key, by, "by"), sort=True)
        if not len(labels) or (codes < 0).any():
            raise DataError(f"Column {key_name(by)!r} of population is blank in some areas. Fill it in.")
        return codes[np.argsort(area)], labels

    def clustering(self, cluster: Key | None, persons: str | None) -> Array:
        """In each area, the chance that two persons are of different households of one cluster, or 0 if unknown."""
        if cluster is None or not set(key_columns(cluster)) <= set(self.columns):
            return np.zeros(len(self.labels))
        sizes = self._sizes(cluster, persons, "cluster")
        area = sizes.index.get_level_values(0).to_numpy()
        pairs = np.bincount(area, sizes["persons"] ** 2 - sizes["squares"])
        return np.maximum(pairs, 0) / np.bincount(area, sizes["persons"]) ** 2

    def _sizes(self, key: Key, persons: str | None, role: str) -> pd.DataFrame:
        return self.reduce(partial(_sizes, key, persons, role), _added, key_columns(key) + _named(persons))


def _named(name: str | None) -> list[str]:
    return [] if name is None else [name]


def _bins(guide: Guide, persons: str | None, piece: Piece) -> Bins:
    return Bins.of(guide, piece.area, piece.matrix(), piece.households, piece.persons(persons))


def _sizes(key: Key, persons: str | None, role: str, piece: Piece) -> pd.DataFrame:
    """Persons, and squared household sizes, added up by area and by the levels of a key."""
    levels, size = pd.DataFrame(read_key(piece.frame, key, f"{role} in population")), piece.persons(persons)
    piece.refuse(
        levels.isna().any(axis=1).to_numpy(), f"Column {key_name(key)!r} of population is missing", "Fill it in."
    )
    table = pd.DataFrame({"persons": piece.households * size, "squares": piece.households * size**2})
    return table.groupby([piece.area, *(values.to_numpy() for _, values in levels.items())], sort=False).sum()


def _added(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables)
    return table.groupby(level=list(range(table.index.nlevels)), sort=False).sum()


def merge_in_turn(totals: Iterable[Total], merge: Callable[[Sequence[Total]], Total]) -> Total:
    """Merge totals as they come, so that few are held at once."""
    held: list[Total] = []
    for total in totals:
        held.append(total)
        if len(held) > 4:
            held = [merge(held)]
    return merge(held) if len(held) > 1 else held[0]


class HeldCensus(Census):
    """A table in memory, and the population that was read from it row for row."""

    def __init__(self, frame: pd.DataFrame, population: Population) -> None:
        self.labels, self.columns, self.covariates = population.labels, list(frame.columns), []
        self._frame, self._population = frame, population
        self._size = np.full(len(self.labels), _UNLIMITED) if population.size is None else population.size

    def reduce(
        self, total: Callable[[Piece], Total], merge: Callable[[Sequence[Total]], Total], columns: list[str]
    ) -> Total:
        return merge_in_turn((total(self._piece(rows)) for rows in blocks(len(self._frame), 1, PIECE_ROWS)), merge)

    def _piece(self, rows: slice) -> Piece:
        area = self._population.codes[rows]
        households = self._population.shares[rows] * self._size[area]
        return Piece(self._frame.iloc[rows], self.labels, area, households, lambda: self._population.matrix[rows])
