"""Every form of neighbour list gives the same map."""

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
from awkward import areas, build, log_density, refused, table, warned
from libpysal.graph import Graph
from libpysal.weights import W
from scipy import sparse

import bayes_sae as sae
from bayes_sae.data._neighbors import read_neighbors

LABELS = pd.Index(range(1001, 1015))
# A chain, a separate ring that holds the two unsampled areas, and the island 1009.
PAIRS = [*((a, a + 1) for a in range(1001, 1008)), *((a, a + 1) for a in range(1010, 1014)), (1010, 1014)]
LISTS = {a: [b for b in LABELS if (a, b) in PAIRS or (b, a) in PAIRS] for a in LABELS[::-1]}
MATRIX = pd.DataFrame([[int(b in LISTS[a]) for b in LABELS] for a in LISTS], list(LISTS), list(LABELS))
WITH_ISLAND = [*PAIRS, (1009, None)]
EDGES = pd.DataFrame(WITH_ISLAND, columns=["area", "next"])
EVERY_PAIR = MATRIX.rename_axis(index="area", columns="next").stack().rename("touches").reset_index()
KM = pd.DataFrame(12.5 * np.abs(np.subtract.outer(np.arange(14), np.arange(14))), list(LABELS), list(LABELS))
ZERO_WEIGHT = {a: dict.fromkeys(near, 0.5) | {1009 if a != 1009 else 1001: 0.0} for a, near in LISTS.items()}

FORMS = {
    "dict": lambda: LISTS,
    "dict of text": lambda: {str(a): {float(b) for b in others} for a, others in LISTS.items()},
    "series": lambda: pd.Series(LISTS),
    "pairs": lambda: WITH_ISLAND,
    "set of pairs": lambda: set(WITH_ISLAND),
    "edge table": lambda: pd.DataFrame(WITH_ISLAND),
    "edges both ways": lambda: pd.DataFrame([*WITH_ISLAND, *((b, a) for a, b in PAIRS)]),
    "edges and a name": lambda: EDGES.assign(neighbor="Kent"),
    "edges and numbers": lambda: EDGES.assign(length=1.5 * np.arange(13), nodes=0, slope=-1),
    "edges and a late weight": lambda: EVERY_PAIR.assign(name="x", Weight=lambda t: t.pop("touches")),
    "every pair and a flag": lambda: EVERY_PAIR,
    "dict of weights": lambda: ZERO_WEIGHT,
    "W with zeros": lambda: W(
        {a: list(near) for a, near in ZERO_WEIGHT.items()},
        {a: list(near.values()) for a, near in ZERO_WEIGHT.items()},
        silence_warnings=True,
    ),
    "matrix of words": lambda: MATRIX.map(lambda x: "TRUE" if x else "FALSE"),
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
        (EDGES.assign(inland=np.arange(13) % 2), "'inland' of neighbors was ignored"),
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
        (MATRIX.to_numpy(), r"no labels.*pd.DataFrame\(matrix, index=labels, columns=labels\)"),
        (MATRIX.to_numpy().tolist(), "has no labels"),
        (sparse.csr_array(MATRIX.to_numpy()), r"no labels.*pd.DataFrame\(matrix.toarray\(\), index=labels"),
        (pl.DataFrame(MATRIX.to_numpy()), "columns=labels"),
        (MATRIX.set_axis([f"V{i + 1}" for i in range(14)], axis=1), "'V1'.*columns=labels"),
        (pd.DataFrame(np.eye(3)[::-1], columns=["V1", "V2", "V3"]), "'V1'.*columns=labels"),
        (np.array(PAIRS), "labelled adjacency matrix.*not ndarray"),
        (KM, "91 of the 91 pairs.*distances"),
        (KM.where(np.tri(14) > 0), "distances"),
        (1 / KM, "distances"),
        (KM.stack().rename("km").reset_index(), "distances"),
        (pd.DataFrame([[a, *near, None, None][:3] for a, near in LISTS.items()]), "further neighbours in column 2"),
        (EDGES[["area"]], "two columns of labels"),
        (pd.DataFrame(MATRIX.to_numpy()), "has no labels"),
        (MATRIX.reset_index(drop=True), "same labels on its rows and columns"),
        (-MATRIX, "weights of 0 or more"),
        ({a: [a] for a in LABELS}, "no pair of different areas"),
        (W({i: [(i + 1) % 14] for i in range(14)}), "Only in neighbors: 0"),
    ],
)
def test_refusals(neighbors, message):
    with refused(message):
        pairs(neighbors)


