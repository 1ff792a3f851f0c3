"""Exact fits beyond the plain normal models: against NUTS and brute force, and their account of their own error."""

import json
import pickle

import numpy as np
import pandas as pd
import preliz as pz
import pytest
import simulated
import xarray as xr
from exact_cases import CASES, binary, households, on_a_broken_map, over_time, poisson
from helpers import assert_same_posterior, parameter_draws
from scipy import special, stats

import bayes_sae as sae
from bayes_sae import _compat
from bayes_sae.hierarchical.exact import _points

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sae.DataWarning", "ignore::bayes_sae.EstimateWarning")


def shares_below(draws, limits):
    """The share of each area's draws under its limit, and the Monte Carlo error of a share of 2.5%."""
    below = xr.Dataset({"x": (("chain", "draw", "i"), 1.0 * (np.asarray(draws) < limits))})
    with _compat.without_numba():
        effective = _compat.arviz().ess(below, method="mean")["x"].to_numpy()
    return below["x"].mean(("chain", "draw")).to_numpy(), np.sqrt(0.025 * 0.975 / effective)


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_nuts_in_means_errors_and_limits(name):
    model = CASES[name]()
    exact = model.fit("exact", draws=2000, random_seed=1)
    rate = 0.99 if name == "Poisson, no events" else 0.95  # There the likelihood is a wall, at which NUTS diverges.
    sampled = model.fit(draws=2000, target_accept=rate, random_seed=1, progressbar=False)
    assert exact.info["error"] <= 0.02
    # Without events the rates' tails are too long for a standard deviation to have a Monte Carlo error.
    scale = np.log if name == "Poisson, no events" else np.asarray
    assert_same_posterior(scale(exact.draws), scale(sampled.draws))
    assert_same_posterior(parameter_draws(exact), parameter_draws(sampled))
    for limits in np.quantile(np.vstack([exact.draws, sampled.draws]), [0.025, 0.975], axis=(0, 1)):
        (ours, error), (theirs, their_error) = (shares_below(fit.draws, limits) for fit in (exact, sampled))
        assert (np.abs(ours - theirs) < 4.5 * np.hypot(error, their_error)).all()


@pytest.mark.parametrize("family", ["binomial", "Poisson"])
def test_counts_agree_with_sums_over_a_fine_grid(family):
    table = pd.DataFrame({"area": range(5), "k": [0, 0, 3, 9, 140], "n": [2, 40, 11, 30, 900]})
    priors = {"Intercept": pz.Normal(-1, 2), "sigma_v": pz.Gamma(2, 2)}
    eta, mean, sigma = np.linspace(-25, 12, 3000), np.linspace(-8, 4, 150), np.linspace(0.02, 7, 200)
    k, n = table[["k"]].to_numpy(), table[["n"]].to_numpy()
    if family == "binomial":
        model = sae.LogitNormal("k ~ 1", table, area="area", trials="n", priors=priors)
        data = stats.binom.pmf(k, n, rate := special.expit(eta))
    else:
        model = sae.PoissonLogNormal("k ~ 1", table, area="area", exposure="n", priors=priors)
        data = stats.poisson.pmf(k, n * (rate := np.exp(eta)))
    powers = np.vstack([data, data * rate, data * rate**2]).T
    sums = np.array([stats.norm.pdf(eta, mean[:, None], s) @ powers for s in sigma]).reshape(200, 150, 3, 5)
    weights = sums[:, :, 0].prod(axis=-1) * stats.norm.pdf(mean, -1, 2) * stats.gamma.pdf(sigma, 2, scale=0.5)[:, None]
    weights /= weights.sum()
    first, second = np.einsum("sm,smpa->pa", weights, sums[:, :, 1:] / np.maximum(sums[:, :, :1], 1e-300))

    fit = model.fit("exact", draws=25_000, random_seed=1)
    assert_same_posterior(fit.draws, pd.DataFrame({"estimate": first, "se": np.sqrt(second - first**2)}))
    for name, values, mass in [("Intercept", mean, weights.sum(axis=0)), ("sigma_v", sigma, weights.sum(axis=1))]:
        sd = np.sqrt(mass @ values**2 - (mass @ values) ** 2)
        found = fit.parameters().loc[name, ["estimate", "se"]].to_numpy(float)
        assert np.abs(found - [mass @ values, sd]).max() < 0.02 * sd


def test_too_few_points_are_owned_up_to(monkeypatch):
    monkeypatch.setattr(_points, "_PATIENCE", 0.1)
    with pytest.warns(sae.ConvergenceWarning, match=r"error is still about .* Use fit\(\)"):
        fit = CASES["time, rho near 1"]().fit("exact", random_seed=1)
    assert fit.info["error"] > 0.02 and "too far from normal" in fit.info["warnings"][0]


@pytest.mark.parametrize("name", ["binary records", "Poisson", "map", "groups", "a walk, overlapping"])
def test_serves_what_a_sampled_fit_serves(name, tmp_path):
    fit = CASES[name]().fit("exact", draws=250, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    for copy in (sae.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(copy.summary(), fit.summary())
        pd.testing.assert_frame_equal(sae.checks.areas(copy), sae.checks.areas(fit))
        assert json.loads(json.dumps(copy.info))["error"] == fit.info["error"]
    assert sae.checks.p_values(fit, random_seed=1)["p_value"].between(0, 1).all()
    assert len(sae.checks.prior_sensitivity(fit)) > 1 and np.isfinite(fit.idata.log_likelihood["direct"]).all()
    sae.report(fit, tmp_path / "report.html")
    assert "Its error is about" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["binary", "clusters"])
def test_draws_are_independent_and_follow_the_seed_on_any_number_of_cores(name):
    one, two, other = (
        CASES[name]().fit("exact", random_seed=seed, cores=cores).draws.to_numpy()
        for seed, cores in [(1, 1), (1, 2), (2, 2)]
    )
    assert (one == two).all() and (one != other).mean() > 0.9
    centred = (one - one.mean(axis=(0, 1))) / one.std(axis=(0, 1))
    assert np.abs((centred[:, 1:] * centred[:, :-1]).mean(axis=(0, 1))).max() < 4.5 / np.sqrt(4000)


def test_units_and_row_order_change_nothing():
    table = simulated.panel(1)
    other = table.assign(y=1e6 * table["y"], variance=1e12 * table["variance"]).sample(frac=1, random_state=1)
    first, second = (over_time(t, time_effects="random-walk").fit("exact", random_seed=1) for t in (table, other))
    assert_same_posterior(first.draws, second.draws.to_numpy()[..., np.argsort(other.index)] / 1e6)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda: binary(simulated.counts(1, 16), neighbors=pd.DataFrame(simulated.lattice(4)[0])), "neighbors"),
        (lambda: poisson(simulated.counts(1), effects="student-t"), "student-t"),
        (lambda: households(options={"effects": "student-t"}), "student-t"),
        (lambda: households(options={"priors": {"x": pz.Laplace(0, 1)}}), "Laplace"),
    ],
)
def test_a_refusal_names_its_cause(model, cause):
    with pytest.raises(sae.DataError, match=rf"(?i)no exact fit with .*{cause}.* Use fit\(\)"):
        model().fit("exact")


def test_an_option_of_the_sampler_alone_is_refused():
    with pytest.raises(sae.DataError, match="has no option maxdepth"):
        on_a_broken_map().fit("exact", maxdepth=3)
