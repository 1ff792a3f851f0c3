"""The Poisson model, against brute-force integration and the textbook model, and on awkward tables."""

import numpy as np
import pandas as pd
import pytest
from awkward import changed, refused, warned
from helpers import assert_same_posterior, nuts, parameter_draws
from scipy import integrate, stats

import bayes_sae as sae
from bayes_sae.cli import main
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical.likelihoods._area_counts import AreaCounts
from bayes_sae.hierarchical.likelihoods._poisson import Poisson


def model_of(table, formula="k ~ x", **options):
    return sae.PoissonLogNormal(formula, table, area="area", exposure="e", **options)


def areas(seed=1, count=40):
    rng = np.random.default_rng(seed)
    x, exposure = rng.normal(size=count), rng.permutation(np.geomspace(0.1, 1e5, count))
    k = rng.poisson(exposure * np.exp(-1 + 0.3 * x + 0.4 * rng.normal(size=count)))
    return pd.DataFrame({"area": range(count), "x": x, "e": exposure, "k": k})


def cells(seed=1):
    rng = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product([range(25), range(3)], names=["area", "age"]).to_frame(index=False)
    table["e"] = rng.lognormal(6, 1, 75)
    return table.assign(k=rng.poisson(table["e"] * np.exp(-5 + table["age"] + rng.normal(0, 0.3, 25)[table["area"]])))


def test_counts_agree_with_brute_force():
    k, exposure = np.array([0, 3, 7, 40, 5, 0]), np.array([40, 100, 70, 900, 300, 0])
    level = np.log(55.5 / 1410)
    mu, sigma = level + np.linspace(-6, 6, 161)[:, None, None], (np.arange(120)[:, None] + 0.5) / 20
    z = np.linspace(-7, 7, 701)
    log_rate = mu + sigma * z
    each = [stats.norm.pdf(z) * np.exp(a * log_rate - b * np.exp(log_rate)) for a, b in zip(k, exposure, strict=True)]
    totals = [values.sum(axis=-1) + 1e-300 for values in each]
    logs = np.log(totals).sum(axis=0) + stats.norm.logpdf(mu[..., 0], level, 2.5)
    weights = np.exp(logs - logs.max()) * stats.gamma.pdf(sigma[:, 0], 2, scale=0.5)
    powers = [[(v * log_rate**j).sum(axis=-1) / total for j in (1, 2)] for v, total in zip(each, totals, strict=True)]
    powers += [[value, value**2] for value in (mu[..., 0], sigma[:, 0])]
    first, second = np.array([[(weights * power).sum() / weights.sum() for power in pair] for pair in powers]).T
    expected = pd.DataFrame({"estimate": first, "se": np.sqrt(second - first**2)})
    fit = nuts(model_of(pd.DataFrame({"area": range(6), "k": k, "e": exposure}), "k ~ 1"), draws=2500)
    assert_same_posterior(np.log(fit.draws), expected[:-2])
    assert_same_posterior(parameter_draws(fit), expected[-2:])


@pytest.mark.parametrize(("k", "exposure"), [(0, 0.1), (2, 9), (0, 3000), (7000, 1e5)])
@pytest.mark.parametrize("sd", [0.02, 0.5, 1.5])
def test_the_predictive_matches_adaptive_integration(k, exposure, sd):
    one, centre = np.ones(1), np.log((k + 1) / exposure) - 0.1
    area = AreaCounts(
        family=Poisson(-2.0), y=k / exposure * one, size=exposure * one, x=one[None], level=2 * one, slope=one
    )

    def averaged(function):
        def integrand(z):
            return stats.norm.pdf(z) * function(k, exposure * np.exp(centre + sd * z))

        return integrate.quad(integrand, -8, 8, points=[0.05 / sd, 0.1 / sd, 0.15 / sd])[0]

    arguments = np.array([0]), centre, np.array([sd**2]), Samples(np.zeros((1, 1)), {})
    assert area.log_density(*arguments).item() == pytest.approx(np.log(averaged(stats.poisson.pmf)), abs=2e-3)
    lower = averaged(stats.poisson.cdf) - averaged(stats.poisson.pmf) / 2
    assert area.lower_tail(*arguments).item() == pytest.approx(lower, abs=3e-3)


def test_the_unit_of_exposure_and_the_order_of_rows_change_nothing():
    table = areas()
    fit, other = nuts(model_of(table)), nuts(model_of(table.assign(e=table["e"] * 1e6)[::-1]), 2)
    assert_same_posterior(np.log(fit.draws), np.log(1e6 * other.draws.sel(area=table["area"].to_numpy())))
    summary = fit.summary()
    np.testing.assert_allclose(summary["direct"], table["k"] / table["e"])
    np.testing.assert_allclose(summary["direct_se"], np.sqrt(table["k"].where(table["k"] > 0)) / table["e"])
    np.testing.assert_allclose(sae.totals(fit).summary()["estimate"], summary["estimate"] * table["e"])


