"""The Fay-Herriot closed forms, against R, the jackknife paper and plain dense algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import reference
from scipy.optimize import brentq, minimize_scalar
from simulated import area_table

import bayes_sae as sae

METHODS = ["reml", "ml", "moments", "fay-herriot", "adjusted"]


def model_of(table, formula="y ~ x", **options):
    return sae.FayHerriot(formula, table, area="area", variance="variance", **options)


def plain_moment(y, x, d):
    rest = np.eye(len(y)) - x @ np.linalg.pinv(x)
    return (y @ rest @ y - np.diag(rest) @ d) / (len(y) - x.shape[1])


def plain_estimate(y, x, d, method):
    """The area variance from its definition, with whole matrices."""

    def gls(a):
        inverse = np.diag(1 / (a + d))
        return y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y), inverse

    def deviance(a):
        residual, inverse = gls(a)
        value = np.log(a + d).sum() + residual @ inverse @ residual
        return (
            value + (method != "ml") * np.linalg.slogdet(x.T @ inverse @ x)[1] - (method == "adjusted") * 2 * np.log(a)
        )

    if method == "moments":
        return max(0, plain_moment(y, x, d))
    if method == "fay-herriot":
        return brentq(lambda a: gls(a)[0] ** 2 @ (1 / (a + d)) - (len(y) - x.shape[1]), 0, 100, xtol=1e-13)
    return minimize_scalar(deviance, bounds=(1e-9, 50), options={"xatol": 1e-10}).x


@pytest.mark.parametrize(("method", "name"), [("reml", "reml"), ("ml", "ml"), ("fay-herriot", "fh")])
def test_milk_matches_r_sae(method, name):
    theirs = reference("milk_fay_herriot")
    ours = sae.FayHerriot("direct ~ C(major_area)", sae.datasets.load("milk"), area="area", se="se").eblup(method)
    np.testing.assert_allclose(ours.summary()["estimate"], theirs[f"eblup_{name}"], rtol=1e-6)
    np.testing.assert_allclose(ours.summary()["mse"], theirs[f"mse_{name}"], rtol=1e-6)
    assert ours.parameters().loc["sigma_v", "estimate"] ** 2 == pytest.approx(theirs[f"a_{name}"][0], rel=1e-6)


def nhis_model():
    nhis = sae.datasets.load("nhis")
    return sae.FayHerriot("direct ~ arcsine_synthetic", nhis, area="state", se="se", transform="arcsine")


def test_nhis_matches_the_paper_at_its_area_variance():
    paper = reference("nhis_states")
    details = nhis_model().eblup(area_variance=8.0816e-4).details()
    np.testing.assert_allclose(details["shrinkage"], paper["gamma"], atol=1e-5)
    np.testing.assert_allclose(details["linear_estimate"], paper["arcsine_eblup"], atol=1e-5)


def test_nhis_with_an_estimated_area_variance():
    paper, result = reference("nhis_states"), nhis_model().eblup("moments", mse="jackknife")
    summary, details = result.summary(), result.details()
    assert result.info["area_variance"] == pytest.approx(7.457e-4, abs=1e-7)
    np.testing.assert_allclose(summary["estimate"], paper["composite"], atol=0.002)
    p = summary["estimate"]
    np.testing.assert_allclose(summary["mse"], 4 * p * (1 - p) * details["linear_mse"])
    np.testing.assert_allclose(details["percent_improvement"], 100 * (1 - summary["se"].to_numpy() / paper["se"]))


def test_the_nhis_standard_errors_are_naive_ones_at_a_larger_area_variance():
    paper, details = reference("nhis_states"), nhis_model().eblup(area_variance=2.378e-3, mse="naive").details()
    p = paper["composite"].to_numpy()
    np.testing.assert_allclose(np.sqrt(4 * p * (1 - p) * details["linear_mse"]), paper["composite_se"], rtol=4e-4)


def test_the_nhis_signal_to_noise_ratios_are_bells():
    ratio = nhis_model().eblup(area_variance=8.0816e-4).details()["signal_to_noise"]
    assert (ratio.idxmax(), round(ratio.max())) == ("California", 20)
    assert (ratio.idxmin(), round(ratio.min(), 1)) == ("South Dakota", 0.1)


@pytest.mark.filterwarnings("ignore::bayes_sae.EstimateWarning")
def test_bells_columns_show_why_the_jackknife_is_negative():
    table = reference("weak_signal")
    y, d, x = table["direct"].to_numpy(), table["variance"].to_numpy(), np.column_stack([np.ones(51), table["x"]])
    result = model_of(table, "direct ~ x").eblup("moments", mse="jackknife")
    details, without = result.details(), np.array([plain_moment(y[k], x[k], d[k]) for k in ~np.eye(51, dtype=bool)])
    assert result.info["moment_estimate"] == pytest.approx(plain_moment(y, x, d)) and plain_moment(y, x, d) < 0
    np.testing.assert_allclose(details[["moment_without", "area_variance_without"]].T, [without, without.clip(0)])
    naive = without.clip(0) * d[:, None] / (without.clip(0) + d[:, None])
    np.testing.assert_allclose(details["mse_bias"], -50 / 51 * naive.sum(axis=1))
    assert (details["mse_area"] == 0).all() and (details["mse_parameters"] > 0).all()


@pytest.mark.parametrize("mse", ["naive", "analytic", "jackknife", "bootstrap", "morris"])
def test_the_parts_add_up_on_the_original_scale(mse):
    milk = sae.datasets.load("milk")
    milk.loc[0, "direct"], milk.loc[1, "se"] = np.nan, 0
    model = sae.FayHerriot("direct ~ n", milk, area="area", se="se", transform="log", zero_variance="exact")
    result = model.eblup("ml", mse=mse, random_seed=1)
    details = result.details()
    np.testing.assert_allclose(details.filter(regex="^mse_").sum(axis=1), result.summary()["mse"])
    np.testing.assert_array_equal(details["signal_to_noise"].iloc[:2], [np.nan, np.inf])


def test_no_moment_estimate_is_given_without_an_area_that_a_coefficient_needs():
    table = area_table(1, 12).eval("alone = area == 0")
    assert model_of(table, "y ~ alone").eblup().details()["moment_without"].isna().tolist() == [True] + [False] * 11


def test_weak_signal_gives_a_negative_jackknife_mse_and_says_so():
    table = reference("weak_signal")
    with pytest.warns(sae.EstimateWarning) as caught:
        result = model_of(table, "direct ~ x").eblup("moments", mse="jackknife")
    assert ["variance between areas is 0" in str(caught[0].message), "negative in 51" in str(caught[1].message)] == [
        True
    ] * 2
    summary = result.summary()
    np.testing.assert_allclose(summary["estimate"], table["eblup"], rtol=1e-9)
    np.testing.assert_allclose(summary["mse"], table["jackknife_mse"], rtol=1e-9)
    assert summary[["se", "lower", "upper"]].isna().all(axis=None)
    assert result.info["boundary"] and "fit()" in repr(result)


@pytest.mark.parametrize("method", METHODS)
def test_jackknife_matches_real_refits(method):
    table = area_table(3, 14, sigma_v=2.5)
    y, d, x = table["y"].to_numpy(), table["variance"].to_numpy(), np.column_stack([np.ones(14), table["x"]])

    def refit(keep):
        a = plain_estimate(y[keep], x[keep], d[keep], method)
        root = (a + d[keep]) ** -0.5
        synthetic = x @ np.linalg.lstsq(x[keep] * root[:, None], y[keep] * root)[0]
        return a, synthetic + a / (a + d) * (y - synthetic), a * d / (a + d)

    a, estimate, g1 = refit(np.arange(14))
    others = [refit(np.arange(14) != u) for u in range(14)]
    mse = g1 + 13 / 14 * sum((theta - estimate) ** 2 - (g - g1) for _, theta, g in others)
    margin = 2 * d / (a + d) ** 2 * np.sqrt(13 / 14 * sum((other - a) ** 2 for other, _, _ in others))
    result = model_of(table).eblup(method, mse="jackknife")
    np.testing.assert_allclose(result.summary()[["estimate", "mse"]].T, [estimate, mse], rtol=1e-5)
    np.testing.assert_allclose(result.details()["area_variance_without"], [other[0] for other in others], rtol=1e-5)
    np.testing.assert_allclose(result.details()["shrinkage_lower"], (a / (a + d) - margin).clip(0), atol=1e-5)
    np.testing.assert_allclose(model_of(table).eblup(method, mse="naive").summary()["mse"], g1, rtol=1e-5)


def test_balanced_formulas_of_morris_and_of_prasad_and_rao():
    table = area_table(1, 20, sigma_v=2).assign(variance=1.5)
    gap = table["y"] - table["y"].mean()
    b = 1.5 * 17 / (gap @ gap)
    morris = model_of(table, "y ~ 1").eblup("moments", mse="morris").summary()
    np.testing.assert_allclose(morris["estimate"], table["y"] - b * gap)
    np.testing.assert_allclose(morris["mse"], (1 - b) * 1.5 + 1.5 * b / 20 + 2 * b**2 / 17 * gap**2)
    b = 1.5 / gap.var()
    np.testing.assert_allclose(model_of(table, "y ~ 1").eblup("moments").summary()["mse"], 1.5 * (1 - b + 5 * b / 20))


def test_morris_makes_no_correction_for_a_held_variance():
    table = area_table(1, 4).assign(variance=1.5)
    morris, b = model_of(table[:3], "y ~ 1").eblup(area_variance=2.0, mse="morris").summary(), 1.5 / 3.5
    np.testing.assert_allclose(morris["estimate"], table["y"][:3] - b * (table["y"][:3] - table["y"][:3].mean()))
    np.testing.assert_allclose(morris["mse"], (1 - b) * 1.5 + 1.5 * b / 3)


@pytest.mark.parametrize("method", METHODS)
def test_analytic_mse_is_nearly_unbiased(method):
    table, rng, gaps = area_table(2, 40), np.random.default_rng(0), []
    for _ in range(150):
        truth = 1.5 * rng.normal(size=40)
        result = model_of(table.assign(y=truth + rng.normal(0, np.sqrt(table["variance"])))).eblup(method).summary()
        gaps.append(result["mse"].mean() - np.mean((result["estimate"] - truth) ** 2))
    assert abs(np.mean(gaps)) < 3.5 * np.std(gaps) / np.sqrt(150)


def test_bootstrap_at_a_held_variance_is_g1_plus_g2_also_where_unsampled():
    table = area_table(4, 12)
    model = model_of(table.assign(y=table["y"].where(table["area"] > 1)))
    exact = model.eblup(area_variance=1.0).summary()["mse"]
    drawn = model.eblup(area_variance=1.0, mse="bootstrap", replicates=20_000, random_seed=1).summary()["mse"]
    assert (np.abs(drawn / exact - 1) < 4 * np.sqrt(2 / 20_000)).all()
    assert (exact[:2] > 1).all()


def test_the_highest_of_two_likelihood_peaks_is_chosen():
    table = pd.DataFrame(
        {"area": range(8), "y": [0, 0.001, -0.001, 0, 30, -30, 25, -25], "variance": [1e-4] * 4 + [4] * 4}
    )
    y, d, grid = (
        table["y"].to_numpy(),
        table["variance"].to_numpy(),
        np.append(0, np.geomspace(1e-6, 1e4, 20_000))[:, None],
    )
    mean = (y / (grid + d)).sum(axis=1, keepdims=True) / (1 / (grid + d)).sum(axis=1, keepdims=True)
    deviance = (np.log(grid + d) + (y - mean) ** 2 / (grid + d)).sum(axis=1)
    assert deviance[0] < deviance[2000]  # There is a second peak at 0.
    assert model_of(table, "y ~ 1").eblup("ml").info["area_variance"] == pytest.approx(
        grid[deviance.argmin(), 0], rel=2e-3
    )


def test_the_adjusted_estimate_is_positive_where_reml_is_0():
    model = model_of(area_table(1, 30).eval("y = x"))
    with pytest.warns(sae.EstimateWarning, match="variance between areas is 0"):
        assert model.eblup("reml").info["area_variance"] == 0
    assert model.eblup("adjusted", mse="naive").info["area_variance"] > 0.01


def test_refusals_name_the_remedy():
    table = area_table(1, 12)
    with pytest.raises(sae.DataError, match="method='mle' is not known"):
        model_of(table).eblup("mle")
    with pytest.raises(sae.DataError, match="area_variance must be at least 0"):
        model_of(table).eblup(area_variance=-1)
    with pytest.raises(sae.DataError, match="rests on one area alone in areas 0"):
        model_of(table.assign(alone=table["area"] == 0), "y ~ alone").eblup(mse="jackknife")
    with pytest.raises(sae.DataError, match="need 5 sampled areas, and there are 4"):
        model_of(table[:4]).eblup("adjusted")


def test_a_census_does_not_pull_maximum_likelihood_to_0():
    milk = sae.datasets.load("milk")
    models = [
        sae.FayHerriot("direct ~ C(major_area)", table, area="area", se="se", zero_variance="exact")
        for table in (milk.assign(se=milk["se"].mask(milk["area"] == 1, se)) for se in (0, 0.01))
    ]
    census, nearly = (model.eblup("ml").info["area_variance"] for model in models)
    assert census == pytest.approx(nearly, rel=0.01) and census > 0.01


def test_an_eblup_survives_pickling():
    result = nhis_model().eblup()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).summary(), result.summary())
