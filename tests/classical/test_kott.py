import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from posteriors import estimates
from scipy import stats
from scipy.optimize import minimize

import bayes_sae as sae

TABLE = pd.DataFrame(
    {
        "area": list("abcdefg"),
        "z": [0.05, 0.10, 0.22, 0.30, 0.16, 0.45, 0.12],
        "n": [20, 12.5, 40, 10, 60, 25, 8],
        "w": [100, 250, 400, 90, 800, 300, 50],
        "c": [0.10, 0.08, 0.15, 0.30, 0.20, 0.25, 0.10],
    }
)
z, n, w, c = (TABLE[name].to_numpy() for name in "znwc")


def kott(table=TABLE, **options):
    return sae.classical.kott(table, "z", area="area", n_eff="n", weights="w", **options)


def between(result):
    return result.parameters().loc["sigma_v", "estimate"] ** 2


def test_the_moment_estimate_and_its_floor():
    dispersion = (z @ z - z.sum() ** 2 / 7) / 6
    assert between(kott(floor=0)) == pytest.approx(dispersion - np.mean(z * (1 - z) / n))
    assert not kott(floor=0).info["floored"]
    noisy = kott(TABLE.assign(n=n / 4))
    assert between(noisy) == pytest.approx(dispersion / 2)
    assert noisy.info["floored"]


@pytest.mark.parametrize("covariate", [None, "c"])
def test_the_iteration_ends_where_the_variances_fit_the_estimates(covariate):
    result, scale = kott(covariate=covariate, constraint=None), c if covariate else np.ones(7)
    rate, model = estimates(result), between(result) * scale**2
    sampling = rate * (1 - rate) / n
    gamma = sampling / (model + sampling)
    assert_allclose(rate, (1 - gamma) * z + gamma * scale * (w @ z) / (w @ scale), rtol=1e-10)
    assert_allclose(result.details()["mse_area"], sampling * model / (model + sampling), rtol=1e-10)


@pytest.mark.parametrize("covariate", [None, "c"])
def test_least_weighted_mse_is_what_an_optimiser_finds(covariate):
    free = kott(covariate=covariate, constraint=None)
    sampling, synthetic = free.details()[["sampling_variance", "synthetic"]].to_numpy().T
    model = between(free) * (c**2 if covariate else 1)
    best = minimize(
        lambda g: w @ ((1 - g) ** 2 * sampling + g**2 * model),
        np.full(7, 0.5),
        bounds=[(0, 1)] * 7,
        constraints={"type": "eq", "fun": lambda g: w @ (g * (synthetic - z))},
        tol=1e-14,
    ).x
    result = kott(covariate=covariate)
    rate = estimates(result)
    assert_allclose(1 - result.details()["shrinkage"], best, atol=1e-5)
    assert_allclose(result.details()["mse_area"], (1 - best) ** 2 * rate * (1 - rate) / n + best**2 * model, rtol=1e-4)


def test_the_ratio_constraint_is_one_factor():
    free = estimates(kott(constraint=None))
    assert_allclose(estimates(kott(constraint="ratio")), free * (w @ z) / (w @ free))


def test_the_limits_solve_wilsons_equation_at_students_quantile():
    result = kott(covariate="c")
    table, details = result.summary(0.9), result.details()
    from_between = (1 - details["shrinkage"]) ** 2 * c**2 * between(result)
    t = stats.t.ppf(0.95, 6 * ((details["mse_area"] + details["mse_coefficients"]) / from_between) ** 2)
    rate = table["estimate"]
    for limit in (table["lower"], table["upper"]):
        assert_allclose(abs(rate - limit) / np.sqrt(table["mse"] * limit * (1 - limit) / (rate * (1 - rate))), t, 1e-6)


def test_the_mse_at_fixed_weights_is_that_of_whole_matrices():
    result = kott(covariate="c")
    details = result.details()
    gamma, sampling = 1 - details["shrinkage"].to_numpy(), details["sampling_variance"].to_numpy()
    on_direct = np.diag(1 - gamma) + np.outer(gamma * c, w / (w @ c))
    exact = on_direct**2 @ sampling + (on_direct - np.eye(7)) ** 2 @ (c**2 * between(result))
    assert_allclose(details["mse_area"] + details["mse_coefficients"], exact)
    assert_allclose(details.filter(like="mse_").sum(axis=1), result.summary()["mse"])


