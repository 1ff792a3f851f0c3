"""Indirect standardisation."""

import numpy as np
import pandas as pd
import pytest

import bayes_sae as sae

ROLES = {"area": "town", "count": "deaths", "exposure": "people"}


@pytest.fixture
def cells():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([list("dcba"), [0, 40, 65], ["f", "m"]], names=["town", "age", "sex"])
    table = index.to_frame(index=False).assign(people=rng.integers(200, 5000, 24))
    return table.assign(deaths=rng.poisson(table["people"] * (1 + table["age"]) / 5000), coast=table["town"] < "c")


def own_rates(cells):
    totals = cells.groupby(["age", "sex"])[["deaths", "people"]].sum()
    return totals["deaths"] / totals["people"]


def test_internal_rates_give_the_sums_worked_out_by_a_join(cells):
    table = sae.expected_counts(cells, **ROLES, strata=["age", "sex"])
    joined = cells.join(own_rates(cells).rename("rate"), on=["age", "sex"])
    expected = (joined["rate"] * joined["people"]).groupby(joined["town"], sort=False).sum()
    pd.testing.assert_series_equal(table["expected"], expected, check_names=False)
    assert list(table) == ["deaths", "people", "expected", "ratio", "coast"]
    assert table["coast"].tolist() == [False, False, True, True]
    assert table["ratio"] @ table["expected"] == pytest.approx(cells["deaths"].sum())
    shuffled = cells.sample(frac=1, random_state=1).assign(people=lambda t: t["people"] / 1000)
    assert np.allclose(
        sae.expected_counts(shuffled, **ROLES, strata=["sex", "age"])["ratio"][table.index], table["ratio"]
    )


def test_without_strata_there_is_one_rate():
    sids = sae.datasets.load("sids")
    table = sae.expected_counts(sids, area="county", count="deaths_1974", exposure="births_1974")
    assert np.allclose(table["expected"], sids["births_1974"] * 667 / 329_962)
    table = sae.expected_counts(sids, area="county", count="deaths_1974", exposure="births_1974", rates=0.002)
    assert np.allclose(table["expected"], sids["births_1974"] / 500)


@pytest.mark.parametrize(
    "form",
    [
        lambda rates: rates.iloc[::-1],
        lambda rates: rates.swaplevel(),
        lambda rates: rates.to_dict(),
        lambda rates: rates.rename("rate").reset_index().astype({"age": str}),
    ],
)
def test_reference_rates_are_found_by_label(cells, form):
    own = sae.expected_counts(cells, **ROLES, strata=["age", "sex"])
    given = sae.expected_counts(cells, **ROLES, strata=["age", "sex"], rates=form(2 * own_rates(cells)))
    assert np.allclose(given["expected"], 2 * own["expected"])


def test_missing_counts_are_not_zeros(cells):
    rates = {0: 0.001, 40: 0.01, 65: 0.02}
    whole = sae.expected_counts(cells, **ROLES, strata="age", rates=rates)
    gaps = cells.assign(deaths=cells["deaths"].mask((cells["town"] == "a") | (cells.index == 0)))
    with pytest.warns(sae.DataWarning, match="some rows of areas 'd',"):
        table = sae.expected_counts(gaps, **ROLES, strata="age", rates=rates)
    assert np.isnan(table.loc["a", "deaths"]) and table.loc["a", "expected"] == whole.loc["a", "expected"]
    assert table.loc["d", "expected"] == pytest.approx(whole.loc["d", "expected"] - 0.001 * cells["people"][0])
    own = sae.expected_counts(gaps[1:], **ROLES, strata="age").drop("a")
    assert own["expected"].sum() == pytest.approx(own["deaths"].sum())


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("deaths", -1, "'deaths' is negative in areas 'a'"),
        ("people", np.nan, "'people' is missing or negative in areas 'a'"),
        ("people", 0, "has events, but 'people' is 0, in areas 'a'"),
        ("age", np.nan, "'age' is missing in areas 'a'"),
        ("town", None, "has no area in rows 23"),
    ],
)
def test_a_bad_row_is_named(cells, name, value, message):
    with pytest.raises(sae.DataError, match=message):
        sae.expected_counts(cells.assign(**{name: cells[name].mask(cells.index == 23, value)}), **ROLES, strata="age")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": "age", "rates": {0: 0.001, 40: 0.01}}, "no rate in strata '65'"),
        ({"strata": "age", "rates": {0: 0.001, 40: 0.01, 65: -1}}, "negative in strata '65'"),
        ({"strata": "age", "rates": {"age": [0, 0, 40, 65], "rate": [0.1] * 4}}, "several rows in strata '0'"),
        ({"strata": ["age", "sex"], "rates": {0: 0.1}}, "indexed by 'age', 'sex'"),
        ({"rates": {0: 0.1}}, "one number"),
        ({"strata": "town"}, "different columns"),
        ({"strata": "agee"}, "Did you mean 'age'"),
    ],
)
def test_bad_rates_and_strata_are_named(cells, options, message):
    with pytest.raises(sae.DataError, match=message):
        sae.expected_counts(cells, **ROLES, **options)


def test_rates_in_other_units_and_rates_given_as_counts_are_noticed(cells):
    with pytest.warns(sae.DataWarning, match="per 100,000"):
        sae.expected_counts(cells, **ROLES, strata=["age", "sex"], rates=1000 * own_rates(cells))
    with pytest.warns(sae.DataWarning, match="not whole in areas 'd'"):
        sae.expected_counts(cells.assign(deaths=cells["deaths"] / cells["people"]), **ROLES)
