"""The Fay-Herriot posterior: quadrature against R and brute force, then NUTS and the textbook model against both."""

import tracemalloc

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from helpers import assert_same_posterior, nuts, parameter_draws, reference, sample_pymc
from scipy import stats
from scipy.special import expit, logit
from simulated import area_table

import bayes_sae as sae
from bayes_sae.hierarchical.nuts import _density


def milk_model(**options):
    return sae.FayHerriot("direct ~ C(major_area)", sae.datasets.load("milk"), area="area", se="se", **options)


def model_of(table, formula="y ~ x", **options):
    return sae.FayHerriot(formula, table, area="area", variance="variance", **options)


MODELS = {
    "milk": milk_model,
    "nhis": lambda: sae.FayHerriot(
        "direct ~ arcsine_synthetic", sae.datasets.load("nhis"), area="state", se="se", transform="arcsine"
    ),
    "weak signal": lambda: model_of(reference("weak_signal"), "direct ~ x"),
}


def test_flat_posterior_matches_r_hbsae():
    ours, theirs = milk_model(priors="flat").fit("exact").summary(), reference("milk_fay_herriot")
    np.testing.assert_allclose(ours["estimate"], theirs["flat_mean"], rtol=1e-3)
    np.testing.assert_allclose(ours["se"] ** 2, theirs["flat_variance"], rtol=1e-3)


