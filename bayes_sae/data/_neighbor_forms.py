"""The forms in which people hold a map: lists, pairs, matrices and shapes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._labels import as_list, key_name, match, spelling, unmatched
from bayes_sae.data._table import as_frame

_FORMS = "a dict from label to labels, a table of pairs, a labelled adjacency matrix, a libpysal graph or shapes"
_WEIGHT_NAME = re.compile(r"w|wt|w_?ij|weights?|adj|adjacency|(is_)?adjacent|is_neighbou?r", re.IGNORECASE)
_WORDS = {"true": "1", "false": "0", "na": "0", "nan": "0", "": "0"}


@dataclass(frozen=True)
class Links:
    """The places that a map names, perhaps many times each, and pairs of positions in that list."""

    places: list[Any]
    pairs: Array
    may_be_listed_once: bool = False


def read_links(neighbors: Any, labels: pd.Index) -> Links:
    """Tell the form, and read it. `labels` shows what a label looks like, and names the key's columns."""
    if hasattr(neighbors, "total_bounds"):
        return _from_shapes(neighbors, labels)
    if isinstance(getattr(neighbors, "neighbors", None), Mapping):
        neighbors = _lists_of_graph(neighbors)
    if isinstance(neighbors, pd.Series) and neighbors.index.nlevels == 2 and neighbors.dtype.kind in "biuf":
        neighbors = neighbors.rename("weight").reset_index()  # The `adjacency` of a libpysal graph.
    if isinstance(neighbors, Mapping | pd.Series):
        return _from_lists(neighbors, labels)
    if isinstance(neighbors, list | set) and all(isinstance(p, tuple | list) and len(p) == 2 for p in neighbors):
        return _from_pairs([pair[0] for pair in neighbors], [pair[1] for pair in neighbors])
    if sparse.issparse(neighbors):
        raise _unlabelled("matrix.toarray()")
    if _is_square(neighbors):
        raise _unlabelled("matrix")
    if not isinstance(neighbors, pd.DataFrame) and not hasattr(neighbors, "to_pandas"):
        raise DataError(f"neighbors must be {_FORMS}, not {type(neighbors).__name__}.")
    table = neighbors if isinstance(neighbors, pd.DataFrame) else as_frame(neighbors, "neighbors")
    matrix = _as_matrix(table)
    return _from_table(table, labels) if matrix is None else _from_matrix(matrix)


def _from_pairs(first: list[Any], second: list[Any], *, may_be_listed_once: bool = True) -> Links:
    return Links([*first, *second], np.arange(2 * len(first)).reshape(2, -1).T, may_be_listed_once)


def _lists_of_graph(graph: Any) -> Mapping[Any, Any]:
    """A libpysal `W` or `Graph` may list a neighbour with a weight of 0."""
    weights = getattr(graph, "weights", None)
    if weights is None:
        return graph.neighbors
    return {place: dict(zip(near, weights[place], strict=True)) for place, near in graph.neighbors.items()}


def _from_lists(lists: Mapping[Any, Any] | pd.Series, labels: pd.Index) -> Links:
    """Each area's neighbours: a label, several, or a dict of their weights."""
    first, second = [], []
    for place, near in lists.items():
        if isinstance(near, Mapping):
            near = [other for other, weight in near.items() if weight != 0]
        for other in as_list(near, labels) or [None]:
            first.append(place)
            second.append(other)
    return _from_pairs(first, second, may_be_listed_once=False)


def _from_shapes(shapes: Any, labels: pd.Index) -> Links:
    """Polygons are neighbours if they share a point, up to the rounding of their coordinates."""
    shapes = shapes[~(shapes.geometry.isna() | shapes.geometry.is_empty)]
    if not len(shapes) or not shapes.geom_type.isin(["Polygon", "MultiPolygon", "GeometryCollection"]).all():
        raise DataError(
            f"The shapes in neighbors must be polygons, but include {listing(shapes.geom_type.unique()) or 'none'}. "
            "For points, build a graph, such as libpysal's of nearest neighbours."
        )
    west, south, east, north = shapes.total_bounds
    rounding = 1e-8 * max(east - west, north - south)
    pairs = shapes.sindex.query(shapes.geometry, predicate="dwithin", distance=rounding).T
    places = _labels_of_shapes(shapes, labels)
    touching = {places[a] for a, b in pairs if places[a] != places[b]}
    alone = [place for place in dict.fromkeys(places) if place not in touching]
    if touching and len(alone) > max(2, len(touching) / 4):
        warn(
            f"The shapes of {listing(alone)} touch no other, and are treated as islands. If there are only gaps "
            "between the outlines, close them with shapes.buffer()."
        )
    return Links(places, pairs, may_be_listed_once=True)


def _labels_of_shapes(shapes: Any, labels: pd.Index) -> list[Any]:
    table = as_frame(pd.DataFrame(shapes), "neighbors")
    if all(name in table for name in labels.names):
        return _labels_in(table[list(labels.names)])
    if shapes.index.names == [None] and shapes.index.dtype.kind in "iu":
        raise DataError(
            f"The shapes in neighbors need their labels in a column {key_name(labels.names)!r}, as in the data, or "
            f"as their index. Their columns are {listing(table.columns, 12)}."
        )
    return shapes.index.tolist()


def _labels_in(columns: pd.DataFrame) -> list[Any]:
    return columns.iloc[:, 0].tolist() if columns.shape[1] == 1 else list(columns.itertuples(index=False, name=None))


