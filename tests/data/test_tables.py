"""Results do not depend on row order, units, offsets, the scale of the weights or the kind of table."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from awkward import MODELS, RECORD_LEVEL, answers, assert_same, build, records, refused, table, units, warned


def model(kind, change=lambda data: data, seed=0):
    """A model with a number and a factor, and with weights and a population where it takes them."""
    if kind in RECORD_LEVEL:
        return build(kind, change(records(seed)), "u + x + g + b", population=change(units(seed)), weights="w")
    return build(kind, change(table(kind, seed)), "u + region")


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("seed", range(3))
def test_row_order(kind, seed):
    shuffled = model(kind, lambda d: d.sample(frac=1, random_state=seed).reset_index(drop=True), seed)
    assert_same(shuffled, model(kind, seed=seed))


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(("scale", "offset"), [(1, 2000), (1e-9, 0), (1e9, 0), (10, 1e9)])
def test_a_covariate_s_units_and_offset(kind, scale, offset):
    assert_same(model(kind, lambda d: d.assign(u=offset + scale * d["u"])), model(kind))


@pytest.mark.parametrize("kind", ["fay-herriot", "nested-error"])
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9), (-3, 7)])
def test_the_response_s_units_and_offset(kind, scale, offset):
    found = answers(model(kind, lambda d: d.assign(y=offset + scale * d["y"], se=abs(scale) * d.get("se", 1))))
    found[["estimate", "direct", "eblup"]] = (found[["estimate", "direct", "eblup"]] - offset) / scale
    found[["se", "direct_se", "eblup_se"]] /= abs(scale)
    pd.testing.assert_frame_equal(found, answers(model(kind)), rtol=1e-5)


@pytest.mark.parametrize("kind", RECORD_LEVEL)
@pytest.mark.parametrize("scale", [1e-200, 1e7, 1e200])
def test_weight_scale(kind, scale):
    assert_same(model(kind, lambda d: d.assign(w=scale * d["w"])), model(kind))


@pytest.mark.parametrize("kind", RECORD_LEVEL)
def test_weights_that_are_equal_within_areas_are_no_weights(kind):
    assert_same(build(kind, weights="u"), build(kind))


def test_weight_scale_under_overall_scaling():
    options = {"weights": "w", "weight_scaling": "overall"}
    scaled = build("nested-error", records().assign(w=1e7 * records()["w"]), **options)
    assert_same(scaled, build("nested-error", **options))


TABLES = {
    "polars": pl.from_pandas,
    "lazy polars": lambda d: pl.from_pandas(d).lazy(),
    "arrow table": pa.Table.from_pandas,
    "nullable": lambda d: d.convert_dtypes(),
    "arrow dtypes": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "decimals": lambda d: d.assign(u=d["u"].map(Decimal), y=d["y"].map(lambda y: None if np.isnan(y) else Decimal(y))),
    "dict": lambda d: d.to_dict("list"),
    "repeated index": lambda d: d.set_axis(["row"] * len(d)),
    "columns in the index": lambda d: d.set_index(["area", "region"]),
}


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("form", TABLES)
def test_kinds_of_table(kind, form):
    assert_same(model(kind, TABLES[form]), model(kind))


@pytest.mark.parametrize("gap", [None, float("nan")])
def test_an_arrow_column_has_two_ways_to_be_missing(gap):
    x = pd.arrays.ArrowExtensionArray(pa.array([gap, *records()["x"][1:]]))
    with warned("1 lack 'x'"):
        gapped = build("nested-error", records().assign(x=x), "x", population=units())
    assert_same(gapped, build("nested-error", records()[1:], "x", population=units()))


@pytest.mark.parametrize("kind", MODELS)
def test_things_that_are_not_tables(kind):
    for data, message in [
        ("survey.csv", "not str. To read a file"),
        (table(kind)[:0], "no rows"),
        ({"area": [1], "y": [1, 2]}, "columns of one length"),
        (pd.concat([table(kind), table(kind)["u"]], axis=1), "Several columns are called 'u'"),
    ]:
        with refused(message):
            build(kind, data)


@pytest.mark.parametrize("kind", MODELS)
def test_a_model_and_the_caller_s_tables_leave_each_other_alone(kind):
    given = []
    fitted = model(kind, lambda d: given.append((d, d.copy())) or d)
    for data, before in given:
        pd.testing.assert_frame_equal(data, before)
        for j in range(data.shape[1]):
            data.iloc[:, j] = data.iloc[0, j]
    assert_same(fitted, model(kind))


@pytest.mark.parametrize("kind", MODELS[:3])
def test_a_second_fit_leaves_the_first_alone(kind):
    fitted, method = model(kind), "nuts" if kind == "counts" else "exact"
    first = fitted.fit(method, random_seed=1, progressbar=False)
    summary, draws = first.summary(), first.draws.copy(deep=True)
    assert not fitted.fit(method, random_seed=2, progressbar=False).draws.equals(draws)
    assert first.draws.equals(draws)
    pd.testing.assert_frame_equal(first.summary(), summary)
