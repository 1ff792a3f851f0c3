"""`variance_model=`: against its textbook model, against sums over a grid, and on bad input."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_posterior, nuts, sample_pymc
from scipy import stats
from simulated import area_table

import bayes_sae as sae


def areas(seed=1, count=36, spread=0.5):
    rng, table = np.random.default_rng(seed), area_table(seed, count)
    n = np.resize([3, 4, 6, 10, 25], count)
    true = 8 / n * rng.lognormal(0, spread, count)
    y, variance = rng.normal(table["truth"], true**0.5), true * rng.chisquare(n - 1) / (n - 1)
    return table.assign(y=y, variance=variance, n=n, df=n - 1)


TABLE = areas()


def model(table=TABLE, **options):
    options = {"df": "df", "variance_model": "~ log(n)"} | options
    return sae.FayHerriot("y ~ x", table, area="area", variance="variance", **options)


@pytest.fixture(scope="module")
def fit():
    return nuts(model())


def test_agrees_with_its_textbook_model_and_its_full_hierarchy(fit):
    import estimated_variances

    columns = TABLE["y"], TABLE["variance"] ** 0.5, TABLE["df"], TABLE[["x"]], np.log(TABLE[["n"]])
    ours, textbook = fit._posterior.parameter_draws(), sample_pymc(estimated_variances.build(*map(np.asarray, columns)))
    for theirs in (textbook, sample_pymc(model().to_pymc())):
        assert_same_posterior(fit.draws, theirs["theta"])
        for name in ("sigma_v", "typical_variance", "sigma_log_variance"):
            assert_same_posterior(ours[name], theirs[name])
    assert_same_posterior(ours["variance_slope[log(n)]"], textbook["slopes"] / np.log(TABLE["n"]).std(ddof=0))


def test_an_areas_likelihood_is_a_sum_over_its_true_variance(fit):
    draw = fit.idata.posterior.isel(chain=0, draw=0)
    variance, n = np.geomspace(1e-3, 1e4, 4000)[:, None], np.log(TABLE["n"].to_numpy())
    centre = np.log(float(draw["typical_variance"])) + float(draw["variance_slope[log(n)]"]) * (n - n.mean())
    weights = stats.norm.pdf(np.log(variance), centre, float(draw["sigma_log_variance"]))
    weights *= stats.gamma.pdf(TABLE["variance"], TABLE["df"] / 2, scale=2 * variance / TABLE["df"].to_numpy())
    mean = float(draw["beta"][0]) + float(draw["beta"][1]) * TABLE["x"]
    density = stats.norm.pdf(TABLE["y"], mean, np.sqrt(float(draw["sigma_v"]) ** 2 + variance))
    expected = np.log(np.average(density, 0, weights))
    np.testing.assert_allclose(fit.idata.log_likelihood["direct"][0, 0], expected, atol=2e-3)


def test_units_row_order_and_an_unsampled_area_change_nothing(fit):
    table = pd.concat([TABLE, pd.DataFrame({"area": [36], "x": 0.0})]).sample(frac=1, random_state=0)
    other = nuts(model(table.assign(y=1e4 * table["y"], variance=1e8 * table["variance"])), 2)
    assert_same_posterior(fit.draws, other.draws.sel(area=range(36)) / 1e4)


def test_variances_that_follow_the_regression_exactly_need_no_tuning():
    found = nuts(model(areas(2, 100, spread=0))).parameters()
    assert found.loc["variance_slope[log(n)]", "lower"] < -1 < found.loc["variance_slope[log(n)]", "upper"]
    assert found.loc["sigma_log_variance", "upper"] < 0.4


@pytest.mark.filterwarnings("ignore:Areas .* sway the fit")
def test_a_saved_fit_has_its_tables_and_checks(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    copy = sae.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(copy.parameters(), fit.parameters())
    pd.testing.assert_frame_equal(sae.checks.areas(copy), sae.checks.areas(fit))
    assert sae.checks.p_values(copy, random_seed=1)["p_value"].dropna().between(0.01, 0.99).all()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"df": None}, "needs df="),
        (TABLE, {"variance_model": "variance ~ n"}, "with no response"),
        (TABLE, {"variance_model": "~ 0 + n"}, "needs its intercept"),
        (TABLE, {"variance_model": "~ (1|n)"}, "no group effects"),
        (TABLE, {"variance_model": "~ size"}, "no column 'size'"),
        (TABLE, {"variance_model": "~ n + df"}, "In variance_model"),
        (TABLE.assign(n=TABLE["n"].mask(TABLE["area"] == 3)), {}, "'n' is missing in areas 3"),
    ],
)
def test_bad_input_is_refused(table, options, message):
    with pytest.raises(sae.DataError, match=message):
        model(table, **options)
