from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from posteriors import estimates, foreign, held, samples
from scipy.optimize import minimize

import bayes_sae as sae

LABELS = list("abcdef")
PEOPLE = pd.Series([100.0, 400, 250, 50, 900, 300], LABELS)
REGION = pd.Series(["S", "N", "S", "N", "N", "S"], LABELS)
MEANS, SDS = np.array([10.0, 12, 9, 15, 11, 13]), np.array([1, 0.5, 0.8, 2, 0.3, 0.6])
METHODS = ["ratio", "difference", "mse"]
FAR = "ignore:The target .* is far"


@pytest.fixture(scope="module")
def fit():
    direct = pd.Series(MEANS + 1, LABELS).drop("a")
    draws = np.random.default_rng(0).normal(MEANS, SDS, (4000, 6))
    return foreign(draws, LABELS, direct=direct, direct_se=direct / 10)


@pytest.fixture(params=["Fit", "Estimates"])
def result(request, fit):
    return fit if request.param == "Fit" else closed(MEANS, SDS**2)


def closed(estimate, mse, bounds=(-np.inf, np.inf)):
    areas = held([estimate], LABELS, bounds)._areas
    return sae.Estimates("Test", areas, np.array(estimate, dtype=float), np.array(mse, dtype=float))


def values(result):
    return samples(result) if isinstance(result, sae.Fit) else estimates(result)[None]


@pytest.mark.parametrize("method", METHODS)
def test_targets_are_met_in_every_draw(result, method):
    before = result.summary()
    adjusted = sae.benchmark(result, target=12, weights=PEOPLE.iloc[::-1], method=method)
    assert type(adjusted) is type(result)
    assert_allclose(values(adjusted) @ PEOPLE.to_numpy() / 2000, 12, rtol=0, atol=1e-10)
    target = pd.Series({"N": 16000, "S": 7000})
    adjusted = sae.benchmark(
        result, target=target, weights=PEOPLE, by=REGION.sort_values(), method=method, kind="total"
    )
    for name, total in target.items():
        assert_allclose(values(adjusted) @ (PEOPLE * (name == REGION)).to_numpy(), total, rtol=0, atol=1e-10)
    pd.testing.assert_frame_equal(result.summary(), before)


def test_ratio_and_difference_by_hand(result):
    old = values(result)
    mean = np.average(old, axis=1, weights=PEOPLE)[:, None]
    assert_allclose(values(sae.benchmark(result, target=12, weights=PEOPLE)), old * 12 / mean)
    assert_allclose(values(sae.benchmark(result, target=12, weights=PEOPLE, method="difference")), old + 12 - mean)


def test_least_mse_conditions_an_independent_normal_posterior(fit):
    w = PEOPLE.to_numpy() / 2000
    gain = SDS**2 * w / (w**2 @ SDS**2)
    table = sae.benchmark(fit, target=11.5, weights=PEOPLE, method="mse").summary()
    assert (abs(table["estimate"] - MEANS - gain * (11.5 - w @ MEANS)) < 4.5 * SDS / np.sqrt(4000)).all()
    assert_allclose(table["se"], SDS * np.sqrt(1 - gain * w), rtol=4.5 / np.sqrt(8000))


def test_a_closed_form_adds_the_squared_adjustment():
    table = sae.benchmark(closed(MEANS, SDS**2), target=12, weights=PEOPLE).summary()
    assert_allclose(table["mse"], SDS**2 + (table["estimate"] - MEANS) ** 2)
    assert_allclose(table["upper"], table["estimate"] + 1.959964 * table["se"])


def test_a_negative_or_missing_mse_is_not_papered_over():
    result = closed(MEANS, [-1e-6, np.nan, 1, 1, 1, 1])
    assert sae.benchmark(result, target=12, weights=PEOPLE).summary()["se"].isna().tolist() == [True] * 2 + [False] * 4
    with pytest.raises(sae.DataError, match="no standard error in areas 'a', 'b'"):
        sae.benchmark(result, target=12, weights=PEOPLE, method="mse")


def test_an_area_with_no_estimate_needs_no_weight():
    result = closed([np.nan, *MEANS[1:]], SDS**2)
    with pytest.raises(sae.DataError, match="no estimate in areas 'a'"):
        sae.benchmark(result, target=12, weights=PEOPLE)
    adjusted = estimates(sae.benchmark(result, target=12, weights=PEOPLE.replace(100, 0)))
    assert np.isnan(adjusted[0])
    assert np.average(adjusted[1:], weights=PEOPLE.iloc[1:]) == pytest.approx(12)


@pytest.mark.parametrize("method", METHODS)
def test_an_uncertain_target_passes_on_its_error(fit, method):
    options = {"weights": PEOPLE, "method": method, "kind": "total", "random_seed": 1}
    adjusted = sae.benchmark(fit, target=24000, target_se=800, **options)
    whole = sae.aggregate(adjusted, weights=PEOPLE).summary().loc["all"]
    assert (whole["estimate"], whole["se"]) == pytest.approx((12, 0.4), abs=1e-10)
    assert_allclose(samples(sae.benchmark(fit, target=24000, target_se=800, **options)), samples(adjusted))


