"""Neighbour lists in the forms that people hold them, as pairs of positions among the areas."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._labels import encode, match, unmatched
from bayes_sae.data._table import as_frame

_FORMS = "a dict from label to labels, a table of pairs, a labelled adjacency matrix or a libpysal graph"


def read_neighbors(neighbors: Any, labels: pd.Index) -> Array:
    """Each pair of neighbours once, as a row of two positions in `labels`."""
    first, second, one_way_is_usual = _pairs(neighbors)
    codes, named = encode(pd.Series([*first, *second], dtype=object))
    found = match(named, labels, "neighbors", "the areas")
    strangers, absent = (found < 0).any(), len(labels) > (found >= 0).sum()
    leftovers = unmatched(named, labels, found, "neighbors", "the areas")
    if strangers and absent:
        raise DataError(
            f"Some labels do not match. {leftovers} Spell them alike, or list an island with no neighbours."
        )
    if strangers:
        warn(f"neighbors names places that are not among the areas, and they were left out. {leftovers}")
    if absent:
        warn(f"Some areas are not in neighbors, and are treated as islands. {leftovers}")
    pairs = np.append(found, -1)[codes].reshape(2, -1).T
    pairs = np.unique(pairs[(pairs >= 0).all(axis=1) & (pairs[:, 0] != pairs[:, 1])], axis=0)
    if not len(pairs):
        raise DataError("neighbors has no pair of different areas, so there is no map to borrow from.")
    edges, directions = np.unique(np.sort(pairs, axis=1), axis=0, return_counts=True)
    if (one_way := directions == 1).any() and not (one_way_is_usual and one_way.all()):
        examples = [f"{labels[a]} and {labels[b]}" for a, b in edges[one_way]]
        warn(f"neighbors lists some pairs in one direction only, and was made symmetric: {listing(examples)}.")
    return edges.astype(np.int64)


def _pairs(neighbors: Any) -> tuple[list[Any], list[Any], bool]:
    """Labels and their neighbours, None for an island's, and whether this form may list each pair just once."""
    if isinstance(neighbors, pd.Series) and neighbors.index.nlevels == 2:  # The `adjacency` of a libpysal graph.
        neighbors = neighbors.reset_index()
    elif isinstance(getattr(neighbors, "neighbors", None), Mapping):
        neighbors = neighbors.neighbors
    if isinstance(neighbors, Mapping | pd.Series):
        first, second = [], []
        for label, others in neighbors.items():
            several = isinstance(others, Iterable) and not isinstance(others, str)
            for other in (list(others) or [None]) if several else [others]:
                first.append(label)
                second.append(other)
        return first, second, False
    if isinstance(neighbors, list | set) and all(isinstance(p, tuple | list) and len(p) == 2 for p in neighbors):
        return [pair[0] for pair in neighbors], [pair[1] for pair in neighbors], True
    if not isinstance(neighbors, pd.DataFrame) and not hasattr(neighbors, "to_pandas"):
        raise DataError(f"neighbors must be {_FORMS}, not {type(neighbors).__name__}.")
    table = neighbors if isinstance(neighbors, pd.DataFrame) else as_frame(neighbors, "neighbors")
    if table.shape[1] == len(table) + 1 and len(table) > 2:  # A matrix as a file holds it, with labels first.
        table = table.set_index(table.columns[0])
    if table.shape[1] == len(table) and (len(table) > 3 or _is_small_matrix(table)):
        return _matrix_pairs(table)
    if table.shape[1] not in (2, 3):
        raise DataError(f"neighbors must be {_FORMS}. A table of pairs has two columns; this has {table.shape[1]}.")
    second = table.iloc[:, 1].astype(object)
    if table.shape[1] == 3:  # libpysal's own table, whose third column is a weight.
        second = second.where(_adjacent(table.iloc[:, 2:])[:, 0], None)
    return table.iloc[:, 0].tolist(), second.tolist(), True


def _is_small_matrix(table: pd.DataFrame) -> bool:
    """Whether a square table of two or three columns is a matrix, and not as many pairs."""
    alike = set(table.index.astype(str)) == set(table.columns.astype(str))
    return alike and (not isinstance(table.columns, pd.RangeIndex) or bool(table.isin([0, 1]).all(axis=None)))


def _adjacent(weights: pd.DataFrame) -> Array:
    try:
        values = weights.astype(float).fillna(0).to_numpy()
    except (TypeError, ValueError):
        values = np.array(-1)
    if (values < 0).any():
        raise DataError(f"neighbors must be {_FORMS}. Beside its labels it may hold only weights of 0 or more.")
    return values > 0


def _matrix_pairs(matrix: pd.DataFrame) -> tuple[list[Any], list[Any], bool]:
    if isinstance(matrix.index, pd.RangeIndex) and isinstance(matrix.columns, pd.RangeIndex):
        raise DataError("The adjacency matrix has no labels. Set its index and columns to the areas' labels.")
    found = match(matrix.columns, matrix.index, "the matrix's columns", "its rows")
    if (found < 0).any():
        leftovers = unmatched(matrix.columns, matrix.index, found, "its columns", "its rows")
        raise DataError(f"An adjacency matrix needs the same labels on its rows and columns. {leftovers}")
    rows, columns = np.nonzero(_adjacent(matrix))
    own = matrix.index.tolist()
    return [*matrix.index[rows], *own], [*matrix.index[found[columns]], *own], False
