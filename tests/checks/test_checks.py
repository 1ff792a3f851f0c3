"""The checks are quiet under a right model, speak up under a wrong one, and agree with real refits."""

import tracemalloc

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from helpers import assert_same_posterior, nuts
from scipy import integrate, stats
from scipy.special import expit, logit
from simulated import area_table, counts, lattice, records

import bayes_sae as sae
from bayes_sae import _compat, checks
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical.likelihoods._area_counts import AreaCounts
from bayes_sae.hierarchical.likelihoods._binomial import Binomial


def exact(table, formula="y ~ x", **options):
    return sae.FayHerriot(formula, table, area="area", variance="variance", **options).fit("exact", random_seed=1)


def binomial(table, **options):
    return sae.LogitNormal("k ~ x", table, area="area", trials="n", **options)


def nested(seed, **options):
    sample, population = records(seed, **options)
    return sae.NestedError("y ~ x", sample, area="area", population=population, weights="w")


FITS = {
    "Fay-Herriot": lambda: exact(area_table(1, 300)),
    "nested error": lambda: nested(1, areas=300).fit("exact", random_seed=1),
    "logit-normal": lambda: nuts(binomial(counts(1, 300, trials=(20, 500)))),
}


@pytest.mark.parametrize("name", FITS)
def test_a_right_model_passes(name):
    fit = FITS[name]()
    areas = checks.areas(fit)
    assert stats.kstest(areas["p_value"], "uniform").pvalue > 0.01
    assert stats.kstest(areas["residual"], "norm").pvalue > 0.01
    for effects in ("fitted", "fresh"):
        assert checks.p_values(fit, effects=effects, random_seed=1)["p_value"].between(0.005, 0.995).all()


def test_false_alarms_are_no_commoner_than_they_should_be():
    pairs, alarms = pd.DataFrame(lattice(7)[0]), []
    for seed in range(60):
        model = sae.FayHerriot("y ~ x", area_table(seed, 49), area="area", variance="variance")
        fit = model.fit("exact", draws=150, random_seed=seed)
        p = checks.p_values(fit, effects="fresh", random_seed=seed)["p_value"]
        others = [*checks.brown(fit)[["p_value", "bias_p_value"]], checks.moran(fit, pairs)["p_value"]]
        alarms.append(np.append(2 * np.minimum(p, 1 - p), others) < 0.1)
    assert np.sum(alarms, axis=0).max() <= stats.binom.ppf(0.999, 60, 0.1)


def test_a_planted_outlier_is_flagged_in_each_model():
    table, (sample, population), events = area_table(2), records(2, areas=40), counts(2, trials=(50, 200))
    table.loc[7, "y"] += 9
    sample.loc[sample["area"] == 7, "y"] += 8
    events.loc[7, "k"] = events["n"][7]
    fits = [
        exact(table),
        sae.NestedError("y ~ x", sample, area="area", population=population).fit("exact", random_seed=1),
    ]
    for fit in fits:
        areas = checks.areas(fit)
        assert areas["p_value"].idxmin() == 7 and areas["p_value"][7] < 0.001 and areas["residual"][7] > 3
    with pytest.warns(sae.EstimateWarning, match="Areas 7 sway the fit"):
        assert checks.areas(nuts(binomial(events)))["p_value"][7] < 0.001


def test_an_omitted_covariate_is_flagged():
    table = area_table(3)
    wrong, right = exact(table, "y ~ 1"), exact(table)
    slope = {"slope": lambda y: np.polyfit(table["x"], y, 1)[0]}
    assert checks.p_values(wrong, slope, effects="fresh", random_seed=1).loc["slope", "p_value"] < 0.001
    assert 0.2 < checks.p_values(right, slope, effects="fresh", random_seed=1).loc["slope", "p_value"] < 0.8
    ranking = checks.compare_models({"wrong": wrong, "right": right})
    assert (
        ranking.index[0] == "right" and ranking.loc["wrong", "difference"] > 3 * ranking.loc["wrong", "difference_se"]
    )


def test_understated_sampling_variances_are_flagged():
    table = area_table(4, 200, sigma_v=0.3)
    fit = exact(table.assign(variance=table["variance"] / 4))
    assert checks.p_values(fit, effects="fresh", random_seed=1).loc["variance_trend", "p_value"] < 0.01


def test_leave_area_out_densities_agree_with_real_refits():
    table = area_table(5, 15)
    table.loc[0, "y"] += 12
    priors = {"Intercept": pz.Normal(5, 10), "x": pz.Normal(0, 10), "sigma_v": pz.Gamma(2, 1)}
    model = sae.FayHerriot("y ~ x", table, area="area", variance="variance", priors=priors)
    repeats = [checks.areas(model.fit("exact", random_seed=seed)) for seed in range(8)]
    assert repeats[0]["refitted"][0]
    for area, row in table.iterrows():
        without = table.assign(y=table["y"].mask(table["area"] == area))
        theta = sae.FayHerriot("y ~ x", without, area="area", variance="variance", priors=priors)
        rule = theta.fit("exact")._posterior.quadrature
        mean, variance = (values[0] for values in rule.areas(slice(area, area + 1)))
        basis = rule.problem.basis
        predictive = stats.norm(basis.shift + basis.scale * mean, np.sqrt(basis.scale**2 * variance + row["variance"]))
        tail = predictive.cdf(row["y"]) @ rule.weights
        expected = [np.log(predictive.pdf(row["y"]) @ rule.weights), 2 * min(tail, 1 - tail)]
        found = np.array([areas.loc[area, ["log_density", "p_value"]] for areas in repeats], dtype=float)
        assert (np.abs(found.mean(axis=0) - expected) < 5 * found.std(axis=0, ddof=1) / np.sqrt(8) + 1e-5).all()


