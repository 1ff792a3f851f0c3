"""The best predictor on the original scale, and a nested-error fit whose area variance is held."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import reference
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import expit
from simulated import records

import bayes_sae as sae
from bayes_sae.cli import main

BACK = {"log": np.exp, "logit": expit, "arcsine": lambda t: np.sin(np.clip(t, 0, np.pi / 2)) ** 2}


def rates(transform):
    """Small rates, of which the first is unsampled and the second a census."""
    p = [np.nan, 0.2, 0.01, 0.03, 0.05, 0.1, 0.3, 0.5, 0.02]
    table = {"area": range(9), "p": p, "se": [np.nan, 0, 0.02, 0.03, 0.02, 0.08, 0.1, 0.1, 0.01]}
    return sae.FayHerriot("p ~ 1", table, area="area", se="se", transform=transform, zero_variance="exact")


@pytest.mark.parametrize("transform", BACK)
@pytest.mark.filterwarnings("ignore:transform=.* is likely to bias")
def test_the_best_predictor_is_the_conditional_mean(transform):
    median, mean = (rates(transform).eblup(mse="naive", back_transform=how) for how in ("median", "mean"))
    for area, row in median.details().iloc[[0, 2, 7]].iterrows():
        given = stats.norm(row["linear_estimate"], np.sqrt(row["linear_mse"]))
        grid = given.mean() + given.std() * np.linspace(-12, 12, 20_001)
        values, weights = BACK[transform](grid), given.pdf(grid)
        expected = np.average(values, weights=weights), np.cov(values, aweights=weights, ddof=0)
        np.testing.assert_allclose(mean.summary().loc[area, ["estimate", "mse"]].astype(float), expected, rtol=5e-4)
    assert mean.summary().loc[1, ["estimate", "se"]].tolist() == [0.2, 0]
    assert mean.details().loc[0, "synthetic"] == pytest.approx(mean.summary().loc[0, "estimate"])
    pd.testing.assert_frame_equal(mean.summary()[["lower", "upper"]], median.summary()[["lower", "upper"]])


@pytest.mark.filterwarnings("ignore:transform=.* is likely to bias")
def test_the_best_predictor_is_unbiased_where_the_median_is_not():
    rng, variance, rows = np.random.default_rng(0), np.geomspace(0.05, 1, 300), []
    for _ in range(60):
        truth = rng.lognormal(2, 0.6, 300)
        y = truth * rng.lognormal(0, np.sqrt(variance))
        table = {"area": range(300), "y": y, "variance": variance * y**2}
        model = sae.FayHerriot("y ~ 1", table, area="area", variance="variance", transform="log")
        mean, median = model.eblup(back_transform="mean").summary(), model.eblup().summary()
        error = mean["estimate"] - truth
        rows.append([error.mean(), np.mean(mean["mse"] - error**2), np.mean(median["estimate"] - truth)])
    bias, mse_gap, median_bias = np.mean(rows, axis=0) / stats.sem(rows)
    assert abs(bias) < 3.5 and abs(mse_gap) < 3.5 and median_bias < -10


@pytest.mark.filterwarnings("ignore::bayes_sae.EstimateWarning")
def test_a_negative_mse_stays_negative():
    table = reference("weak_signal").eval("y = exp(direct / 10)").eval("variance = variance * y ** 2 / 100")
    model = sae.FayHerriot("y ~ x", table, area="area", variance="variance", transform="log")
    assert (model.eblup("moments", mse="jackknife", back_transform="mean").summary()["mse"] < 0).all()


@pytest.mark.filterwarnings("ignore:transform=.* is likely to bias")
def test_back_transform_changes_nothing_without_a_transform():
    pd.testing.assert_frame_equal(rates(None).eblup(back_transform="mean").summary(), rates(None).eblup().summary())
    with pytest.raises(sae.DataError, match="back_transform='best' is not known"):
        rates("log").eblup(back_transform="best")


@pytest.mark.filterwarnings("ignore:With weight_scaling='overall'")
def test_no_area_variance_gives_longfords_weighted_least_squares():
    sample, population = records(1)
    model = sae.NestedError("y ~ x", sample, area="area", population=population, weights="w", weight_scaling="overall")
    result, w = model.eblup(area_variance=0), sae.classical.normalised_weights(sample["w"])
    x, y = np.column_stack([np.ones(len(w)), sample["x"]]), sample["y"].to_numpy()
    inverse = np.linalg.inv(x.T * w @ x)
    beta = inverse @ (x.T * w @ y)
    within, means = w @ (y - x @ beta) ** 2 / (w.sum() - 2), np.column_stack([np.ones(16), population["x"]])
    assert result.info["unit_variance"] == pytest.approx(within) and not result.info["boundary"]
    expected = means @ beta, within * np.diag(means @ inverse @ means.T)
    np.testing.assert_allclose(result.summary()[["estimate", "mse"]].T, expected)
    free, held = model.eblup("ml").info, model.eblup("ml", area_variance=0).info
    assert 2 * (free["log_likelihood"] - held["log_likelihood"]) == pytest.approx(free["likelihood_ratio"])
    assert (free["n_parameters"], held["n_parameters"]) == (4, 3)


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("between", [0.1, 30.0])
def test_a_held_area_variance_leaves_the_best_unit_variance(method, between):
    sample, population = records(2)
    x, y = np.column_stack([np.ones(len(sample)), sample["x"]]), sample["y"].to_numpy()

    def deviance(within):
        inverse = np.linalg.inv(within * np.eye(len(y)) + between * np.equal.outer(*[sample["area"].to_numpy()] * 2))
        residual = y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
        restriction = np.linalg.slogdet(x.T @ inverse @ x)[1] if method == "reml" else 0
        return residual @ inverse @ residual - np.linalg.slogdet(inverse)[1] + restriction

    model = sae.NestedError("y ~ x", sample, area="area", population=population)
    info = model.eblup(method, area_variance=between, mse="jackknife").info
    best = minimize_scalar(deviance, bounds=(0.1, 20), options={"xatol": 1e-9}).x
    assert (info["area_variance"], info["unit_variance"]) == pytest.approx((between, best), rel=1e-6)


@pytest.mark.parametrize(
    ("method", "value", "message"), [("iwee", 0, "held with method 'reml' or 'ml'"), ("reml", -1, "at least 0")]
)
def test_a_variance_that_cannot_be_held(method, value, message):
    with pytest.raises(sae.DataError, match=message):
        sae.NestedError("y ~ x", records(1)[0], area="area").eblup(method, area_variance=value)


@pytest.mark.parametrize(
    ("name", "formula", "flags", "model", "options"),
    [
        (
            "milk",
            "direct ~ 1",
            "fay-herriot --area area --se se --transform log --back-transform mean",
            partial(sae.FayHerriot, area="area", se="se", transform="log"),
            {"back_transform": "mean"},
        ),
        (
            "corn",
            "corn ~ 1",
            "nested-error --area county --area-variance 50",
            partial(sae.NestedError, area="county"),
            {"area_variance": 50},
        ),
    ],
)
def test_the_options_have_flags(name, formula, flags, model, options, tmp_path):
    data, file, out = sae.datasets.load(name), tmp_path / "in.csv", tmp_path / "out.csv"
    data.to_csv(file, index=False)
    assert main(["fit", *flags.split(), str(file), "--formula", formula, "--method", "eblup", "--out", str(out)]) == 0
    expected = model(formula, data).eblup(**options).summary()
    np.testing.assert_allclose(pd.read_csv(out)["estimate"], expected["estimate"])