@pytest.mark.parametrize("weights", ["exposure", "size", "population"])
def test_an_area_is_the_weighted_mean_of_its_cells(weights):
    table = cells().assign(standard=lambda t: np.array([500, 300, 200])[t["age"]])
    options = {"exposure": {}, "size": {"size": "standard"}, "population": {"population": table, "size": "standard"}}
    draws = nuts(model_of(table, "k ~ age", **options[weights])).idata.posterior
    shares = table.pivot(index="area", columns="age", values="e" if weights == "exposure" else "standard").to_numpy()
    beta, v = draws["beta"].to_numpy(), (draws["sigma_v"] * draws["z"]).to_numpy()
    rates = np.exp(beta[..., :1] + beta[..., 1:] * np.arange(3)) @ (shares.T / shares.sum(axis=1))
    np.testing.assert_allclose(draws["theta"], rates * np.exp(v), rtol=1e-5)


@pytest.mark.parametrize("build", [lambda: model_of(areas(2, 200)), lambda: model_of(cells(), "k ~ age")])
def test_a_right_model_passes_its_checks_when_loaded(build, tmp_path):
    fit = nuts(build())
    fit.save(tmp_path / "fit.nc")
    loaded = sae.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert stats.kstest(sae.checks.areas(loaded)["residual"], "norm").pvalue > 0.01
    assert sae.checks.p_values(loaded, random_seed=1)["p_value"].between(0.005, 0.995).all()
    sae.report(loaded, tmp_path / "report.html")
    assert "Poisson(exposure" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore:.*so long a tail")
def test_no_events_at_all_give_a_positive_finite_interval():
    """The largest areas put a wall above the rates, so this takes a second run. A divergence in that would warn."""
    summary = model_of(areas().assign(k=0)).fit(random_seed=1, progressbar=False).summary()
    assert (summary["lower"] > 0).all() and np.isfinite(summary["upper"]).all()
    assert summary["upper"][areas()["e"].idxmax()] * 1e5 < 3.7  # The exact limit for that area alone.


def test_studies_draw_from_the_fitted_model():
    model = model_of(areas())
    design, rng = sae.studies.from_fit(model, nuts(model)), np.random.default_rng(0)
    drawn, truth = design(rng)
    expected = truth.to_numpy() * areas()["e"].to_numpy()
    scores = ((drawn._problem.likelihood.events - expected) / np.sqrt(expected))[expected > 5]
    assert stats.chi2.sf(np.sum(scores**2), len(scores)) > 0.001


def test_bad_counts_and_exposures_are_named():
    table = areas()
    for values, message in [
        ({"k": -1}, "'k' is negative in areas 3"),
        ({"e": -1}, "'e' is negative in areas 3"),
        ({"e": np.nan}, "'e' is missing in areas 3. Each count needs"),
        ({"e": 0, "k": 2}, "'e' is 0 beside events in 'k' in areas 3"),
        ({"area": 4}, "more than once in areas 4"),
    ]:
        with refused(message):
            model_of(changed(table, 3, **values))
    with warned("not a whole number in areas 3,"):
        model_of(changed(table, 3, k=2.5))
    with warned("missing in some cells of areas 1,"):
        model_of(changed(cells(), 4, k=np.nan), "k ~ age")
    with refused("no events, or with nothing else"):
        model_of(cells().assign(k=lambda t: t["k"] * (t["age"] > 0)), "k ~ C(age)", priors="flat")
    with pytest.warns(sae.EstimateWarning, match="areas 3 have no finite mean"):
        model_of(changed(table, 3, k=np.nan), effects="student-t")


def test_an_area_with_no_count_is_predicted():
    table = changed(changed(areas(), 3, k=np.nan, e=np.nan), 4, k=0, e=0)
    summary = nuts(model_of(table)).summary()
    assert summary.index[~summary["sampled"]].tolist() == [3, 4] and summary["estimate"].notna().all()


def test_the_command_line_agrees_with_the_library(tmp_path):
    areas().to_csv(tmp_path / "in.csv", index=False)
    flags = f"--formula k~x --area area --exposure e --seed 1 --quiet --out {tmp_path / 'out.csv'}"
    assert main(["fit", "poisson-log-normal", str(tmp_path / "in.csv"), *flags.split()]) == 0
    written, fit = pd.read_csv(tmp_path / "out.csv"), nuts(model_of(areas()))
    assert (np.abs(written["estimate"] - fit.summary()["estimate"]) < 0.15 * written["se"]).all()
