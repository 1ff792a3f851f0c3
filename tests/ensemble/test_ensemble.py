import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from posteriors import estimates, foreign, held, samples
from scipy import stats
from scipy.optimize import minimize

import bayes_sae as sae
from bayes_sae import ensemble

MEANS, SDS = np.array([1.0, 3, 2, 5, 2.5]), np.array([1.0, 0.5, 2, 1.5, 0.2])
ERROR = 0.5 / np.sqrt(8000)  # The largest standard error of a probability from the fixture's draws.


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    return foreign(rng.normal(MEANS, SDS, (8000, 5)) + rng.normal(0, 1, (8000, 1)), "abcde")


def assert_expected_moments(result, draws):
    assert estimates(result).mean() == pytest.approx(draws.mean(), rel=1e-10)
    assert estimates(result).var() == pytest.approx(draws.var(axis=1).mean(), rel=1e-10)


def test_constrained_bayes_has_the_expected_mean_and_dispersion(fit):
    result, posterior = ensemble.constrained_bayes(fit), fit.summary(0.8)
    assert_expected_moments(result, samples(fit))
    table = result.summary(0.8)
    assert_allclose(table["se"] ** 2, ((samples(fit) - estimates(result)) ** 2).mean(axis=0), rtol=2e-4)
    assert_allclose(table["upper"], np.maximum(posterior["upper"], table["estimate"]))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).summary(0.8), table)


def test_constrained_bayes_is_louis_where_the_prior_is_known():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": range(12), "y": rng.normal(3, 2, 12), "se": rng.uniform(0.5, 2, 12)})
    shrinkage = (2 / (2 + table["se"] ** 2)).to_numpy()
    noise = np.linalg.qr(np.column_stack([np.ones(40), rng.normal(size=(40, 12))]))[0][:, 1:] * np.sqrt(40)
    draws = 3 + shrinkage * (table["y"].to_numpy() - 3) + noise * np.sqrt(2 * (1 - shrinkage))  # Exact moments.
    louis = sae.classical.louis(table, "y", area="area", se="se", mean=3, area_variance=2)
    assert_allclose(estimates(ensemble.constrained_bayes(held(draws))), estimates(louis), rtol=1e-10)


def test_bounded_constrained_bayes_is_the_nearest_set_with_both_moments():
    draws = np.random.default_rng(0).beta([0.1, 0.2, 1, 2, 2, 3], [4, 4, 2, 2, 1.5, 2], (2000, 6))
    assert estimates(ensemble.constrained_bayes(held(draws))).min() < 0
    result, means = ensemble.constrained_bayes(held(draws, bounds=(0, 1))), draws.mean(axis=0)
    assert_expected_moments(result, draws)
    moments = {"type": "eq", "fun": lambda x: [x.mean() - draws.mean(), x.var() - draws.var(axis=1).mean()]}
    best = minimize(lambda x: np.sum((x - means) ** 2), means, bounds=[(0, 1)] * 6, constraints=moments, tol=1e-14)
    assert_allclose(estimates(result), best.x, atol=1e-6)
    assert estimates(result).min() == 0


@pytest.mark.parametrize("estimator", [ensemble.constrained_bayes, ensemble.triple_goal])
def test_a_census_area_keeps_its_value(estimator, fit):
    draws = np.column_stack([samples(fit), np.full(8000, 0.1)])
    result = estimator(held(draws))
    assert result.summary().iloc[-1][["estimate", "se", "lower", "upper"]].tolist() == [0.1, 0, 0.1, 0.1]
    if estimator is ensemble.constrained_bayes:
        assert_expected_moments(result, draws)


def test_means_that_cannot_or_should_not_be_stretched_are_flagged():
    with pytest.warns(sae.EstimateWarning, match="No stretch"):
        assert_allclose(estimates(ensemble.constrained_bayes(held([[0, 1], [1, 0]]))), 0.5)
    with pytest.warns(sae.EstimateWarning, match="No stretch"):
        assert_allclose(estimates(ensemble.constrained_bayes(held([[0, 1], [0, 0]], bounds=(0, 1)))), [0, 0.5])
    with pytest.warns(sae.EstimateWarning, match="Monte Carlo error"):
        ensemble.constrained_bayes(held(np.random.default_rng(0).normal(size=(1000, 30))))