@pytest.mark.parametrize("option", [{}, {"neighbors": pd.DataFrame(lattice(6)[0])}], ids=["plain", "spatial"])
def test_binomial_leave_area_out_densities_agree_with_real_refits(option):
    table = counts(6, 36)
    found = checks.areas(nuts(binomial(table, **option), draws=2000))
    for area in (0, 14):
        without = table.assign(k=table["k"].mask(table["area"] == area))
        p = nuts(binomial(without, **option), draws=2000).draws.sel(area=area).to_numpy()
        density = stats.binom.pmf(table["k"][area], table["n"][area], p)
        batches = density.reshape(40, -1).mean(axis=1)
        assert abs(np.exp(found["log_density"][area]) - batches.mean()) < 4.5 * batches.std() / np.sqrt(40)


@pytest.mark.parametrize(("k", "n"), [(0, 5), (2, 9), (9, 9), (0, 3000), (700, 2000)])
@pytest.mark.parametrize("sd", [0.02, 0.5, 1.5])
def test_the_binomial_predictive_matches_adaptive_integration(k, n, sd):
    one = np.ones(1)
    area = AreaCounts(family=Binomial(), y=k / n * one, size=n * one, x=one[None], level=0 * one, slope=one)
    centre = logit((k + 1) / (n + 2)) - 0.1

    def averaged(function):
        return integrate.quad(
            lambda z: stats.norm.pdf(z) * function(k, n, expit(centre + sd * z)), -8, 8, points=[0.1 / sd]
        )[0]

    arguments = np.array([0]), centre, np.array([sd**2]), Samples(np.zeros((1, 1)), {})
    found = area.log_density(*arguments), area.lower_tail(*arguments)
    assert found[0].item() == pytest.approx(np.log(averaged(stats.binom.pmf)), abs=2e-3)
    assert found[1].item() == pytest.approx(averaged(stats.binom.cdf) - averaged(stats.binom.pmf) / 2, abs=3e-3)


def test_transforms_are_compared_on_the_original_scale():
    table = area_table(7, 60).assign(y=lambda t: t["y"] + 1e4)  # So far from 0 that the log is nearly linear.
    ranking = checks.compare_models({"plain": exact(table), "log": exact(table[::-1], transform="log")})
    assert ranking["difference"].max() < 0.2


def test_fits_of_different_data_are_not_compared():
    table = area_table(1)
    for other, reason in ((table[1:], "Only in 'a': 0"), (table.assign(y=table["y"] + 1e-3), "estimates differ")):
        with pytest.raises(sae.DataError, match=f"different data.*{reason}"):
            checks.compare_models({"a": exact(table), "b": exact(other)})
    with pytest.raises(sae.DataError, match="needs the model behind the fit"):
        checks.areas(sae.Fit.from_draws(exact(table).draws))
    with pytest.raises(sae.DataError, match="needs a posterior, not Estimates"):
        checks.p_values(nested(1).eblup())


def test_predictive_draws_have_the_moments_that_the_model_gives_them():
    table = area_table(8, 12)
    fit = exact(table, priors={"Intercept": pz.Normal(3, 2), "x": pz.Normal(1, 0.5), "sigma_v": pz.HalfNormal(1.5)})
    groups = _compat.groups_of(checks.predictive(fit, random_seed=1))
    errors = groups["posterior_predictive"]["direct"].to_numpy() - fit.draws.to_numpy()
    assert_same_posterior(errors, pd.DataFrame({"estimate": 0, "se": np.sqrt(table["variance"])}))
    expected = table.eval("estimate = 3 + x").eval("se = (4 + 0.25 * x**2 + 1.5**2 + variance) ** 0.5")
    assert_same_posterior(groups["prior_predictive"]["direct"], expected)
    fresh = _compat.groups_of(checks.predictive(fit, effects="fresh", random_seed=1))["posterior_predictive"]["direct"]
    beta, sigma_v = (groups["posterior"][name].to_numpy() for name in ("beta", "sigma_v"))
    spread = np.sqrt(sigma_v[..., None] ** 2 + table["variance"].to_numpy())
    standard = (fresh.to_numpy() - beta[..., :1] - beta[..., 1:] * table["x"].to_numpy()) / spread
    assert_same_posterior(standard, pd.DataFrame({"estimate": np.zeros(12), "se": 1}))
    assert "posterior_predictive" not in _compat.groups_of(fit.idata)
    assert "prior" not in _compat.groups_of(checks.predictive(exact(table, priors="flat")))


