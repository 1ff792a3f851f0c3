import numpy as np
import pandas as pd
import pytest
from helpers import reference
from numpy.testing import assert_allclose
from posteriors import estimates

import bayes_sae as sae
from bayes_sae import classical
from bayes_sae.classical.common_mean._linear_bayes import lahiri_variance, weighted_variance

CPS = {"area": "state", "n": "n", "se": "se"}
BINARY = [classical.empirical_bayes, classical.constrained_empirical_bayes, classical.spjotvoll_thomsen]

# Judkins and Liu (2000), table 1, in percent.
CORRELATIONS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.125]
TABLE_1 = {
    30: [3330, 663, 330, 130, 63, 30, 23],
    40: [2498, 498, 248, 98, 48, 23, 18],
    50: [1998, 398, 198, 78, 38, 18, 14],
    100: [999, 199, 99, 39, 19, 9, 7],
    200: [500, 100, 50, 20, 10, 5, 4],
    400: [250, 50, 25, 10, 5, 2, 2],
    800: [125, 25, 12, 5, 2, 1, 1],
    1600: [62, 12, 6, 2, 1, 1, 0],
    3200: [31, 6, 3, 1, 1, 0, 0],
    6400: [16, 3, 2, 1, 0, 0, 0],
}


def rates(p=(0.1, 0.3, 0.4, 0.6, 0.0), n=(30, 20, 50, 40, 10)):
    return pd.DataFrame({"area": [f"a{i}" for i in range(len(p))], "p": p, "n": n})


def test_table_1():
    ours = [[100 * classical.dispersion_bias(n, correlation=rho) for rho in CORRELATIONS] for n in TABLE_1]
    assert_allclose(ours, list(TABLE_1.values()), rtol=0, atol=0.5 + 1e-9)


def test_dispersion_bias_is_that_of_simulated_unequal_samples():
    rng, n = np.random.default_rng(0), np.tile([5, 20, 200], 10)
    truth = rng.beta(0.3 * 19, 0.7 * 19, (4000, 30))  # The correlation is 1 / 20.
    bias = (rng.binomial(n, truth) / n).var(axis=1, ddof=1) / (0.21 / 20) - 1
    assert abs(bias.mean() - classical.dispersion_bias(n, correlation=0.05)) < 4 * bias.std() / np.sqrt(4000)


@pytest.mark.parametrize(
    ("estimator", "column", "width"),
    [
        (classical.empirical_bayes, "percent_eb", 14.8),
        (classical.constrained_empirical_bayes, "percent_constrained", 21.4),
    ],
)
def test_table_2(estimator, column, width):
    cps = sae.datasets.load("cps_reinterview")
    percent = 100 * estimates(estimator(cps, "bias", **CPS)) / cps["unemployed"].to_numpy()
    assert_allclose(percent, reference("cps_reinterview")[column], rtol=0, atol=0.3)
    assert np.ptp(percent) == pytest.approx(width, abs=0.3)


@pytest.mark.parametrize(
    ("option", "expected"),
    [
        # By hand, for p = 0.1, 0.5, 0.6 and n = 10, 10, 20, so that the reciprocals of n add up to 0.25.
        ("copas", (0.14 - 0.25 * 0.4 * 0.6) / 2.75),
        ("weighted", (1.7 - 2 * 0.45 * 0.55) / (40 - 15 - 2)),
        (0.01, 0.01),
    ],
)
def test_spjotvoll_thomsen_by_hand(option, expected):
    table = rates([0.1, 0.5, 0.6], [10, 10, 20])
    result = classical.spjotvoll_thomsen(table, "p", area="area", n="n", area_variance=option)
    assert result.parameters().loc["sigma_v", "estimate"] ** 2 == pytest.approx(expected)
    weight = np.sqrt(expected / (expected + (0.45 * 0.55 - expected) / table["n"]))
    assert_allclose(estimates(result), weight * table["p"] + (1 - weight) * 0.45)


def test_spjotvoll_thomsens_variance_is_unbiased_with_very_unequal_samples():
    rng, n = np.random.default_rng(0), np.geomspace(1, 2000, 50).round().astype(int)
    truth = rng.beta(0.3 * 19, 0.7 * 19, (1000, 50))  # The variance is 0.21 / 20.
    values = [weighted_variance(y, n).value for y in rng.binomial(n, truth) / n]
    assert abs(np.mean(values) - 0.21 / 20) < 4 * np.std(values) / np.sqrt(1000)


def test_the_variance_of_the_moment_estimate_is_that_of_simulation():
    rng, n = np.random.default_rng(0), np.array([2.0, 5, 5, 10, 20, 40, 80, 8])
    total = 1 + 0.01 / n
    moments = [lahiri_variance(y, n, 0.01) for y in rng.normal(0, np.sqrt(total), (8000, 8))]
    squares = (np.array([m.value for m in moments]) - np.mean([m.value for m in moments])) ** 2
    assert abs(squares.mean() - moments[0].variance(total)) < 4 * squares.std() / np.sqrt(8000)


