"""Every form of neighbour list gives the same map."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from awkward import areas, build, log_density, refused, table, warned
from libpysal.graph import Graph
from libpysal.weights import W

from bayes_sae.data._neighbors import read_neighbors

LABELS = pd.Index(range(1001, 1015))
# A chain, a separate ring that holds the two unsampled areas, and the island 1009.
PAIRS = [*((a, a + 1) for a in range(1001, 1008)), *((a, a + 1) for a in range(1010, 1014)), (1010, 1014)]
LISTS = {a: [b for b in LABELS if (a, b) in PAIRS or (b, a) in PAIRS] for a in LABELS[::-1]}
MATRIX = pd.DataFrame([[int(b in LISTS[a]) for b in LABELS] for a in LISTS], list(LISTS), list(LABELS))
WITH_ISLAND = [*PAIRS, (1009, None)]

FORMS = {
    "dict": lambda: LISTS,
    "dict of text": lambda: {str(a): {float(b) for b in others} for a, others in LISTS.items()},
    "series": lambda: pd.Series(LISTS),
    "pairs": lambda: WITH_ISLAND,
    "set of pairs": lambda: set(WITH_ISLAND),
    "edge table": lambda: pd.DataFrame(WITH_ISLAND),
    "edges both ways": lambda: pd.DataFrame([*WITH_ISLAND, *((b, a) for a, b in PAIRS)]),
    "polars edges": lambda: pl.DataFrame(WITH_ISLAND, orient="row"),
    "matrix": lambda: MATRIX,
    "weighted matrix": lambda: (MATRIX / 2).rename(columns=str),
    "matrix from a file": lambda: MATRIX.rename(columns=str).reset_index(),
    "W": lambda: W(LISTS, silence_warnings=True),
    "Graph": lambda: Graph.from_dicts(LISTS),
    "Graph's adjacency": lambda: Graph.from_dicts(LISTS).adjacency,
    "Graph's table": lambda: Graph.from_dicts(LISTS).adjacency.reset_index(),
}


def pairs(neighbors, labels=LABELS):
    return sorted(tuple(sorted(labels[edge])) for edge in read_neighbors(neighbors, labels))


@pytest.mark.parametrize("form", FORMS)
def test_forms(form):
    assert pairs(FORMS[form]()) == sorted(PAIRS)


def test_a_map_of_three_is_told_from_three_pairs():
    labels, chain = LABELS[:3], PAIRS[:2]
    assert pairs(MATRIX.loc[labels, labels].rename(columns=str), labels) == chain
    assert pairs(pd.DataFrame([(1001, 1002, 1), (1002, 1003, 1), (1001, 1003, 0)]), labels) == chain


@pytest.mark.parametrize("kind", ["fay-herriot", "counts", "binary"])
def test_the_map_covers_every_area_in_any_row_order(kind):
    def density(order):
        options = {"population": areas().iloc[::order]} if kind == "binary" else {}
        model = build(kind, table(kind).iloc[::order], neighbors=LISTS, **options)
        assert sorted(model.to_pymc().coords["effect_area"]) == list(LABELS)
        return log_density(model)

    assert density(-1) == pytest.approx(density(1), rel=1e-9)


@pytest.mark.parametrize("kind", ["fay-herriot", "counts"])
def test_unmatched_labels_are_listed_from_both_sides(kind):
    with refused("Only in neighbors: 'Atlantis'. Only in the areas: 1009"):
        build(kind, neighbors=[*PAIRS, ("Atlantis", 1001)])


@pytest.mark.parametrize(
    ("neighbors", "message"),
    [
        ({f"0{a}": [f"0{b}" for b in others] for a, others in LISTS.items()}, "matched ignoring"),
        (PAIRS, "treated as islands. Only in the areas: 1009"),
        ([*WITH_ISLAND, (1001, 999)], "left out. Only in neighbors: 999"),
        (LISTS | {1001: []}, "one direction only.*1001 and 1002"),
        (MATRIX.mask(np.outer(MATRIX.index == 1001, LABELS == 1002), 0), "one direction only.*1001 and 1002"),
    ],
)
def test_repairs_warn(neighbors, message):
    with warned(message):
        assert pairs(neighbors) == sorted(PAIRS)


@pytest.mark.parametrize(
    ("neighbors", "message"),
    [
        (MATRIX.to_numpy(), "labelled adjacency matrix.*not ndarray"),
        (pd.DataFrame(MATRIX.to_numpy()), "has no labels"),
        (MATRIX.reset_index(drop=True), "same labels on its rows and columns"),
        (-MATRIX, "weights of 0 or more"),
        (pd.DataFrame(PAIRS).assign(a=1, b=2), "two columns; this has 4"),
        ({a: [a] for a in LABELS}, "no pair of different areas"),
        (W({i: [(i + 1) % 14] for i in range(14)}), "Only in neighbors: 0"),
    ],
)
def test_refusals(neighbors, message):
    with refused(message):
        pairs(neighbors)