def test_prior_sensitivity_agrees_with_real_refits():
    prior, table, events = pz.HalfNormal(0.5), area_table(9, 15), counts(9, 15)
    before, after = exact(table), exact(table, priors={"sigma_v": prior})
    found = checks.prior_sensitivity(before, {"tight": prior}).loc["tight"]
    shift = (after.summary()["estimate"] - before.summary()["estimate"]).abs() / before.summary()["se"]
    assert found["max_shift"] == pytest.approx(shift.max())
    prior = pz.Gamma(3, 6)
    fit = nuts(binomial(events))
    found = checks.prior_sensitivity(fit, {"tight": prior}).loc["tight"]
    refit = nuts(binomial(events, priors={"sigma_v": prior})).parameters().loc["sigma_v"]
    assert abs(found["sigma_v"] - refit["estimate"]) < 4.5 * refit["se"] * np.sqrt(2 / fit.info["ess"])
    with pytest.warns(sae.EstimateWarning, match="'far' are too far"):
        checks.prior_sensitivity(fit, {"far": pz.Gamma(400, 100)})


def test_reweighting_for_another_prior_is_in_the_datas_units():
    """With so many degrees of freedom the model is the plain one, which is refitted exactly."""
    table, prior = area_table(9, 15).eval("y = 100 * y").eval("variance = 1e4 * variance"), {"tight": pz.Gamma(3, 0.04)}
    fit = nuts(sae.FayHerriot("y ~ x", table.assign(df=1e6), area="area", variance="variance", df="df"))
    found, expected = checks.prior_sensitivity(fit, prior), checks.prior_sensitivity(exact(table), prior)
    assert (abs(found["sigma_v"] - expected["sigma_v"]) < 4.5 * expected["sigma_v_se"] / np.sqrt(fit.info["ess"])).all()


@pytest.mark.parametrize("effects", ["fresh", "fitted"])
def test_the_replicated_chi_square_has_one_degree_of_freedom_an_area(effects):
    found = checks.p_values(exact(area_table(1, 40, sigma_v=2)), effects=effects, random_seed=1)
    assert found.loc["chi_square", "replicated"] == pytest.approx(40, abs=4.5 * np.sqrt(2 * 40 / 4000))


def test_brown_flags_biased_estimates():
    fit = exact(area_table(10, 100))
    table, figures = fit.summary(), checks.brown(fit)
    line = stats.linregress(table["estimate"], table["direct"])
    np.testing.assert_allclose(figures[["intercept", "slope"]], [line.intercept, line.slope])
    shifted = sae.benchmark(
        fit, target=table["estimate"].mean() + 2, weights=pd.Series(1, table.index), method="difference"
    )
    assert (checks.brown(shifted)[["p_value", "bias_p_value"]] < 0.001).all()


def test_moran_matches_a_permutation_test():
    edges, surface = lattice(8)
    table = area_table(11, 64)
    fit, pairs = exact(table), pd.DataFrame(edges)
    z, adjacent = checks.areas(fit)["residual"].to_numpy(), np.zeros((64, 64))
    adjacent[edges[:, 0], edges[:, 1]] = adjacent[edges[:, 1], edges[:, 0]] = 1
    shuffled = np.random.default_rng(0).permuted(np.tile(z - z.mean(), (40_000, 1)), axis=1)
    shuffled[0] = z - z.mean()
    statistics = 64 / adjacent.sum() * ((shuffled @ adjacent) * shuffled).sum(axis=1) / (64 * z.var())
    found = checks.moran(fit, pairs)
    assert found["statistic"] == pytest.approx(statistics[0])
    assert found["z"] == pytest.approx((statistics[0] - statistics.mean()) / statistics.std(), abs=0.03)
    assert checks.moran(exact(table.assign(y=table["y"] + 2 * surface)), pairs)["p_value"] < 0.001


@pytest.mark.parametrize("name", ["exact", "nuts", "counts"])
def test_arviz_takes_the_idata(name):
    import matplotlib.pyplot as plt

    az, model = _compat.arviz(), binomial(counts(1)) if name == "counts" else nested(1)
    fit = model.fit("exact", random_seed=1) if name == "exact" else nuts(model)
    assert float(az.summary(fit.idata).loc["sigma_v", "mean"]) == pytest.approx(
        fit.parameters()["estimate"]["sigma_v"], abs=0.03
    )
    assert az.plot_trace(fit.idata, var_names=["beta", "sigma_v"]) is not None
    plt.close("all")
    loo, areas = az.loo(fit.idata), checks.areas(fit)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(areas["log_density"].sum(), abs=0.1)
    table = checks.convergence(fit)
    np.testing.assert_allclose(
        table.loc["area", "r_hat"], az.rhat(fit.idata)["theta"], atol=1e-4
    )  # Rounding can break the tie at the median.


def test_checks_never_hold_draws_times_records():
    fit = nested(1, areas=100, most=20_000).fit("exact", random_seed=1)
    tracemalloc.start()
    tables = checks.areas(fit), checks.p_values(fit), checks.predictive(fit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8 and len(tables[0]) == 100