def _from_table(table: pd.DataFrame, labels: pd.Index) -> Links:
    """The two areas come first, each in as many columns as the key has, or else in one."""
    width = labels.nlevels if table.shape[1] >= 2 * labels.nlevels else 1
    if len(table) == 0 or table.shape[1] < 2:
        raise DataError(f"neighbors must be {_FORMS}. A table of pairs has two columns of labels, and some rows.")
    if "geometry" in table.columns[: 2 * width]:
        raise DataError("neighbors has a column 'geometry', but is a plain table. Give shapes as a GeoDataFrame.")
    if isinstance(table.iloc[0, 0], tuple):
        width = 1
    order = np.arange(width)
    if set(table.columns[:width]) == set(labels.names):
        order = table.columns[:width].get_indexer(labels.names)
    first, second = _labels_in(table.iloc[:, order]), _labels_in(table.iloc[:, width + order])
    if table.shape[1] > 2 * width:
        adjacent = _adjacent_pairs(first, second, table.iloc[:, 2 * width :])
        second = [other if kept else None for other, kept in zip(second, adjacent, strict=True)]
    return _from_pairs(first, second)


def _adjacent_pairs(first: list[Any], second: list[Any], further: pd.DataFrame) -> Array:
    """Further columns are ignored, unless one is a weight: by its name, or since the table lists every pair."""
    places = set(map(spelling, first))
    third = further.iloc[:, 0]
    listed = set(map(spelling, third.dropna()))
    if len(places) == len(first) and listed <= places and len(listed) > max(2, third.count() / 3):
        raise DataError(
            f"neighbors seems to list further neighbours in column {third.name!r}, but a table has one pair a row. "
            "Stack the columns, as with melt(), or drop that one."
        )
    for name, values in further.items():
        if _WEIGHT_NAME.fullmatch(str(name)):
            return _adjacent(values.to_frame())[:, 0]
    numbers = _numbers(third.to_frame())
    count = len(places | set(map(spelling, second)))
    if numbers is not None and (numbers >= 0).all():
        if not isinstance(third.name, str) or len(first) >= count * (count - 1) / 2 > 3:
            return numbers[:, 0] > 0
        if numbers.min() == 0 and 0 < numbers.max() <= 1:
            warn(f"Column {third.name!r} of neighbors was ignored. If its 0 means not adjacent, call it 'weight'.")
    return np.ones(len(first), dtype=bool)


def _is_square(rows: Any) -> bool:
    if not isinstance(rows, np.ndarray | list) or getattr(rows, "ndim", 2) != 2:
        return False
    return all(isinstance(row, np.ndarray | list | tuple) and len(row) == len(rows) for row in rows)


def _as_matrix(table: pd.DataFrame) -> pd.DataFrame | None:
    """The table as a square of weights, if it is that and not just as many pairs as it has columns."""
    if table.shape[1] == len(table) + 1 and len(table) > 2:  # As a file holds it, with the labels first.
        table = table.iloc[:, 1:].set_axis(pd.Index(table.iloc[:, 0]))
    if table.shape[1] != len(table):
        return None
    numbers = _numbers(table)
    alike = set(map(spelling, table.index)) == set(map(spelling, table.columns))
    if alike and not isinstance(table.columns, pd.RangeIndex):
        return table
    if numbers is None:
        return None
    return table if len(table) > 4 or np.isin(numbers, (0, 1)).all() or not numbers.diagonal().any() else None


def _from_matrix(matrix: pd.DataFrame) -> Links:
    numbered = [isinstance(side, pd.RangeIndex) and side.start == 0 for side in matrix.axes]
    if all(numbered):
        raise _unlabelled("matrix.to_numpy()")
    found = match(matrix.columns, matrix.index, "the matrix's columns", "its rows")
    if (found < 0).any():
        leftovers = unmatched(matrix.columns, matrix.index, found, "its columns", "its rows")
        raise DataError(
            f"An adjacency matrix needs the same labels on its rows and columns. {leftovers} "
            + _how_to_label("matrix.to_numpy()")
        )
    rows, columns = np.nonzero(_adjacent(matrix))
    return Links(matrix.index.tolist(), np.column_stack([rows, found[columns]]))


def _unlabelled(values: str) -> DataError:
    return DataError(
        f"The adjacency matrix has no labels, and areas are never matched by position. {_how_to_label(values)}"
    )


def _how_to_label(values: str) -> str:
    return f"With `labels` in the order of its rows, give pd.DataFrame({values}, index=labels, columns=labels)."


def _numbers(weights: pd.DataFrame) -> Array | None:
    """Weights as floats, with 0 for a blank, or None if some are not numbers. The command line gives them as text."""
    if all(map(pd.api.types.is_numeric_dtype, weights.dtypes)):
        return weights.astype(float).fillna(0).to_numpy()
    codes, distinct = pd.factorize(weights.astype(str).to_numpy().ravel())
    texts = [_WORDS.get(text.lower(), text.replace(",", ".")) for text in distinct]
    try:
        return np.array([*texts, "0"], dtype=float)[codes].reshape(weights.shape)
    except ValueError:
        return None


def _adjacent(weights: pd.DataFrame) -> Array:
    values = _numbers(weights)
    if values is None or (values < 0).any():
        raise DataError(f"neighbors must be {_FORMS}. Beside its labels it may hold only weights of 0 or more.")
    return values > 0