def test_four_pairs_in_four_columns_are_not_a_matrix():
    table = pd.DataFrame(PAIRS[:4], columns=["a", "b"]).assign(length=2.5, nodes=0)
    assert pairs(table, LABELS[:5]) == pairs(table.assign(name="x"), LABELS[:5]) == PAIRS[:4]


def squares(gap=0.0):
    """A grid of two rows of three, and a far island of two parts that has a row for each."""
    x, y = np.array([0, 1, 2, 0, 1, 2, 9, 10]), np.array([0, 0, 0, 1, 1, 1, 9, 9])
    return geopandas.GeoDataFrame(
        {"n": 1, "area": list("abcdefgg")}, geometry=shapely.box(x, y, x + 1 - gap, y + 1 - gap)
    )


def test_shapes_give_contiguity():
    labels = pd.Index(list("gfedcba"), name="area")
    expected = [tuple(pair) for pair in ["ab", "ad", "ae", "bc", "bd", "be", "bf", "ce", "cf", "de", "ef"]]
    for shapes in (squares(), squares(1e-12), squares().set_index("area"), squares().set_index("area").geometry):
        assert pairs(shapes, labels) == expected
    with refused("labels in a column 'area'.*Their columns are 'n', 'name'"):
        pairs(squares().rename(columns={"area": "name"}), labels)
    with refused("must be polygons, but include 'Point'"):
        pairs(squares().set_geometry(squares().centroid), labels)
    with refused("Give shapes as a GeoDataFrame"):
        pairs(pd.DataFrame(squares())[["area", "geometry"]], labels)
    with warned("touch no other.*gaps"):
        pairs(
            pd.concat([squares()[:2], squares(0.1)[2:].pipe(lambda s: s.set_geometry(s.translate(0.05, 0.05)))]), labels
        )


def test_real_shapes_give_libpysals_queen_contiguity():
    shapes = sae.datasets.shapes("sids").set_index("county")
    assert pairs(shapes, shapes.index) == pairs(Graph.build_contiguity(shapes, rook=False, strict=True), shapes.index)


def test_a_key_of_several_columns():
    def split(label):
        return divmod(label - 1001, 5) if label else (None, None)

    labels = pd.MultiIndex.from_tuples(map(split, LABELS), names=["state", "county"])
    table = pd.DataFrame([(*split(a), *split(b)) for a, b in WITH_ISLAND], columns=[*labels.names, "to", "to_county"])
    chain = geopandas.GeoDataFrame(labels.to_frame(index=False), geometry=shapely.box(range(14), 0, range(1, 15), 1))
    forms = [
        {split(a): tuple(map(split, near)) for a, near in LISTS.items()},
        pd.Series({split(a): list(map(split, near)) for a, near in LISTS.items()}),
        [(split(a), split(b)) for a, b in WITH_ISLAND],
        pd.DataFrame([(split(a), split(b), "x", "y") for a, b in WITH_ISLAND]),
        table.assign(length=2.5),
        table.iloc[:, [1, 0, 3, 2]],
        MATRIX.set_axis(labels[::-1]).set_axis(labels, axis=1),
    ]
    for form in forms:
        np.testing.assert_array_equal(read_neighbors(form, labels), read_neighbors(LISTS, LABELS))
    assert read_neighbors(chain, labels).tolist() == [[i, i + 1] for i in range(13)]