@pytest.mark.parametrize(
    "prior",
    [
        pz.HalfNormal(2),
        pz.Uniform(0.2, 3),
        pz.HalfStudentT(3, 1),
        pz.InverseGamma(3, 2),
        pz.TruncatedNormal(1, 1, 0, np.inf),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_quadrature_matches_a_brute_force_grid(prior):
    table = area_table(1, 7)
    table.loc[6, "y"] = np.nan
    fit = model_of(table, "y ~ 1", priors={"Intercept": pz.Normal(4, 1.5), "sigma_v": prior}).fit("exact")
    y, d = table["y"].to_numpy()[:6], table["variance"].to_numpy()[:6]
    low, high = prior.support if np.isfinite(prior.support[1]) else (0, 40)
    steps = (np.arange(2000) + 0.5) / 2000
    mu, sigma = np.linspace(-4, 13, 200)[:, None, None], (low + (high - low) * steps**2)[:, None]
    log = stats.norm.logpdf(y, mu, np.sqrt(sigma**2 + d)).sum(axis=-1, keepdims=True) + stats.norm.logpdf(mu, 4, 1.5)
    weights = np.exp(log) * (prior.pdf(sigma[:, 0]) * steps)[:, None]
    weights /= weights.sum()
    gamma = np.append(sigma**2 / (sigma**2 + d), 0 * sigma, axis=1)
    mean, variance = mu + gamma * (np.append(y, 0) - mu), sigma**2 * (1 - gamma)
    summary, parameters = fit.summary(0.9), fit.parameters(0.9)
    expected = (weights * mean).sum(axis=(0, 1))
    np.testing.assert_allclose(summary["estimate"], expected, rtol=1e-5)
    np.testing.assert_allclose(
        summary["se"] ** 2, (weights * (variance + (mean - expected) ** 2)).sum(axis=(0, 1)), rtol=1e-4
    )
    for limit, tail in (("lower", 0.05), ("upper", 0.95)):
        reached = (weights * stats.norm.cdf(summary[limit].to_numpy(), mean, np.sqrt(variance))).sum(axis=(0, 1))
        np.testing.assert_allclose(reached, tail, atol=1e-5)
        assert (weights * (sigma < parameters.loc["sigma_v", limit])).sum() == pytest.approx(tail, abs=1e-3)
    np.testing.assert_allclose(parameters["estimate"], [(weights * mu).sum(), (weights * sigma).sum()], rtol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_nuts_and_exact_draws_agree_with_quadrature(name):
    model = MODELS[name]()
    exact, sampled = model.fit("exact", random_seed=1), nuts(model)
    for fit in (sampled, exact):
        assert_same_posterior(fit.draws, exact.summary())
        assert_same_posterior(parameter_draws(fit), exact.parameters())


def test_the_textbook_model_and_the_full_hierarchy_agree_with_quadrature():
    import fay_herriot

    milk, exact = sae.datasets.load("milk"), milk_model().fit("exact")
    regions = np.column_stack([milk["major_area"] == region for region in (2, 3, 4)])
    textbook = sample_pymc(fay_herriot.build(milk["direct"].to_numpy(), milk["se"].to_numpy(), regions))
    assert_same_posterior(textbook["theta"], exact.summary())
    assert_same_posterior(textbook["sigma_v"], exact.parameters().loc[["sigma_v"]])
    model = milk_model(transform="log", priors={"C(major_area)[T.2]": pz.Normal(0.3, 0.05)})
    whole, exact = sample_pymc(model.to_pymc()), model.fit("exact")
    assert_same_posterior(sae.Fit.from_draws(whole).draws, exact.summary())
    assert_same_posterior(whole["beta"], exact.parameters()[:-1])


def test_the_weak_signal_has_a_sound_posterior():
    summary = MODELS["weak signal"]().fit("exact").summary()
    assert ((summary["se"] > 0.2) & (summary["se"] < summary["direct_se"])).all()
    assert ((summary["lower"] < summary["estimate"]) & (summary["estimate"] < summary["upper"])).all()


@pytest.mark.parametrize(
    ("transform", "forward", "back", "slope"),
    [
        ("log", np.log, np.exp, lambda z: z),
        ("logit", logit, expit, lambda z: z * (1 - z)),
        (
            "arcsine",
            lambda z: np.arcsin(z**0.5),
            lambda y: np.sin(y.clip(0, np.pi / 2)) ** 2,
            lambda z: 2 * (z - z * z) ** 0.5,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:transform=.* is likely to bias")
def test_a_transform_is_the_plain_model_on_that_scale(transform, forward, back, slope):
    table = area_table(2, 25)
    table["y"] = expit(table["y"] / 2 - 5).where(table["area"] > 0)
    table["variance"] *= table["y"] * (1 - table["y"]) / 60
    fit = model_of(table, transform=transform).fit("exact")
    linear = table.assign(y=forward(table["y"]), variance=table["variance"] / slope(table["y"]) ** 2)
    plain = model_of(linear).fit("exact", draws=20_000, random_seed=1)
    limits = ["lower", "upper"]
    np.testing.assert_allclose(fit.summary()[limits], back(plain.summary()[limits]), rtol=1e-6, atol=1e-12)
    assert_same_posterior(back(plain.draws), fit.summary())
    pd.testing.assert_series_equal(fit.summary()["direct"], table.set_index("area")["y"], check_names=False)


def test_nuts_with_a_census_an_unsampled_area_and_stated_priors():
    table = area_table(5, 20)
    table.loc[0, "variance"], table.loc[1, "y"] = 0, np.nan
    model = model_of(table, zero_variance="exact", priors={"x": pz.Normal(1, 0.2), "sigma_v": pz.Uniform(0.1, 5)})
    fit, exact = nuts(model), model.fit("exact")
    for result in (fit, exact, model.eblup()):
        assert result.summary().loc[0, ["estimate", "se", "lower", "upper"]].tolist() == [
            table["y"][0],
            0,
            *[table["y"][0]] * 2,
        ]
    assert_same_posterior(fit.draws[:, :, 1:], exact.summary()[1:])
    assert_same_posterior(parameter_draws(fit), exact.parameters())
    assert abs(exact.parameters().loc["x", "estimate"] - 1) < 0.5  # The data alone say 2.


def test_a_prior_that_is_not_normal_needs_nuts_and_is_honoured():
    table = area_table(5, 20)
    model = model_of(table, priors={"x": pz.StudentT(1e6, 1, 0.2), "sigma_v": "flat"})
    with pytest.raises(sae.DataError, match=r"StudentT prior on x, .* Use fit\(\)"):
        model.fit("exact")
    normal = model_of(table, priors={"x": pz.Normal(1, 0.2), "sigma_v": "flat"}).fit("exact")
    assert_same_posterior(parameter_draws(nuts(model)), normal.parameters())


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"sigma": pz.HalfNormal(1)}, "names 'sigma', but the parameters are 'Intercept', 'x', 'sigma_v'"),
        ({"sigma_v": pz.Normal(0, 1)}, "values that sigma_v cannot take"),
        ({"x": pz.HalfNormal(1)}, "must allow any real number"),
        ({"x": 3}, "must be a PreliZ distribution"),
        ({"x": pz.Normal()}, "one valid number for each argument"),
        ("vague", "None, 'flat' or a dict"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(sae.DataError, match=message):
        model_of(area_table(1), priors=priors)


def test_flat_priors_need_enough_areas():
    with pytest.raises(sae.DataError, match="improper"):
        model_of(area_table(1, 4), priors="flat")
    with pytest.warns(sae.EstimateWarning, match="no finite mean"):
        assert model_of(area_table(1, 5), priors="flat").fit("exact").summary()["se"].notna().all()


@pytest.mark.parametrize("seed", range(6))
def test_quadrature_finds_the_posterior_at_any_ratio_of_signal_to_noise(seed):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        table = area_table(rng, int(rng.choice([4, 10, 200])), sigma_v=10.0 ** rng.uniform(-3, 4))
        table["variance"] *= 10.0 ** rng.uniform(-6, 2)
        summary = model_of(table).fit("exact").summary()
        assert ((summary["lower"] < summary["estimate"]) & (summary["estimate"] < summary["upper"])).all()


def test_a_seed_repeats_a_fit_and_a_second_fit_leaves_the_first_alone():
    model = milk_model()
    first = nuts(model, 3)
    before = first.summary()
    other, again = nuts(model, 4), nuts(model, 3, cores=2)
    scribbled = first.summary()
    scribbled.iloc[:, :4] = 0
    pd.testing.assert_frame_equal(first.summary(), before)
    pd.testing.assert_frame_equal(again.summary(), before)
    assert not other.summary().equals(before)
    with pytest.raises(ValueError, match="read-only"):
        first.draws.values[0] = 0


def test_a_later_fit_on_other_data_does_not_compile(capsys):
    nuts(milk_model())
    compiled = dict(_density._known)
    table = area_table(1, 300).assign(y=lambda t: 1e6 * t["y"], variance=lambda t: 1e12 * t["variance"])
    fit = model_of(table).fit(random_seed=1)
    assert _density._known == compiled and "Compiling" not in capsys.readouterr().err
    assert_same_posterior(parameter_draws(fit), model_of(table).fit("exact").parameters())


def test_poor_sampling_is_reported_in_plain_words():
    with pytest.warns(sae.ConvergenceWarning) as caught:
        fit = milk_model().fit(draws=30, tune=30, target_accept=0.02, random_seed=1, progressbar=False)
    text = " ".join(str(warning.message) for warning in caught)
    assert "diverged" in text and "R-hat" in text and "effective sample size" in text
    assert "Warning: The sampler diverged" in repr(fit)


def test_bad_options_of_fit():
    with pytest.raises(sae.DataError, match="does not accept the options"):
        milk_model().fit(tuning=10)
    with pytest.raises(sae.DataError, match="has no option seed"):
        milk_model().fit("exact", seed=1)
    with pytest.raises(sae.DataError, match="draws must be a whole number"):
        milk_model().fit(draws=0)


def test_the_model_prints_its_equations_and_priors():
    text = repr(milk_model(transform="log", priors={"sigma_v": pz.HalfNormal(2)}))
    assert "log(theta_i) = x_i'beta + v_i" in text and "sigma_v ~ HalfNormal(sigma=2)" in text


def test_85000_areas_need_no_matrix_of_areas_by_areas():
    table = area_table(1, 85_000)
    tracemalloc.start()
    model = model_of(table)
    exact, eblup = model.fit("exact").summary(), model.eblup().summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8
    np.testing.assert_allclose(exact[["estimate", "se"]], eblup[["estimate", "se"]], atol=2e-3)


def test_a_prior_at_odds_with_the_data_raises_a_second_peak_which_is_found():
    milk, priors = sae.datasets.load("milk"), {"Intercept": pz.Normal(100, 4), "sigma_v": pz.HalfCauchy(1)}
    fit = sae.FayHerriot("direct ~ 1", milk, area="area", se="se", priors=priors).fit("exact")
    grid, shared = np.geomspace(0.01, 1000, 1500), 16 + np.diag(milk["se"] ** 2)
    logs = [stats.multivariate_normal.logpdf(milk["direct"] - 100, cov=shared + s**2 * np.eye(43)) for s in grid]
    weights = np.exp(logs - np.max(logs)) * stats.halfcauchy.pdf(grid) * grid
    assert fit.parameters().loc["sigma_v", "estimate"] == pytest.approx(weights @ grid / weights.sum(), rel=1e-4)


@pytest.mark.parametrize("transform", ["arcsine", "logit"])
def test_a_zero_variance_beside_an_effective_size_follows_the_policy(transform):
    table = area_table(1, 20).assign(y=lambda t: expit(t["y"] / 8 - 2), variance=0.002, n_eff=150)
    table.loc[0, ["y", "variance"]] = 0
    smoothed = model_of(table, transform=transform, zero_variance="smooth").fit("exact").summary()
    stated = model_of(table.assign(n=table["n_eff"].where(table["area"] == 0)), transform=transform, n_eff="n")
    pd.testing.assert_frame_equal(smoothed, stated.fit("exact").summary())
    table.loc[0, "y"] = 0.4
    census = model_of(table, transform=transform, n_eff="n_eff", zero_variance="exact").fit("exact").summary()
    assert census.loc[0, ["estimate", "se"]].tolist() == [0.4, 0]
