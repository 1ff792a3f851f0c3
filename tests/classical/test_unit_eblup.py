"""The nested-error closed forms, against R, You, Rao and Kovacevic, and whole-matrix algebra."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import reference
from scipy import stats
from scipy.optimize import minimize
from simulated import records

import bayes_sae as sae

METHODS = ["reml", "ml", "moments", "igls", "iwee"]
TABLE_3 = {
    "corn": {
        "moments": (149.6, 139.7),
        "reml": (147.3, 139.9),
        "ml": (137.4, 120.9),
        "igls": (137.3, 121.1),
        "iwee": (139.4, 130.2),
    },
    "soybeans": {
        "moments": (195.2, 261.8),
        "reml": (190.4, 247.3),
        "ml": (177.0, 217.6),
        "igls": (177.0, 217.6),
        "iwee": (187.9, 207.2),
    },
}
TABLE_4 = {
    ("corn", "moments"): ([58.491, 0.316, -0.160], [27.122, 0.054, 0.062]),
    ("corn", "reml"): ([58.481, 0.316, -0.160], [26.933, 0.054, 0.061]),
    ("corn", "igls"): ([58.526, 0.316, -0.159], [25.939, 0.052, 0.059]),
    ("corn", "iwee"): ([58.492, 0.316, -0.160], [26.185, 0.052, 0.060]),
    ("soybeans", "moments"): ([-14.483, 0.005, 0.514], [31.396, 0.062, 0.072]),
    ("soybeans", "reml"): ([-14.388, 0.005, 0.514], [30.974, 0.061, 0.071]),
    ("soybeans", "igls"): ([-14.227, 0.004, 0.515], [29.805, 0.059, 0.068]),
    ("soybeans", "iwee"): ([-13.907, 0.003, 0.515], [30.588, 0.060, 0.070]),
}


def iowa(crop, weighted):
    corn, counties = sae.datasets.load("corn").query("not outlier"), sae.datasets.load("corn_counties")
    corn["w"] = corn["county"].map(counties.set_index("county")["segments"]) / corn.groupby("county")[crop].transform(
        "size"
    )
    formula = f"{crop} ~ corn_pixels + soybean_pixels"
    return sae.NestedError(
        formula, corn, area="county", population=counties, size="segments", weights="w" if weighted else None
    )


def model_of(sample, population, **options):
    return sae.NestedError("y ~ x", sample, area="area", population=population, **options)


def matrices(sample):
    same = np.equal.outer(*[sample["area"].to_numpy()] * 2) * 1.0
    return np.column_stack([np.ones(len(sample)), sample["x"]]), sample["y"].to_numpy(), same


@pytest.mark.parametrize("crop", TABLE_3)
@pytest.mark.parametrize("method", METHODS)
def test_table_3(crop, method):
    info = iowa(crop, True).eblup(method).info
    np.testing.assert_allclose([info["unit_variance"], info["area_variance"]], TABLE_3[crop][method], atol=0.3)


@pytest.mark.parametrize(("crop", "method"), TABLE_4)
def test_table_4(crop, method):
    ours, (estimates, errors) = iowa(crop, True).eblup(method, pseudo=True).parameters(), TABLE_4[crop, method]
    assert (np.abs(ours["estimate"][:3] - estimates) < [0.03, 0.001, 0.001]).all()
    # The paper's REML and IGLS variances stop a little short of the optimum, which moves the intercept's error.
    assert (np.abs(ours["se"][:3] - errors) < [0.002 if method in ("moments", "iwee") else 0.007, 0.001, 0.001]).all()


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_corn_matches_r_sae(method):
    ours, theirs = iowa("corn", False).eblup(method), reference("corn_nested_error")
    np.testing.assert_allclose(ours.summary()["estimate"], theirs[f"eblup_{method}"], rtol=1e-5)
    expected = theirs.loc[0, [f"var_v_{method}", f"var_e_{method}"]]
    np.testing.assert_allclose(ours.parameters()["estimate"][-2:] ** 2, expected, rtol=1e-5)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("scaling", ["area", "overall"])
def test_weighted_scoring_maximises_the_weighted_likelihood(method, scaling):
    sample, population = records(1)
    x, y, same = matrices(sample)
    w = sample["w"].to_numpy()
    w = w * (same @ w / (same @ w**2) if scaling == "area" else w.sum() / (w @ w))

    def deviance(between, within):
        covariance = np.diag(within / w) + between * same
        inverse = np.linalg.inv(covariance)
        residual = y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
        value = np.linalg.slogdet(covariance)[1] + (w.sum() - len(w)) * np.log(within) + residual @ inverse @ residual
        return value + (method == "reml") * np.linalg.slogdet(x.T @ inverse @ x)[1]

    best = minimize(
        lambda u: deviance(*np.exp(u)), [0, 0], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-12}
    )
    null = minimize(lambda u: deviance(0, np.exp(u[0])), [0])
    info = model_of(sample, population, weights="w", weight_scaling=scaling).eblup(method).info
    np.testing.assert_allclose([info["area_variance"], info["unit_variance"]], np.exp(best.x), rtol=1e-5)
    assert info["likelihood_ratio"] == pytest.approx(null.fun - best.fun, abs=1e-6)
    assert info["p_value"] == pytest.approx(stats.norm.sf(np.sqrt(null.fun - best.fun)), rel=1e-4)  # One-sided.


def test_iwee_is_a_fixed_point_of_the_papers_cycle():
    sample, population = records(2)
    result = model_of(sample, population, weights="w").eblup("iwee")
    x, y, same = matrices(sample)
    w, between, within = sample["w"].to_numpy(), result.info["area_variance"], result.info["unit_variance"]
    averaging = same * w / (same @ w)[:, None]
    spread = (averaging**2).sum(axis=1)
    gamma = between / (between + within * spread)
    z = w[:, None] * (x - gamma[:, None] * (averaging @ x))
    linear = np.linalg.solve(z.T @ x, z.T)
    residual = y - x @ linear @ y
    first = ~sample["area"].duplicated().to_numpy()
    effects = (gamma * (averaging @ residual))[first]
    assert w @ (residual - averaging @ residual) ** 2 / (w @ (1 - spread)) == pytest.approx(within)
    assert np.mean(effects**2 + between * (1 - gamma[first])) == pytest.approx(between)
    covariance = linear @ (within * np.eye(len(y)) + between * same) @ linear.T
    np.testing.assert_allclose(result.info["coefficient_covariance"], covariance)
    expected = np.column_stack([np.ones(16), population["x"]]) @ linear @ y + np.append(effects, 0)
    np.testing.assert_allclose(result.summary()["estimate"], expected)


def test_iwees_precision_is_that_of_its_quadratic_forms():
    """At fixed shrinkage both variances are quadratic in y, so whole matrices give their bias and covariance."""
    sample, population = records(2)
    sample["w"] *= np.exp(np.sin(sample["area"]) * 2)
    model = model_of(sample, population, weights="w")
    result, (x, _, same), w = model.eblup("iwee"), matrices(sample), sample["w"].to_numpy()
    between, within = truth = np.array([result.info["area_variance"], result.info["unit_variance"]])
    averaging, identity = same * w / (same @ w)[:, None], np.eye(len(w))
    spread, covariance = (averaging**2).sum(axis=1), within * identity + between * same
    of_within = (identity - averaging).T * w @ (identity - averaging) / (w @ (1 - spread))
    share = ~sample["area"].duplicated().to_numpy() / (between + within * spread) ** 2
    forms = [(averaging.T * share @ averaging - share @ spread * of_within) / share.sum(), of_within]
    of_variances = [[2 * np.trace(a @ covariance @ b @ covariance) for b in forms] for a in forms]
    stated = 2 * result.parameters()[-2:].eval("estimate * se")
    np.testing.assert_allclose(stated**2, np.diag(of_variances))

    gamma = between / (between + within * spread)
    z = w[:, None] * (x - gamma[:, None] * (averaging @ x))
    rest = identity - x @ np.linalg.solve(z.T @ x, z.T)
    bias = [np.trace(form @ rest @ covariance @ rest.T) for form in forms] - truth
    gradient = np.array([within, -between])
    third = spread**2 * (gradient @ of_variances @ gradient) / (between + within * spread) ** 3
    expected = 2 * third - (1 - gamma) ** 2 * bias[0] - gamma**2 * spread * bias[1]
    np.testing.assert_allclose(result.details()["mse_variances"][:-1], expected[share > 0])


def test_known_variance_mse_matches_whole_matrices_in_a_finite_population():
    sample, population = records(3, areas=6)
    result = model_of(sample, population, size="N").eblup()
    x, y, same = matrices(sample)
    between, within, size = result.info["area_variance"], result.info["unit_variance"], population["N"].to_numpy()
    inverse = np.linalg.inv(within * np.eye(len(y)) + between * same)
    shared = (population["area"].to_numpy()[:, None] == sample["area"].to_numpy()) * (between + within / size)[:, None]
    gap = np.column_stack([np.ones(7), population["x"]]) - shared @ inverse @ x
    g1 = between + within / size - np.diag(shared @ inverse @ shared.T)
    g2 = np.diag(gap @ np.linalg.solve(x.T @ inverse @ x, gap.T))
    np.testing.assert_allclose(result.details()[["mse_area", "mse_coefficients"]].T, [g1, g2])
    np.testing.assert_allclose(sae.totals(result).summary()["estimate"], size * result.summary()["estimate"])


@pytest.mark.filterwarnings("ignore:With weight_scaling='overall'")
@pytest.mark.parametrize("scaling", ["area", "overall"])
@pytest.mark.parametrize(("method", "pseudo"), [*product(METHODS, [None]), ("reml", True), ("moments", False)])
def test_jackknife_matches_real_refits(method, pseudo, scaling):
    sample, population = records(4, areas=9, sigma_v=3)
    sample["w"] *= 1 + sample["area"] / 4
    options = {"weights": "w", "weight_scaling": scaling}
    whole = model_of(sample, population, **options).eblup(method, mse="jackknife", pseudo=pseudo)
    n_eff = whole.details()["n_eff"].to_numpy()
    if scaling == "overall" and not whole.info["pseudo"]:
        n_eff = np.bincount(sample["area"], sae.classical.normalised_weights(sample["w"]), 10)
    means = (
        sample[["y", "x"]]
        .mul(sample["w"], axis=0)
        .groupby(sample["area"])
        .sum()
        .div(sample.groupby("area")["w"].sum(), axis=0)
    )
    y, x = means.reindex(range(10), fill_value=0).to_numpy().T

    def refit(kept):
        b0, b1, sigma_v, sigma_e = (
            model_of(kept, population, **options).eblup(method, mse="naive", pseudo=pseudo).parameters()["estimate"]
        )
        gamma = n_eff / (n_eff + (sigma_e / sigma_v) ** 2)
        return b0 + b1 * population["x"].to_numpy() + gamma * (y - b0 - b1 * x), sigma_v**2 * (1 - gamma)

    estimate, g1 = refit(sample)
    others = [refit(sample[sample["area"] != u]) for u in range(9)]
    mse = g1 + 8 / 9 * sum((theta - estimate) ** 2 - (g - g1) for theta, g in others)
    np.testing.assert_allclose(whole.summary()[["estimate", "mse"]].T, [estimate, mse], rtol=1e-6)
    np.testing.assert_allclose(whole.details()["mse_bias"], 8 / 9 * sum(g1 - g for _, g in others), rtol=1e-5)
    np.testing.assert_allclose(whole.details().filter(like="mse_").sum(axis=1), mse, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::bayes_sae.EstimateWarning")
@pytest.mark.parametrize("method", METHODS)
def test_reported_errors_match_those_over_repeated_samples(method):
    sample, population = records(5, areas=40)
    model, rng = (
        model_of(sample, population, size="N", weights="w" if method == "iwee" else None),
        np.random.default_rng(0),
    )
    source, gaps, errors, variances = model.eblup(method), [], [], []
    for _ in range(300):
        drawn, truth = model._simulate(source, rng)
        result = drawn.eblup(method)
        errors.append(np.mean((result.summary()["estimate"] - truth) ** 2))
        gaps.append(result.summary()["mse"].mean() - errors[-1])
        variances.append([result.info["area_variance"], result.info["unit_variance"]])
    assert abs(np.mean(gaps)) < 3.5 * np.std(gaps) / np.sqrt(300)
    bootstrap = model.eblup(method, mse="bootstrap", replicates=300, random_seed=1).summary()["mse"].mean()
    assert abs(bootstrap - np.mean(errors)) < 3.5 * np.std(errors) * np.sqrt(2 / 300)
    stated = 2 * source.parameters()[-2:].eval("estimate * se")
    assert (np.abs(np.std(variances, axis=0) / stated - 1) < 4 / np.sqrt(2 * 300)).all()


@pytest.mark.parametrize("method", METHODS)
def test_an_area_variance_of_0_is_flagged(method):
    sample, population = records(1)
    sample["y"] -= sample.groupby("area")["y"].transform("mean")
    with pytest.warns(sae.EstimateWarning, match=r"variance between areas is 0.*fit\(\)"):
        result = sae.NestedError("y ~ 1", sample, area="area").eblup(method, mse="naive")
    assert result.info["boundary"] and result.info["converged"]


@pytest.mark.filterwarnings("ignore::bayes_sae.EstimateWarning")
def test_every_iteration_converges_on_small_samples():
    for seed in range(60):
        sample, population = records(seed, areas=4 + seed % 5, most=4, sigma_v=seed % 3)
        model = model_of(sample, population, weights="w")
        assert all(model.eblup(method).info["converged"] for method in METHODS)


@pytest.mark.filterwarnings("ignore::bayes_sae.EstimateWarning")
def test_longfords_variance_5_by_simulation():
    """Coefficients from one survey, and the covariate means of an unsampled area from another."""
    sample, _ = records(6, areas=30)
    x, _, same = matrices(sample)
    rng, predictions, stated = np.random.default_rng(0), [], []
    for _ in range(400):
        y = 10 + 2 * sample["x"] + rng.normal(size=30)[sample["area"]] * 2 + 6 * rng.normal(size=len(sample))
        second = pd.DataFrame({"area": np.repeat(np.arange(31), 12), "x": rng.normal(3, 1.5, 372), "w": 1.0})
        result = model_of(sample.assign(y=y), second, population_weights="w").eblup()
        predictions.append(result.summary()["estimate"][30])
        stated.append(result.details().loc[30, ["mse_coefficients", "mse_covariates", "mse_interaction"]].sum())
    of_beta = np.linalg.inv(x.T @ np.linalg.solve(36 * np.eye(len(x)) + 4 * same, x))
    parts = sae.classical.prediction_variance(
        [1, 3], [10, 2], x_covariance=np.diag([0, 1.5**2 / 12]), beta_covariance=of_beta
    )
    error = np.sqrt(2 / 400)
    assert abs(np.var(predictions) / parts["total"] - 1) < 3 * error
    assert np.var(predictions) / parts["coefficients"] - 1 > 3 * error  # Ignoring the second survey's error would show.
    assert abs(np.mean(stated) / parts["total"] - 1) < error


def test_longfords_variances_6_and_7_with_correlated_estimates():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(4, 4))
    root[2:] += 2 * root[:2]  # So that the bias is large enough to see.
    joint, beta, x = root @ root.T, np.array([1.0, -2.0]), np.array([0.5, 3.0])
    draws = rng.multivariate_normal([*beta, *x], joint, 400_000)
    products = (draws[:, :2] * draws[:, 2:]).sum(axis=1)
    parts = sae.classical.prediction_variance(
        x,
        beta,
        beta_covariance=joint[:2, :2],
        x_covariance=joint[2:, 2:],
        cross_covariance=joint[:2, 2:],
        area_variance=3,
    )
    squares = (products - products.mean()) ** 2
    assert abs(parts["total"] - 3 - parts["bias"] - squares.mean()) < 4 * stats.sem(squares)
    covariances = {"beta_covariance": joint[:2, :2], "x_covariance": joint[2:, 2:], "cross_covariance": joint[:2, 2:]}
    for effect in (0, -2):
        squares = (products - x @ beta - effect) ** 2
        parts = sae.classical.prediction_variance(x, beta, area_effect=effect, **covariances)
        assert abs(parts["total"] - squares.mean()) < 4 * stats.sem(squares) < parts["bias"]


def test_the_summary_of_the_weights():
    summary = sae.classical.weight_summary([0, 1, 1, 2, 4])
    assert summary.to_dict() == pytest.approx(
        {"n": 4, "n_eff": 64 / 22, "relative_variance": 2 / 4, "largest_over_smallest": 4}
    )


def test_normalised_weights():
    weights = np.random.default_rng(0).lognormal(size=50)
    scaled = sae.classical.normalised_weights(1e7 * weights)
    assert scaled.sum() == pytest.approx(scaled @ scaled)
    assert sae.classical.effective_sample_size(weights) == pytest.approx(50 / (1 + weights.var() / weights.mean() ** 2))
    with pytest.raises(sae.DataError, match="none negative"):
        sae.classical.normalised_weights([1, -1])


@pytest.mark.parametrize("method", ["reml", "igls", "iwee"])
def test_an_iteration_that_runs_out_of_steps_is_flagged(method, monkeypatch):
    monkeypatch.setattr("bayes_sae.classical.unit_level._components._ITERATIONS", 1)
    with pytest.warns(sae.ConvergenceWarning, match=r"did not converge.*fit\(\)"):
        result = model_of(*records(1), weights="w").eblup(method)
    assert not result.info["converged"] and result.summary()["se"].notna().all()