def test_intervals_cover_with_an_uncertain_target_and_not_without_its_error():
    rng, covered = np.random.default_rng(0), []
    fit = held(rng.normal(MEANS, SDS, (1000, 6)), LABELS)
    for truth in rng.normal(MEANS, SDS, (150, 6)):
        target = rng.normal(np.average(truth, weights=PEOPLE), 0.6)
        for se in (0.6, None):
            table = sae.benchmark(fit, target=target, target_se=se, weights=PEOPLE, random_seed=rng).summary()
            covered.append(((table["lower"] <= truth) & (truth <= table["upper"])).mean())
    honest, naive = np.reshape(covered, (-1, 2)).T
    assert abs(honest.mean() - 0.95) < 3 * honest.std() / np.sqrt(150)
    assert naive.mean() < 0.85


@pytest.mark.filterwarnings(FAR)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("target", [0.1, 0.85])
def test_clipped_proportions_are_what_an_optimiser_finds(method, target):
    p, w, mse = np.array([0.02, 0.3, 0.95, 0.5, 0.4, 0.9]), PEOPLE.to_numpy() / 2000, SDS**2 / 100
    cost = {"ratio": w / p, "difference": w, "mse": 0.01 / mse}[method]
    constraint = {"type": "eq", "fun": lambda x: w @ x - target}
    best = minimize(lambda x: cost @ (x - p) ** 2, p, bounds=[(0, 1)] * 6, constraints=constraint, tol=1e-15).x
    table = sae.benchmark(closed(p, mse, (0, 1)), target=target, weights=PEOPLE, method=method).summary()
    assert_allclose(table["estimate"], best, atol=1e-5)
    assert ((table["lower"] >= 0) & (table["lower"] < table["upper"]) & (table["upper"] <= 1)).all()


@pytest.mark.filterwarnings(FAR)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("target", "se"), [(0.03, None), (0.97, None), (0.03, 0.03)])
def test_draws_keep_their_bounds_and_a_census_keeps_its_value(method, target, se):
    draws = np.random.default_rng(0).beta(0.5, 0.5, (500, 6))
    draws[:, 0] = 0.5
    options = {"weights": PEOPLE, "method": method, "target_se": se, "random_seed": 0}
    adjusted = samples(sae.benchmark(held(draws, LABELS, (0, 1)), target=target, **options))
    means = adjusted @ PEOPLE.to_numpy() / 2000
    assert_allclose(means.mean() if se else means, target, rtol=0, atol=1e-10)
    assert 0 <= adjusted.min() <= adjusted.max() <= 1
    assert (adjusted[:, 0] == 0.5).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-9, 1e9, -1])
def test_units_do_not_matter(method, scale):
    plain = sae.benchmark(closed(MEANS, SDS**2), target=12, weights=PEOPLE / 2000, method=method)
    other = closed(MEANS * scale, (SDS * scale) ** 2)
    other = sae.benchmark(other, target=12 * scale, weights=PEOPLE * 1e6, method=method)
    assert_allclose(estimates(other) / scale, estimates(plain), rtol=1e-12)


@pytest.mark.parametrize(
    ("estimate", "mse", "target", "message"),
    [
        ([0.2] * 6, [0.01] * 6, 20, "target 20 cannot be met: the areas can give only 0 to 1"),
        ([0.2] * 6, [0.01] * 4 + [0, 0], 0.9, "only 0.12 to 0.52"),
        ([0.2] * 6, [0] * 6, 0.3, "known exactly, and they give 0.2"),
        ([0.2] + [0] * 5, [0.01] * 6, 0.3, "cannot move areas that are at 0"),
    ],
)
def test_targets_that_cannot_be_met(estimate, mse, target, message):
    with pytest.raises(sae.DataError, match=message):
        sae.benchmark(closed(estimate, mse, (0, 1)), target=target, weights=PEOPLE, kind="mean")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": 24000}, 'looks like a total.*kind="total"'),
        ({"target": -12}, "reverse the sign"),
        ({"target": np.nan}, "finite number"),
        ({"by": REGION}, "must be a Series indexed by group"),
        ({"by": REGION, "target": {"N": 12}}, "Only in the result: 'S'"),
        ({"target": {"N": 12}}, "give by="),
        ({"weights": PEOPLE.to_numpy()}, "Series indexed by label"),
        ({"weights": PEOPLE.reset_index(drop=True)}, "lacks some labels"),
        ({"weights": -PEOPLE}, "negative"),
        ({"weights": 0}, "all 0"),
        ({"method": "raking"}, "not known"),
        ({"target_se": -1}, "target_se"),
    ],
)
def test_bad_input(result, options, message):
    with pytest.raises(sae.DataError, match=message):
        sae.benchmark(result, **{"target": 12, "weights": PEOPLE, **options})


def test_a_ratio_refuses_mixed_signs():
    with pytest.raises(sae.DataError, match="one sign.*'c'"):
        sae.benchmark(closed(MEANS - 9.5, SDS**2), target=2, weights=PEOPLE)