@pytest.mark.parametrize("estimator", [ensemble.constrained_bayes, ensemble.triple_goal])
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (-1, 1e9)])
def test_units_and_order_do_not_matter(estimator, scale, offset, fit):
    other = held(samples(fit)[:, ::-1] * scale + offset)
    assert_allclose((estimates(estimator(other))[::-1] - offset) / scale, estimates(estimator(fit)), atol=1e-5)


def test_triple_goal_takes_the_mixtures_quantiles_in_order_of_expected_rank(fit):
    values = estimates(ensemble.triple_goal(fit))
    expected_rank = stats.norm.cdf((MEANS[:, None] - MEANS) / np.hypot(SDS[:, None], SDS)).sum(axis=1)
    levels = stats.norm.cdf(values[:, None], MEANS, np.hypot(SDS, 1)).mean(axis=1)
    assert_allclose(levels, (stats.rankdata(expected_rank) - 0.5) / 5, atol=4 * ERROR)


def test_triple_goal_treats_tied_areas_alike(fit):
    values = estimates(ensemble.triple_goal(held(samples(fit)[:, [0, 1, 1, 3]])))
    assert values[0] < values[1] == values[2] < values[3]


def test_expected_ranks_are_sums_of_pairwise_probabilities(fit):
    expected = 0.5 + stats.norm.cdf((MEANS[:, None] - MEANS) / np.hypot(SDS[:, None], SDS)).sum(axis=1)
    table = ensemble.ranks(fit)
    assert list(table.index) == list("abcde")
    assert_allclose(table["rank"], expected, atol=4 * 4 * ERROR)


@pytest.mark.parametrize("prob", [0.5, 0.8, 0.95])
def test_rank_intervals_with_ties(prob):
    draws = np.random.default_rng(0).poisson(np.arange(1, 21), (401, 20))
    places = pd.DataFrame(draws).rank(axis=1).to_numpy()
    table = ensemble.ranks(held(draws), prob=prob)
    assert_allclose(table["rank"], places.mean(axis=0))
    limits = np.quantile(places, [(1 - prob) / 2, (1 + prob) / 2], axis=0, method="inverted_cdf")
    assert_allclose(table[["lower", "upper"]], limits.T)


def test_ranks_of_every_us_county_fit_in_memory():
    tracemalloc.start()
    try:
        fit = held(np.random.default_rng(0).normal(np.linspace(0, 9, 3143), 1, (4000, 3143)))
        table = ensemble.ranks(fit)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.5e9
    assert table["rank"].mean() == pytest.approx(1572)


def test_top_shares_a_tied_place():
    fit = held([[3, 2, 2, 1], [0, 5, 4, 1]])
    assert ensemble.top(fit, 2).tolist() == [0.5, 0.75, 0.75, 0]
    assert ensemble.top(fit, largest=False).tolist() == [0.5, 0, 0, 0.5]
    assert ensemble.top(fit, 4).tolist() == [1] * 4


def test_spread_of_standard_normals():
    table = ensemble.spread(held(np.random.default_rng(0).normal(size=(8000, 5))), percentiles=[50, 100])
    assert list(table.index) == ["range", "minimum", "maximum", "sd", "p50", "p100"]
    expected = [2.326, -1.163, 1.163, 0.940, 0, 1.163]  # The control-chart constants d2 and c4 for 5.
    assert (abs(table["estimate"] - expected) < 4 * table["se"] / np.sqrt(8000)).all()
    limits = stats.studentized_range.cdf(table.loc["range", ["lower", "upper"]].to_numpy(), 5, np.inf)
    assert_allclose(limits, [0.025, 0.975], atol=4 * np.sqrt(0.025 * 0.975 / 8000))


def test_exceedance(fit):
    assert_allclose(ensemble.exceedance(fit, 2), stats.norm.sf(2, MEANS, np.hypot(SDS, 1)), atol=4 * ERROR)
    assert_allclose(ensemble.exceedance(fit, pd.Series(MEANS, list("abcde")).iloc[::-1]), 0.5, atol=4 * ERROR)


