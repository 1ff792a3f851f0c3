"""A map in any of its forms, matched to the areas and checked."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing, warn
from bayes_sae.data._labels import encode, match, unmatched
from bayes_sae.data._neighbor_forms import read_links


def read_neighbors(neighbors: Any, labels: pd.Index) -> Array:
    """Each pair of neighbours once, as a row of two positions in `labels`."""
    links = read_links(neighbors, labels)
    first, second = _positions(links.places, labels)[links.pairs].T
    usable = (first >= 0) & (second >= 0) & (first != second)
    if not usable.any():
        raise DataError("neighbors has no pair of different areas, so there is no map to borrow from.")
    count = len(labels)
    first, second = np.divmod(np.unique(first[usable] * count + second[usable]), count)
    keys, directions = np.unique(np.minimum(first, second) * count + np.maximum(first, second), return_counts=True)
    edges = np.column_stack(np.divmod(keys, count))
    _check_sparse(edges)
    if (one_way := directions == 1).any() and not (links.may_be_listed_once and one_way.all()):
        examples = [f"{a} and {b}" for a, b in zip(*(labels[side] for side in edges[one_way].T), strict=True)]
        warn(f"neighbors lists some pairs in one direction only, and was made symmetric: {listing(examples)}.")
    return edges


def _positions(places: list[Any], labels: pd.Index) -> Array:
    """Each place's position among the areas, or -1."""
    codes, named = encode(pd.Series(places, dtype=object))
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
    return np.append(found, -1).astype(np.int64)[codes]


def _check_sparse(edges: Array) -> None:
    """Refuse what no map gives: of five or more areas on a plane, at most nine pairs in ten share a border."""
    count = len(np.unique(edges))
    possible = count * (count - 1) // 2
    if count >= 5 and len(edges) > 0.9 * possible:
        raise DataError(
            f"neighbors joins {len(edges):,} of the {possible:,} pairs of areas, as a table of distances does. Any "
            "value but 0 is read as adjacent, so keep only the near pairs, as with `distances < 50`, or give shapes."
        )