def test_a_target_in_the_wrong_units_is_flagged(result):
    with pytest.warns(sae.EstimateWarning, match="Check its units"):
        adjusted = sae.benchmark(result, target=12, weights=PEOPLE, kind="total")
    assert "is far from" in repr(adjusted)


def test_weight_on_areas_that_the_result_lacks_is_flagged(result):
    with pytest.warns(sae.DataWarning, match="the result lacks: 'z'"):
        adjusted = sae.benchmark(result, target=12, weights={"y": 0, "z": 5, **PEOPLE})
    assert_allclose(estimates(adjusted), estimates(sae.benchmark(result, target=12, weights=PEOPLE)))


def test_aggregate_uses_the_joint_draws():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(2000, 600)) + rng.normal(size=(2000, 1))  # More than one block.
    region, weights = pd.Series(rng.integers(0, 7, 600)), pd.Series(rng.uniform(size=600))
    regions = sae.aggregate(held(draws), by=region.iloc[::-1], weights=weights.rename(index=str))
    for name, rows in region.groupby(region).groups.items():
        expected = np.average(draws[:, rows], axis=1, weights=weights[rows])
        assert_allclose(regions.draws.sel(area=name)[0], expected, atol=1e-12)


def test_a_region_has_a_direct_estimate_only_if_all_its_areas_do(fit):
    table = sae.aggregate(fit, by=REGION, weights=PEOPLE).summary()
    parts = np.array([400 * 13, 50 * 16, 900 * 12]) / 1350
    assert table.loc["N", ["direct", "direct_se"]].tolist() == pytest.approx([parts.sum(), np.linalg.norm(parts) / 10])
    assert np.isnan(table.loc["S", "direct"])


def test_totals_multiply_everything(result):
    scaled = ["estimate", "se", "lower", "upper", "direct", "direct_se"]
    counted = sae.totals(result, PEOPLE.iloc[::-1])
    assert_allclose(counted.summary(0.8)[scaled], result.summary(0.8)[scaled].mul(PEOPLE, axis=0))
    assert_allclose(values(counted), values(result) * PEOPLE.to_numpy())
    assert estimates(sae.benchmark(counted, target=24000, weights=1, kind="total")).sum() == pytest.approx(24000)
    with pytest.raises(sae.DataError, match="totals already"):
        sae.totals(counted, PEOPLE)
    with pytest.raises(sae.DataError, match="Give size="):
        sae.totals(result)


def test_known_sizes_pass_to_regions_only_when_they_were_the_weights(fit):
    sized = replace(fit, _areas=replace(fit._areas, size=PEOPLE.to_numpy()))
    regions = sae.totals(sae.aggregate(sized, by=REGION, weights=PEOPLE / 7)).summary()["estimate"]
    assert_allclose(regions, sae.totals(sized).summary()["estimate"].groupby(REGION).sum()[regions.index])
    with pytest.raises(sae.DataError, match="Give size="):
        sae.totals(sae.aggregate(sized, by=REGION, weights=1))


def test_counts_are_not_averaged_or_pushed_past_their_sizes():
    counts = sae.totals(held([[0.1] * 6, [0.9] * 6], LABELS, (0, 1)), PEOPLE)
    with pytest.raises(sae.DataError, match="above its area's size"):
        sae.benchmark(counts, target=1900, weights=1, kind="total")
    with pytest.raises(sae.DataError, match="these are totals"):
        sae.aggregate(counts, weights=1)


@pytest.mark.parametrize("method", METHODS)
def test_a_fitted_model_of_proportions_with_a_census_and_an_unsampled_area(method):
    states = sae.datasets.load("nhis").set_index("state")
    states.loc["Alaska", "se"], states.loc["Ohio", ["direct", "se"]] = 0, np.nan
    options = {"area": "state", "se": "se", "transform": "arcsine", "zero_variance": "exact"}
    model = sae.FayHerriot("direct ~ arcsine_synthetic", states, **options)
    weights = pd.Series(np.arange(1.0, 52), states.index)
    fit = model.fit(method="exact", draws=100, random_seed=0)
    for result in (fit, model.eblup(), sae.ensemble.constrained_bayes(fit), sae.ensemble.triple_goal(fit)):
        table = sae.benchmark(result, target=0.8, weights=weights, method=method).summary()
        assert np.average(table["estimate"], weights=weights) == pytest.approx(0.8, abs=1e-10)
        assert table.loc["Alaska", ["estimate", "se"]].tolist() == pytest.approx([0.699, 0], abs=1e-12)
        assert table["upper"].max() <= 1


def test_totals_use_the_sizes_that_the_model_was_given():
    counties = sae.datasets.load("corn_counties")
    options = {"area": "county", "population": counties, "size": "segments"}
    model = sae.NestedError("corn ~ corn_pixels", sae.datasets.load("corn"), **options)
    for result in (model.fit(method="exact", random_seed=0), model.eblup()):
        assert_allclose(estimates(sae.totals(result)), estimates(result) * counties["segments"])
