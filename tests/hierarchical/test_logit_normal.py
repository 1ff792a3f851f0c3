"""The logit-normal posterior, against brute-force integration and the textbook model, and on hard tables."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_posterior, nuts, parameter_draws, sample_pymc
from scipy import stats
from scipy.special import expit
from simulated import counts

import bayes_sae as sae


def model_of(table, formula="k ~ x", **options):
    return sae.LogitNormal(formula, table, area="area", trials="n", **options)


def brute_force(k, n):
    """The areas' and parameters' moments under the default priors, on a grid of intercept, sigma_v and logit."""
    mu, sigma, z = np.linspace(-7, 5, 121)[:, None, None], (np.arange(160)[:, None] + 0.5) / 20, np.linspace(-7, 7, 401)
    p = expit(mu + sigma * z).clip(1e-300, 1 - 1e-16)
    each = [stats.norm.pdf(z) * p**events * (1 - p) ** (trials - events) for events, trials in zip(k, n, strict=True)]
    totals = [values.sum(axis=-1) for values in each]
    weights = np.prod(totals, axis=0) * stats.norm.pdf(mu[..., 0], 0, 2.5) * stats.gamma.pdf(sigma[:, 0], 2, scale=0.5)
    weights /= weights.sum()
    powers = [
        [(values * p**j).sum(axis=-1) / total for j in (1, 2)] for values, total in zip(each, totals, strict=True)
    ]
    powers += [[value, value**2] for value in (mu[..., 0], sigma[:, 0])]
    first, second = np.array([[(weights * power).sum() for power in pair] for pair in powers]).T
    table = pd.DataFrame({"estimate": first, "se": np.sqrt(second - first**2)})
    return table[:-2], table[-2:]


def test_counts_agree_with_brute_force():
    table = pd.DataFrame({"area": range(6), "k": [0, 3, 7, 20, 5, np.nan], "n": [4, 10, 7, 90, 30, 0]})
    fit = nuts(model_of(table, "k ~ 1"), draws=2500)
    areas, parameters = brute_force(table["k"].fillna(0), table["n"])
    assert_same_posterior(fit.draws, areas)
    assert_same_posterior(parameter_draws(fit), parameters)


def test_weighted_records_agree_with_brute_force_on_unrounded_effective_counts():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": np.repeat(np.arange(5), 6), "y": rng.random(30) < 0.3, "w": rng.lognormal(size=30)})
    totals = table.assign(k=table["w"] * table["y"], squares=table["w"] ** 2).groupby("area").sum()
    areas, _ = brute_force(totals.eval("k * w / squares"), totals.eval("w * w / squares"))
    assert_same_posterior(nuts(sae.LogitNormal("y ~ 1", table, area="area", weights="w"), draws=2500).draws, areas)


def test_agrees_with_the_textbook_model():
    import logit_normal

    table = counts(1)
    textbook = sample_pymc(logit_normal.build(table["k"].to_numpy(), table["n"].to_numpy(), table[["x"]].to_numpy()))
    fit = nuts(model_of(table))
    assert_same_posterior(fit.draws, textbook["theta"])
    assert_same_posterior(fit.idata.posterior["sigma_v"], textbook["sigma_v"])


def schools_model(response="awards", **options):
    sample = sae.datasets.load("schools_sample")
    return sae.LogitNormal(f"{response} ~ stype + meals", sample, area="county", weights="pw", **options)


def test_poststratification_agrees_with_the_full_hierarchy_and_with_plain_sums():
    cells = sae.datasets.load("schools").assign(meals=lambda t: t["meals"].round(-1))
    cells = cells.groupby(["county", "stype", "meals"]).size().rename("N").reset_index()
    model = schools_model(population=cells.assign(N=1e9 * cells["N"]), size="N")
    whole = sample_pymc(model.to_pymc())
    assert_same_posterior(nuts(model).draws, whole["theta"])
    one = whole.isel(chain=0, draw=0)
    intercept, high, middle, meals = one["beta"].to_numpy()
    log_odds = intercept + high * (cells["stype"] == "H") + middle * (cells["stype"] == "M") + meals * cells["meals"]
    cells["events"] = cells["N"] * expit(log_odds + one["v"].sel(effect_area=cells["county"].to_numpy()).to_numpy())
    np.testing.assert_allclose(one["theta"], cells.groupby("county")[["events", "N"]].sum().eval("events / N"))


def test_a_finite_population_knows_its_sampled_units():
    table = counts(2, trials=(5, 30))
    table["N"] = table["n"] + np.arange(40)
    fit, infinite = nuts(model_of(table, size="N")), nuts(model_of(table))
    assert fit.summary().loc[0, ["estimate", "se"]].tolist() == [table["k"][0] / table["n"][0], 0]
    unseen, p = (table["N"] - table["n"]).to_numpy(), infinite.draws.to_numpy()
    expected = (table["k"].to_numpy() + np.random.default_rng(0).binomial(unseen, p)) / table["N"].to_numpy()
    assert_same_posterior(fit.draws[:, :, 5:], expected[:, :, 5:])


HARD = {
    "3 to 100,000 trials": lambda: model_of(counts(1, 100, trials=(3, 100_000))),
    "only large areas": lambda: model_of(counts(2, trials=(50_000, 100_000))),
    "only tiny areas": lambda: model_of(counts(3, 100, trials=(3, 3))),
    "rare events": lambda: model_of(counts(4, 100, intercept=-8, trials=(50, 5000))),
    "no area variance": lambda: model_of(counts(5, 100, sigma_v=0, trials=(3, 100_000))),
    "no events": lambda: model_of(counts(6).assign(k=0)),
    "awards": lambda: schools_model("awards", population=sae.datasets.load("schools")),
    "targets": lambda: schools_model("met_target", population=sae.datasets.load("schools")),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_tables_need_no_tuning(name):
    fit = nuts(HARD[name]())  # A poor R-hat or effective sample size would warn, and so fail.
    summary = fit.summary()
    assert ((summary["lower"] >= 0) & (summary["lower"] < summary["upper"]) & (summary["upper"] <= 1)).all()


def test_flat_priors_are_refused_where_a_term_separates_the_events():
    table = counts(1, trials=(30, 60)).assign(far=lambda t: t["area"] < 5)
    assert "beta ~ flat" in repr(model_of(table, "k ~ x + far", priors="flat"))
    with pytest.raises(sae.DataError, match="terms 'far' pick out cells with no events"):
        model_of(table.assign(k=table["k"].mask(table["far"], 0)), "k ~ x + far", priors="flat")


def test_counts_by_cell_can_have_a_common_mean():
    cells = counts(1).assign(area=lambda t: t["area"] // 2, N=1000)
    by_cell = model_of(cells, "k ~ 1", population=cells, size="N")
    by_area = model_of(cells.groupby("area").sum(), "k ~ 1", size="N")
    pd.testing.assert_frame_equal(nuts(by_cell).summary(), nuts(by_area).summary())