@pytest.mark.parametrize("floor", [0, 1])
def test_the_term_for_estimating_the_area_variance(floor):
    result = kott(TABLE.assign(n=10 * n), covariate="c", floor=floor, constraint=None)
    a, d = between(result), result.details()["sampling_variance"] / c**2
    assert result.info["floored"] == bool(floor)
    of_a = 2 * (a**2 if floor else np.mean((a + d) ** 2)) / 6
    assert_allclose(result.details()["mse_variances"], 2 * c**2 * d**2 / (a + d) ** 3 * of_a)


@pytest.mark.filterwarnings("ignore:The variance between areas")
@pytest.mark.parametrize("constraint", ["mse", "ratio"])
def test_the_books_balance_and_intervals_are_sound_on_awkward_tables(constraint):
    rng = np.random.default_rng(0)
    for _ in range(100):
        count = rng.integers(2, 12)
        sizes = rng.integers(2, 40, count)
        rate = rng.binomial(sizes, rng.beta(*rng.choice([0.1, 1, 5], 2), count)) / sizes
        table = pd.DataFrame({"area": range(count), "z": rate, "n": sizes})
        table = table.assign(w=rng.lognormal(0, 2, count), c=rng.uniform(0.05, 1, count))
        got = kott(table, covariate=rng.choice(["c", None]), constraint=constraint).summary()
        assert np.average(got["estimate"].to_numpy() - rate, weights=table["w"]) == pytest.approx(0, abs=1e-10)
        assert ((got["lower"] >= 0) & (got["lower"] < got["upper"]) & (got["upper"] <= 1) & (got["se"] > 0)).all()


def test_an_area_with_no_events_keeps_a_variance():
    table = TABLE.assign(z=np.where(n == 60, 0, z))
    result = kott(table, constraint=None)
    assert 60 * between(result) > np.average(table["z"], weights=w)  # So that 0 attracts the plain iteration.
    row = result.summary().loc["e"]
    assert row["estimate"] > 0.001
    assert row["upper"] > 1 - 0.05 ** (1 / 60)  # The exact one-sided limit for no events in 60.


def test_units_and_row_order_do_not_matter():
    other = TABLE.assign(w=w * 1e6, c=c * 100).iloc[::-1]
    pd.testing.assert_frame_equal(kott(other, covariate="c").summary().iloc[::-1], kott(covariate="c").summary())


def test_an_unsampled_area_gets_the_synthetic_rate():
    result = kott(pd.concat([TABLE, pd.DataFrame({"area": ["new"], "c": [0.2]})]), covariate="c")
    row = result.summary().loc["new"]
    rate, mse = 0.2 * (w @ z) / (w @ c), 0.04 * (between(result) + result.parameters().loc["c", "se"] ** 2)
    assert (row["estimate"], row["mse"]) == pytest.approx((rate, mse))
    size = rate * (1 - rate) / mse - 1
    below, above = stats.beta.cdf(row[["lower", "upper"]].astype(float), rate * size, (1 - rate) * size)
    assert_allclose([below, 1 - above], stats.norm.sf(stats.t.ppf(0.975, 6)))
    assert_allclose(estimates(result)[:-1], estimates(kott(covariate="c")))


def test_no_events_anywhere():
    with pytest.warns(sae.EstimateWarning, match="estimated at 0"):
        table = kott(TABLE.assign(z=0.0)).summary()
    assert (table["estimate"] == 0).all()
    assert table["upper"].between(3 / n.sum(), 0.1).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"z": 100 * z}, "Divide percentages by 100"),
        ({"c": c * (n != 8)}, "'c' is missing, 0 or negative in areas 'g'"),
        ({"w": -w}, "'w' is missing, 0 or negative"),
        ({"n": 1}, "cannot be told apart"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(sae.DataError, match=message):
        kott(TABLE.assign(**change), covariate="c")
