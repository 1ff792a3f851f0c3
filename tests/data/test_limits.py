"""Wide designs work, and those past the limits are refused before they are built."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from awkward import MODELS, RECORD_LEVEL, assert_same, build, records, refused, units

from bayes_sae import _limits
from bayes_sae.data.formulas import _design


def many(count):
    rng, row = np.random.default_rng(0), np.arange(count)
    columns = {"area": row % 40, "id": row, "code": [f"r{i}" for i in row], "k": rng.permutation(count) % 499}
    data = pd.DataFrame(columns).assign(x=rng.normal(size=count), e=rng.integers(0, 2, count), n=5, se=1)
    return data.assign(y=data["x"] + data["k"] % 7 + np.sin(data["area"]) + rng.normal(size=count))


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("terms", ["C(id)", "code", "C(id + 1)", "C(id % 200):C(id // 200)"])
def test_an_identifier_as_a_factor_is_refused_before_it_is_expanded(kind, terms):
    data = many(20_000)
    data = data if kind in RECORD_LEVEL else data.assign(area=data["id"])
    tracemalloc.start()
    try:
        with refused("would make 20,000 columns; the limit is 1,000. If it identifies records"):
            build(kind, data, terms)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 30e6  # The design would take 3.2 GB.


def test_a_comparison_of_many_values_has_two_levels():
    assert len(build("nested-error", many(110_000), "C(x < 0)").eblup().parameters()) == 4


def test_500_columns_give_the_least_squares_coefficients_of_a_balanced_design():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"area": np.repeat(np.arange(6), 500), "k": np.tile(np.arange(500), 6)})
    data["y"] = data["k"] % 7 + data["area"] + rng.normal(size=3000)
    means = data.groupby("k")["y"].mean()
    found = build("nested-error", data, "0 + C(k)").eblup().parameters()["estimate"]
    np.testing.assert_allclose(found[:500], means, atol=1e-8)


@pytest.mark.parametrize("kind", MODELS)
def test_sparse_and_dense_designs_agree(kind, monkeypatch):
    options = {"terms": "region + poly(u, 2)"}
    if kind in RECORD_LEVEL:
        options = {"terms": "g * C(k) + log(u) + b:u", "population": units(), "weights": "w"}
    dense = build(kind, **options)
    monkeypatch.setattr(_design, "_DENSE_NUMBERS", 0)
    assert_same(build(kind, **options), dense)


def test_the_stated_limits_are_above_what_users_bring():
    assert _limits.MAX_AREAS >= 100_000
    assert _limits.MAX_RECORDS >= 20_000_000
    assert _limits.MAX_COLUMNS >= 500


@pytest.mark.parametrize("kind", MODELS)
def test_too_many_areas_or_rows(kind, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_AREAS", 11)
    with refused("different areas; the limit is 11. If it identifies records"):
        build(kind)
    monkeypatch.setattr(_limits, "MAX_RECORDS", 13)
    with refused("rows; the limit is 13"):
        build(kind)


def test_draws_that_would_not_fit_in_memory_are_refused():
    with refused("would need .* GB"):
        build("nested-error", records()).fit("exact", draws=10**12).draws  # noqa: B018
