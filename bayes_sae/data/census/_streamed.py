"""A census that is never held whole. Each question reads it again, and only the columns that it needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayes_sae._errors import DataError
from bayes_sae.data._labels import Key, encode, encode_areas, key_columns, key_name, match, read_key
from bayes_sae.data._table import refuse
from bayes_sae.data.census._bins import Bins, Guide
from bayes_sae.data.census._census import Census, Piece, Total
from bayes_sae.data.census._large import LargeTable
from bayes_sae.data.formulas._design import Design
from bayes_sae.data.formulas._formula import Side
from bayes_sae.data.surveys._population import Population, read_counts
from bayes_sae.data.surveys._population_table import PopulationTable

_ROWS_TO_CHECK = 100_000


def outline(table: LargeTable, area: Key, covariates: Side) -> pd.DataFrame:
    """The distinct rows of the area's key and the groups' columns, in the order in which they first come."""
    groups = [name for columns in covariates.groups for name in columns if name in table.columns]
    return table.reduce(pd.DataFrame.drop_duplicates, _distinct, key_columns(area) + groups)


def _distinct(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True).drop_duplicates()


@dataclass(frozen=True)
class _Reader:
    """All that a worker needs to make sense of some rows."""

    area: Key
    labels: pd.Index
    design: Design
    size: str | None

    def piece(self, frame: pd.DataFrame) -> Piece:
        codes, labels = encode(read_key(frame, self.area, "area in population"))
        area, households = match(labels, self.labels, "population", "population")[codes], np.ones(len(frame))
        if self.size is not None:
            households = read_counts(frame, self.size, "size", self.labels[area])
            frame, area, households = frame[households > 0], area[households > 0], households[households > 0]
        return Piece(
            frame, self.labels, area, households, lambda: self.design.on(frame, self.labels[area], "population")
        )

    def total(self, total: Callable[[Piece], Total], frame: pd.DataFrame) -> Total:
        return total(self.piece(frame))


class StreamedCensus(Census):
    def __init__(self, table: LargeTable, keys: pd.DataFrame, area: Key, design: Design, size: str | None) -> None:
        """`keys` is the table's `outline`."""
        codes, self.labels = encode_areas(read_key(keys, area, "area in population"))
        if (codes < 0).any():
            raise DataError(
                f"Column {key_name(area)!r} of population has no area in some rows. Fill it in or drop them."
            )
        self.columns, self.covariates = table.columns, design.side.all_columns
        self._table, self._reader = table, _Reader(area, self.labels, design, size)

    def reduce(
        self, total: Callable[[Piece], Total], merge: Callable[[Sequence[Total]], Total], columns: list[str]
    ) -> Total:
        reader = self._reader
        always = key_columns(reader.area) + ([] if reader.size is None else [reader.size])
        return self._table.reduce(partial(reader.total, total), merge, always + columns)

    def summarised(self, guide: Guide) -> tuple[Population, PopulationTable]:
        """The population as cells, one for each bin, and a random few of its rows to hold against the sample."""
        share = _ROWS_TO_CHECK / self._table.rows
        bins, rows = self.reduce(partial(_bins_and_rows, guide, share), _merge_both, self.covariates)
        size = np.bincount(bins.area, bins.households, len(self.labels))
        refuse(
            size == 0, self.labels, f"Column {self._reader.size!r} adds up to 0", "An empty area has no mean: drop it."
        )
        population = Population(self.labels, bins.area, bins.means, bins.households / size[bins.area], size, None, True)
        few = self._reader.piece(rows)
        shares = few.households / np.bincount(few.area, few.households)[few.area]
        covariates = self._reader.design.read(few.frame, self.labels[few.area], "population")
        some = Population(self.labels, few.area, few.matrix(), shares, is_reduced=True)
        return population, PopulationTable(some, few.frame, covariates, is_survey=True)


def _bins_and_rows(guide: Guide, share: float, piece: Piece) -> tuple[Bins, pd.DataFrame]:
    chosen = np.random.default_rng(0).random(len(piece.area)) < share
    return Bins.of(guide, piece.area, piece.matrix(), piece.households, piece.persons(None)), piece.frame[chosen]


def _merge_both(pairs: Sequence[tuple[Bins, pd.DataFrame]]) -> tuple[Bins, pd.DataFrame]:
    return Bins.merged([bins for bins, _ in pairs]), pd.concat([rows for _, rows in pairs], ignore_index=True)