def test_a_contrast_cancels_the_shared_error(fit):
    table = ensemble.contrast(fit, ["b", "a", "e"], "e")
    assert list(table.index) == [("b", "e"), ("a", "e"), ("e", "e")]
    se = np.hypot([0.5, 1], 0.2)
    assert_allclose(table["se"], [*se, 0], rtol=4 / np.sqrt(16000))
    assert_allclose(table["probability"], [*stats.norm.cdf([0.5, -1.5] / se), 0], atol=4 * ERROR)


def test_a_ratio_of_areas_in_different_blocks():
    draws = np.random.default_rng(0).lognormal(size=(2000, 600))
    row = ensemble.contrast(held(draws), "599", 3.0, ratio=True, prob=0.5).iloc[0]
    ratio = draws[:, 599] / draws[:, 3]
    assert_allclose(row[["estimate", "lower", "upper"]], [ratio.mean(), *np.quantile(ratio, [0.25, 0.75])])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: ensemble.ranks(ensemble.triple_goal(fit)), "needs a posterior, not Estimates"),
        (lambda fit: ensemble.constrained_bayes(held([[1], [2]])), "only one"),
        (lambda fit: ensemble.ranks(fit, prob=95), "between 0 and 1"),
        (lambda fit: ensemble.top(fit, 6), "only 5 areas"),
        (lambda fit: ensemble.spread(fit, percentiles=[0.1, 0.9]), "Multiply by 100"),
        (lambda fit: ensemble.exceedance(held([[0.1], [0.2]], bounds=(0, 1)), 20), "not a percentage"),
        (lambda fit: ensemble.exceedance(fit, np.nan), "finite number"),
        (lambda fit: ensemble.contrast(fit, "a", "z"), "unknown areas: 'z'"),
        (lambda fit: ensemble.contrast(fit, ["a", "b"], ["a", "b", "c"]), "equally many"),
        (lambda fit: ensemble.contrast(fit, "d", "a", ratio=True), "at or below 0 in areas 'a'"),
    ],
)
def test_bad_input(call, message, fit):
    with pytest.raises(sae.DataError, match=message):
        call(fit)


def test_the_range_is_unbiased_where_the_two_variances_are_equal():
    rng, ranges = np.random.default_rng(0), []
    for _ in range(150):
        truth = rng.normal(size=50)
        table = pd.DataFrame({"area": range(50), "y": rng.normal(truth), "se": 1.0})
        fit = sae.FayHerriot("y ~ 1", table, area="area", se="se").fit(method="exact", draws=100, random_seed=rng)
        ranges.append(
            [np.ptp(x) for x in (truth, table["y"], estimates(fit), estimates(ensemble.constrained_bayes(fit)))]
        )
    true, direct, means, constrained = np.mean(ranges, axis=0)
    assert direct > 1.3 * true
    assert means < 0.8 * true
    assert constrained == pytest.approx(true, rel=0.05)


def test_constrained_bayes_of_a_fitted_model_is_louis_at_its_shrinkage():
    # With equal variances and a flat prior on the mean, Louis's formula is linear in the unknown shrinkage.
    table = pd.DataFrame({"area": range(400), "y": np.random.default_rng(0).normal(7, np.sqrt(2), 400), "se": 1.0})
    fit = sae.FayHerriot("y ~ 1", table, area="area", se="se", priors="flat").fit(method="exact", random_seed=0)
    shrinkage = np.polyfit(table["y"], estimates(fit), 1)[0]
    prior = {"mean": table["y"].mean(), "area_variance": shrinkage / (1 - shrinkage)}
    louis, result = sae.classical.louis(table, "y", area="area", se="se", **prior), ensemble.constrained_bayes(fit)
    # Doubt about the shrinkage, whose variance is near 2 (1 - shrinkage)² / 400, adds 0.2% to the stretch.
    assert result.info["stretch"] == pytest.approx(louis.info["stretch"], rel=0.005)
    assert_allclose(estimates(result), estimates(louis), atol=0.02)