def test_the_range_is_too_wide_then_too_narrow_then_about_right():
    rng, ranges, covered = np.random.default_rng(0), [], []
    for _ in range(150):
        truth = rng.normal(0.4, np.sqrt(0.24 / 31), 50)  # The two variances are equal at n = 30.
        table = rates(rng.binomial(30, truth) / 30, [30] * 50)
        results = [estimator(table, "p", area="area", n="n", area_variance=0.24 / 31).summary() for estimator in BINARY]
        ranges.append([np.ptp(x) for x in (truth, table["p"], *(r["estimate"] for r in results))])
        covered.append([((r["lower"] <= truth) & (truth <= r["upper"])).mean() for r in results])
    true, *others = np.mean(ranges, axis=0)
    assert_allclose(np.array(others) / true, [np.sqrt(2), np.sqrt(0.5), 1, 1], rtol=0.05)
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.015)


def test_louis_tends_to_the_root_of_the_shrinkage():
    y = np.random.default_rng(0).normal(5, 2, 20_000)
    table = pd.DataFrame({"area": range(len(y)), "y": y, "se": np.sqrt(3)})
    result = classical.louis(table, "y", area="area", se="se", mean=5, area_variance=1)
    assert np.polyfit(y, estimates(result), 1)[0] == pytest.approx(0.5, rel=0.015)
    assert_allclose(result.summary()["mse"], 0.75 + (estimates(result) - 5 - (y - 5) / 4) ** 2)


@pytest.mark.parametrize("estimator", BINARY[:2])
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e4, 1e9)])
def test_units_and_row_order_do_not_matter(estimator, scale, offset):
    cps = sae.datasets.load("cps_reinterview")
    other = cps.assign(bias=cps["bias"] * scale + offset, se=cps["se"] * scale).sample(frac=1, random_state=0)
    plain, moved = estimator(cps, "bias", **CPS).summary(), estimator(other, "bias", **CPS).summary()
    assert_allclose((moved.loc[plain.index, "estimate"] - offset) / scale, plain["estimate"], atol=1e-9)
    assert_allclose(moved.loc[plain.index, "se"] / scale, plain["se"], rtol=1e-6)


@pytest.mark.parametrize("estimator", BINARY)
def test_an_unsampled_area_is_predicted_and_changes_nothing_else(estimator):
    table = pd.concat([rates(), pd.DataFrame({"area": ["new"]})])
    full, plain = (estimator(t, "p", area="area", n="n").summary() for t in (table, rates()))
    pd.testing.assert_frame_equal(full.iloc[:-1], plain)
    assert not full.loc["new", "sampled"]
    assert full.loc["new", "se"] > plain["se"].max()


@pytest.mark.parametrize("estimator", BINARY)
def test_rates_of_0_and_1_have_intervals(estimator):
    table = estimator(rates([0, 1, 0.5, 0.02, 0.9], [3, 3, 10, 50, 10]), "p", area="area", n="n").summary()
    assert ((table["lower"] >= 0) & (table["lower"] < table["upper"]) & (table["upper"] <= 1)).all()


@pytest.mark.parametrize("estimator", BINARY)
@pytest.mark.parametrize("p", [0.0, 1.0])
def test_a_sample_with_no_variation_is_flagged(estimator, p):
    with pytest.warns(sae.EstimateWarning):
        result = estimator(rates([p] * 5), "p", area="area", n="n")
    table = result.summary()
    assert_allclose(table["estimate"], p)
    assert (table["upper"] - table["lower"]).between(0.005, 0.2).all()
    assert "estimated at 0" in repr(result)


@pytest.mark.parametrize("estimator", BINARY)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p": [10, 30, 40, 60, 0]}, "Divide percentages by 100"),
        ({"n": [30, 0, 50, 40, 10]}, "missing, 0 or negative in areas 'a1'"),
        ({"n": 1}, "cannot be told apart"),
        ({"area": list("aabcd")}, "more than once: 'a'"),
        ({"p": [0.1] + [None] * 4}, "a value in 1 areas"),
    ],
)
def test_bad_tables(estimator, change, message):
    with pytest.raises(sae.DataError, match=message):
        estimator(rates().assign(**change), "p", area="area", n="n")


def test_bad_standard_errors_and_options():
    for se, message in [(0.0, "0 or missing in every area"), (-555555555, "is negative")]:
        with pytest.raises(sae.DataError, match=message):
            classical.empirical_bayes(rates().assign(se=se), "p", area="area", n="n", se="se")
    with pytest.raises(sae.DataError, match="area_variance must be at least 0"):
        classical.empirical_bayes(rates(), "p", area="area", n="n", area_variance=-1)
    with pytest.raises(sae.DataError, match="between 0 and 1"):
        classical.dispersion_bias(30, correlation=5)
