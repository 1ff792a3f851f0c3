"""Choosing covariates, against metafor, lme4 and the jackknife paper's table 2."""

import numpy as np
import pandas as pd
import pytest
from helpers import reference
from simulated import area_table, counts, records

import bayes_sae as sae

MILK = {"data": sae.datasets.load("milk"), "area": "area", "se": "se"}


@pytest.mark.parametrize(
    ("name", "model", "options"),
    [("milk", sae.FayHerriot, MILK), ("corn", sae.NestedError, {"data": sae.datasets.load("corn"), "area": "county"})],
)
def test_criteria_match_r(name, model, options):
    theirs = reference("formula_criteria").query("data == @name").drop(columns="data").set_index("formula")
    ours = sae.checks.compare_formulas(model, list(theirs.index), **options)
    assert ours["aic"].is_monotonic_increasing
    pd.testing.assert_frame_equal(ours.loc[theirs.index, theirs.columns], theirs, rtol=1e-6, atol=1e-12)


def test_table_2_follows_from_the_correlations_of_table_1():
    correlations = [
        [1, 0.59754, 0.55709, 0.51929],
        [0.59754, 1, 0.45595, 0.02605],
        [0.55709, 0.45595, 1, 0.62160],
        [0.51929, 0.02605, 0.62160, 1],
    ]
    noise = np.random.default_rng(0).normal(size=(15, 4))
    values = np.linalg.qr(noise - noise.mean(axis=0)).Q @ np.linalg.cholesky(correlations).T
    states = pd.DataFrame(values, columns=["y", "x2", "x3", "x4"]).assign(state=range(15), se=0.01)
    paper = {
        "y ~ x2": [7.23672, 0.35705587, 0.3076],
        "y ~ x3": [8.56150, 0.31035017, 0.2573],
        "y ~ x4": [9.71567, 0.26965933, 0.2135],
        "y ~ x2 + x3": [6.33543, 0.45934214, 0.3692],
        "y ~ x2 + x4": [2.03477, 0.61096386, 0.5461],
        "y ~ x3 + x4": [9.17802, 0.35912540, 0.2523],
        "y ~ x2 + x3 + x4": [4, 0.61218982, 0.5064],
    }
    ours = sae.checks.compare_formulas(sae.FayHerriot, list(paper), states, area="state", se="se")
    np.testing.assert_allclose(
        ours.loc[list(paper), ["cp", "r_squared", "adjusted_r_squared"]], [*paper.values()], 3e-4
    )
    assert ours.index[0] == "y ~ x2 + x4"


def test_merged_levels_are_tested_and_other_covariates_are_not():
    milk = MILK["data"].eval("south = major_area > 2").eval("far = 1e7 + n")
    formulas = {"full": "direct ~ C(major_area)", "merged": "direct ~ south", "other": "direct ~ far"}
    table = sae.checks.compare_formulas(sae.FayHerriot, formulas, **MILK | {"data": milk})
    assert table.loc["merged", "df"] == 2 and 0 < table.loc["merged", "p_value"] < 0.01
    assert table.loc["other", ["cp", "likelihood_ratio", "df", "p_value"]].isna().all()


def test_row_order_units_and_weight_scale_do_not_matter():
    sample = records(1)[0].eval("z = x ** 2")
    other = sample.eval("y = 1000 * y + 5").eval("w = w / 77").eval("x = x + 1e6").iloc[::-1]
    formulas = ["y ~ 1", "y ~ x", "y ~ x + z"]
    plain, moved = (
        sae.checks.compare_formulas(sae.NestedError, formulas, table, area="area", weights="w")
        for table in (sample, other)
    )
    same = ["r_squared", "cp", "likelihood_ratio", "p_value"]
    pd.testing.assert_frame_equal(plain[same], moved[same], atol=1e-6)


def test_a_variance_of_0_shows_in_the_table_without_a_warning():
    table = area_table(1).eval("y = x + (y - truth) / 10")
    compared = sae.checks.compare_formulas(sae.FayHerriot, ["y ~ 1", "y ~ x"], table, area="area", variance="variance")
    assert compared.loc["y ~ x", "sigma_v"] == 0


@pytest.mark.filterwarnings("ignore::bayes_sae.DataWarning")
@pytest.mark.parametrize(
    ("model", "formulas", "message"),
    [
        (sae.NestedError, ["y ~ x", "y ~ x + z"], r"different rows.*dropna\(subset=\['x', 'z'\]\)"),
        (sae.NestedError, ["y ~ x", "w ~ x"], "different responses"),
        (sae.NestedError, "y ~ x", "at least two"),
        ("NestedError", ["y ~ 1", "y ~ x"], "a model class"),
    ],
)
def test_what_cannot_be_compared_is_refused(model, formulas, message):
    sample = records(1)[0]
    sample["z"] = (sample["x"] ** 2).mask(sample.index == 3)
    with pytest.raises(sae.DataError, match=message):
        sae.checks.compare_formulas(model, formulas, sample, area="area")


def test_counts_are_compared_alike_as_records_and_as_totals():
    table = counts(1, trials=(3, 30))
    people = table.loc[table.index.repeat(table["n"])]
    people["k"] = (people.groupby("area").cumcount() < people["k"]).astype(int)
    formulas = ["k ~ 1", "k ~ x"]
    totals = sae.checks.compare_formulas(sae.LogitNormal, formulas, table, area="area", trials="n")
    singly = sae.checks.compare_formulas(sae.LogitNormal, formulas, people, area="area")
    pd.testing.assert_series_equal(totals["likelihood_ratio"], singly["likelihood_ratio"])
    assert totals.loc["k ~ 1", "df"] == 1 and "cp" not in totals
    np.testing.assert_allclose(totals["bic"] - totals["aic"], totals["n_parameters"] * (np.log(40) - 2))
