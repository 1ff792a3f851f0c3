"""A fit and its `to_pymc()` model work together in PyMC and ArviZ."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import preliz as pz
import pytest
from helpers import assert_same_posterior, nuts
from scipy import stats
from scipy.special import ndtr
from simulated import area_table, counts, lattice, records

import bayes_sae as sae
from bayes_sae import _compat

PAIRS = pd.DataFrame(lattice(4)[0])
AREAS = area_table(1, 16).assign(df=8, region=np.arange(16) // 4, y=lambda t: t["y"].mask(t["area"] == 5))
SAMPLE, POPULATION = records(1)


def fay_herriot(formula="y ~ x", **options):
    return sae.FayHerriot(formula, AREAS, area="area", variance="variance", **options)


def nested(**options):
    population = POPULATION.assign(se=0.2)
    return sae.NestedError("y ~ x", SAMPLE, area="area", population=population, **options)


MODELS = {
    "plain": (fay_herriot, "exact"),
    "stated prior": (lambda: fay_herriot(priors={"x": pz.Normal(2, 1)}, transform="log"), "exact"),
    "flat": (lambda: fay_herriot(priors="flat"), "exact"),
    "every option": (lambda: fay_herriot(neighbors=PAIRS, effects="student-t", df="df"), "nuts"),
    "records": (lambda: nested(size="N", population_se={"x": "se"}), "exact"),
    "common shift": (lambda: nested(size="N", weights="w", selection="common"), "exact"),
    "variance model": (lambda: fay_herriot(df="df", variance_model="~ x"), "nuts"),
    "exact map": (lambda: fay_herriot(neighbors=PAIRS), "exact"),
    "groups": (lambda: fay_herriot("y ~ x + (1|region)"), "nuts"),
    "counts": (lambda: sae.LogitNormal("k ~ x", counts(1, 16), area="area", trials="n"), "nuts"),
}


def quickly():
    return {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


def posterior(trace):
    return _compat.groups_of(trace)["posterior"]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:transform=.* is likely to bias")
def test_the_free_variables_in_idata_make_the_fits_own_draws(name):
    pm, (build, method) = _compat.after_pymc("pymc"), MODELS[name]
    model = build()
    draws = posterior(model.fit(method, random_seed=1, progressbar=False).idata).isel(draw=slice(5))
    whole = model.to_pymc()
    free = draws[[variable.name for variable in whole.free_RVs]]
    again = pm.compute_deterministics(free, var_names=["beta", "theta"], model=whole, **quickly())
    for variable in ("beta", "theta"):
        np.testing.assert_allclose(again[variable], draws[variable], rtol=1e-5, atol=1e-5)


def test_pymc_replicates_from_the_posterior_and_gives_the_log_likelihood():
    pm, model = _compat.after_pymc("pymc"), fay_herriot()
    fit, seen = model.fit("exact", draws=250, random_seed=1), AREAS.dropna()
    again = _compat.groups_of(pm.sample_posterior_predictive(fit.idata, model.to_pymc(), random_seed=1, **quickly()))
    theta = fit.draws.sel(area=seen["area"].to_numpy()).to_numpy()
    errors = again["posterior_predictive"]["direct"].to_numpy() - theta
    assert_same_posterior(errors, pd.DataFrame({"estimate": 0, "se": seen["variance"] ** 0.5}))
    logs = pm.compute_log_likelihood(fit.idata, model=model.to_pymc(), extend_inferencedata=False, **quickly())[
        "direct"
    ]
    np.testing.assert_allclose(logs, stats.norm.logpdf(seen["y"], theta, seen["variance"] ** 0.5), atol=1e-9)


def test_estimated_variances_in_idata_have_their_posterior():
    """Given theta, each is inverse gamma on df + 1 degrees of freedom, so this ratio is chi-square on as many."""
    draws, seen = posterior(nuts(MODELS["every option"][0]()).idata), AREAS.dropna()
    squares = (seen["y"].to_numpy() - draws["theta"].to_numpy()[..., seen["area"]]) ** 2
    ratio = (8 * seen["variance"].to_numpy() + squares) / draws["sampling_variance"].to_numpy()
    assert_same_posterior(ratio, pd.DataFrame({"estimate": np.full(15, 9), "se": 18**0.5}))


@pytest.mark.filterwarnings("ignore:transform=.* is likely to bias")
def test_a_trace_of_to_pymc_brings_its_direct_estimates_back():
    pm, model = _compat.after_pymc("pymc"), fay_herriot(transform="log")
    fit, whole = model.fit("exact", random_seed=1), model.to_pymc()
    constants = _compat.groups_of(pm.to_inference_data(prior={"sigma_v": np.ones(1)}, model=whole))["constant_data"]
    own = sae.Fit.from_draws(_compat.container({"posterior": posterior(fit.idata), "constant_data": constants}))
    columns = ["direct", "direct_se", "sampled"]
    pd.testing.assert_frame_equal(own.summary()[columns], fit.summary()[columns])
    assert own._areas.bounds == (0, np.inf) and own.parameters().index.equals(fit.parameters().index)


def milk_fit():
    model = sae.FayHerriot("direct ~ C(major_area)", sae.datasets.load("milk"), area="area", se="se")
    return model.fit("exact", random_seed=1)


def loo_pit(trace):
    az = _compat.arviz()
    return np.asarray(az.loo_pit(trace, y="direct") if az.__version__ < "1" else az.loo_pit(trace)["direct"])


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize(("effects", "error"), [("fresh", 0.015), ("fitted", 0.04)])
def test_loo_pit_agrees_with_the_areas_check(effects, error):
    """Replicates that do not match their weights miss by 0.12."""
    fit = milk_fit()
    gaps = loo_pit(sae.checks.predictive(fit, effects=effects, random_seed=1)) - ndtr(sae.checks.areas(fit)["residual"])
    assert np.sqrt(np.mean(gaps**2)) < error


def test_the_log_prior_is_the_stated_one():
    priors = {"Intercept": pz.Normal(3, 2), "x": pz.Normal(1, 0.5), "sigma_v": pz.HalfNormal(1.5)}
    groups = _compat.groups_of(fay_herriot(priors=priors).fit("exact", draws=20).idata)
    draws, logs = groups["posterior"], groups["log_prior"]
    np.testing.assert_allclose(logs["beta"], stats.norm.logpdf(draws["beta"], [3, 1], [2, 0.5]).sum(axis=-1))
    np.testing.assert_allclose(logs["sigma_v"], stats.halfnorm.logpdf(draws["sigma_v"], scale=1.5))


@pytest.mark.parametrize(("prior", "is_sensitive"), [(None, False), (pz.HalfNormal(0.2), True)])
def test_power_scaling_finds_a_prior_at_odds_with_the_data(prior, is_sensitive):
    if not hasattr(_compat.arviz(), "psense_summary"):
        pytest.skip("ArviZ 0.23 has no power scaling.")
    table = area_table(1, 200)
    model = sae.FayHerriot("y ~ x", table, area="area", variance="variance", priors=prior and {"sigma_v": prior})
    found = _compat.arviz().psense_summary(model.fit("exact", random_seed=1).idata, var_names=["sigma_v"])
    assert (found.loc["sigma_v", "prior"] > 0.05) == is_sensitive


def test_the_manuals_trace_plot_works_on_the_readmes_fit():
    assert _compat.arviz().plot_trace(milk_fit().idata, var_names=["beta", "sigma_v"]) is not None
    plt.close("all")
