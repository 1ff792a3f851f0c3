"""The route from a PyMC graph to nutpie, and the coordinates that spare the user any tuning."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_posterior, graph_of, nuts, parameter_draws
from nutpie import _lib
from nutpie.compiled_pyfunc import PyFuncModel
from scipy import stats
from scipy.special import expit, logsumexp
from simulated import area_table, lattice, records

import bayes_sae as sae
from bayes_sae.hierarchical._evidence import Evidence
from bayes_sae.hierarchical.effects._field import Field
from bayes_sae.hierarchical.effects._field_coordinates import conditional_means
from bayes_sae.hierarchical.effects._spatial import SpatialEffect
from bayes_sae.hierarchical.effects._tails import NormalTails
from bayes_sae.hierarchical.nuts._density import Density


def plain():
    return sae.FayHerriot("y ~ x", area_table(1, 30), area="area", variance="variance")


def mapped(kind, sigma_v, side=16):
    """A map whose covariate varies smoothly, as most real ones do, and whose areas differ widely in precision."""
    rng, (edges, surface) = np.random.default_rng(1), lattice(side)
    x = np.arange(side**2) / side**2 + rng.normal(0, 0.03, side**2)
    truth, variance = x + sigma_v * (surface + rng.normal(0, 0.2, side**2)), rng.lognormal(0, 1, side**2)
    table = pd.DataFrame({"area": range(side**2), "x": x, "variance": variance, "n": np.ceil(100 / variance)})
    if kind == "counts":
        table["k"] = rng.binomial(table["n"].astype(int), expit(truth - 1))
        return sae.LogitNormal("k ~ x", table, area="area", trials="n", neighbors=pd.DataFrame(edges))
    table["y"] = rng.normal(truth, variance**0.5)
    return sae.FayHerriot("y ~ x", table, area="area", variance="variance", neighbors=pd.DataFrame(edges))


def outlying(**options):
    """Two areas of 20 have no events in a large sample, and one has nothing else."""
    events = np.r_[0, 0, 30, np.random.default_rng(1).binomial(30, 0.35, 17)]
    table = pd.DataFrame({"area": range(20), "k": events, "n": 30})
    return sae.LogitNormal("k ~ 1", table, area="area", trials="n", effects="student-t", **options), events


def test_the_c_interface_is_used_and_gives_the_draws_that_python_would(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(PyFuncModel, "_make_sampler")
        native = nuts(plain(), draws=500)
    monkeypatch.delattr(_lib, "LogpFunc")
    np.testing.assert_array_equal(native.draws, nuts(plain(), draws=500).draws)


def test_the_draws_do_not_depend_on_the_number_of_cores():
    np.testing.assert_array_equal(nuts(plain(), cores=1).draws, nuts(plain(), cores=4).draws)


def answers():
    """So many that a product of their terms would overflow."""
    return sae.LogitNormal("y ~ x", records(1, 20, 50, 70)[0].assign(y=lambda t: t["y"] > 11), area="area")


@pytest.mark.parametrize("model", [lambda: mapped("direct", 1, 5), lambda: mapped("counts", 1, 5), answers])
def test_the_gradient_matches_finite_differences(model):
    """A wrong gradient would leave the posterior right, and only slow the sampler."""
    graph = graph_of(model())
    density = Density(graph.model, graph.start, print)
    point = np.random.default_rng(0).normal(size=len(density.centre))
    slopes = [(density(point + step)[0] - density(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    np.testing.assert_allclose(density(point)[1], slopes, rtol=1e-5, atol=1e-5)


def test_the_pilot_matches_dense_algebra_on_a_broken_map():
    """Area 19 is an island, and the part 16, 17, 18 has no sample."""
    rng = np.random.default_rng(0)
    field = Field.scaled(20, np.vstack([lattice(4)[0], [[16, 17], [17, 18]]]), np.arange(20))
    seen = ~np.isin(np.arange(20), [3, 16, 17, 18])
    x, y, information = rng.normal(size=(20, 2)), rng.normal(size=20), seen * rng.uniform(0.5, 3, 20)
    data = Evidence(x, y, information, np.diag([1.0, 1, 0]))
    unit = np.linalg.pinv(field.precision.toarray(), hermitian=True) + np.diag(1.0 * field.island)
    gaps = []
    for spatial, independent in [(0.1, 1.0), (2.0, 0.3), (5.0, 4.0)]:
        noise = np.diag(independent + 1 / information[seen])
        covariance = (x @ x.T + spatial * unit)[np.ix_(seen, seen)] + noise
        scales = {"sigma_v": (spatial + independent) ** 0.5, "spatial_share": spatial / (spatial + independent)}
        given = SpatialEffect(20, NormalTails(), field).absorb(data, scales).coefficients
        weights = np.linalg.solve(covariance, y[seen])
        np.testing.assert_allclose(given.step, x[seen].T @ weights, atol=1e-6)
        mean = conditional_means(field, data, data.columns, spatial, independent) @ np.append(-given.step, 1)
        np.testing.assert_allclose(mean, spatial**0.5 * unit[:, seen] @ weights, atol=1e-6)
        gaps.append(given.log_likelihood - stats.multivariate_normal(cov=covariance).logpdf(y[seen]))
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize(("kind", "sigma_v"), [("direct", 1), ("direct", 10), ("counts", 0.7)])
def test_a_covariate_that_follows_the_map_needs_no_tuning(kind, sigma_v):
    fit = nuts(mapped(kind, sigma_v))
    assert fit.info["r_hat"] < 1.01 and fit.info["ess"] > 400


def test_censuses_on_a_smooth_map_match_brute_force():
    """Area 36 is an island. With flat priors the posterior is a mixture of normals over the two variances."""
    rng, (edges, surface) = np.random.default_rng(1), lattice(6)
    variance = np.where(np.isin(np.arange(37), [2, 14, 15, 29, 36]), 0, rng.uniform(0.3, 2, 37))
    y = rng.normal(2 * np.append(surface, 0.3), variance**0.5)
    table, pairs = pd.DataFrame({"area": range(37), "y": y, "variance": variance}), [*map(tuple, edges), (36, None)]
    options = {"zero_variance": "exact", "priors": "flat", "neighbors": pairs}
    fit = nuts(sae.FayHerriot("y ~ 1", table, area="area", variance="variance", **options))

    areas, _ = brute_force_map(y, variance, edges, 1e6, lambda total: np.log(total))
    assert_same_posterior(fit.draws[..., variance > 0], areas[variance > 0])


def brute_force_map(y, variance, edges, level_variance, log_prior):
    """The moments of the areas, and of sigma_v and the spatial share. `log_prior` is that of the log area variance."""
    count, field = len(y), Field.scaled(len(y), edges, np.arange(len(y)))
    unit = np.linalg.pinv(field.precision.toarray(), hermitian=True) + np.diag(1.0 * field.island)
    total, share = (grid.reshape(-1, 1, 1) for grid in np.meshgrid(np.geomspace(0.1, 40, 50), np.arange(0.5, 80) / 80))
    covariance = total * (share * unit + (1 - share) * np.eye(count)) + np.diag(variance) + level_variance
    precision, centred = np.linalg.inv(covariance), y - y.mean()
    logs = log_prior(total.ravel()) - (np.linalg.slogdet(covariance).logabsdet + centred @ precision @ centred) / 2
    means = np.column_stack([y - variance * (precision @ centred), total.ravel() ** 0.5, share.ravel()])
    spreads = np.pad(variance - variance**2 * np.diagonal(precision, axis1=1, axis2=2), [(0, 0), (0, 2)])
    weights = np.exp(logs - logsumexp(logs))
    mean = weights @ means
    table = pd.DataFrame({"estimate": mean, "se": np.sqrt(np.abs(weights @ (spreads + (means - mean) ** 2)))})
    return table[:count], table[count:]


def test_a_map_of_many_parts_matches_brute_force():
    """Each of the 12 parts loses a dimension to its zero sum, which the variances would show if it were miscounted."""
    rng, edges = np.random.default_rng(1), np.array([(i, i + 1) for i in range(35) if i % 3 != 2])
    y, variance = rng.normal(0, 2, 36), rng.uniform(0.3, 1, 36)
    table, s = pd.DataFrame({"area": range(36), "y": y, "variance": variance}), y.std(ddof=1)
    fit = nuts(sae.FayHerriot("y ~ 1", table, area="area", variance="variance", neighbors=pd.DataFrame(edges)))
    areas, scales = brute_force_map(y, variance, edges, (10 * s) ** 2, lambda total: np.log(total) - 2 * total**0.5 / s)
    assert_same_posterior(fit.draws, areas)
    assert_same_posterior(parameter_draws(fit)[..., 1:], scales)


def test_a_far_outlier_on_a_map_needs_no_tuning():
    table = area_table(1, 36).assign(y=lambda t: t["y"] + 50 * (t["area"] == 8))
    options = {"neighbors": pd.DataFrame(lattice(6)[0]), "effects": "student-t"}
    assert nuts(sae.FayHerriot("y ~ x", table, area="area", variance="variance", **options)).info["ess"] > 400


def test_cauchy_effects_of_unsampled_areas_do_not_overflow():
    table = pd.DataFrame({"area": range(25), "k": [*np.random.default_rng(1).binomial(40, 0.3, 15), *[np.nan] * 10]})
    nuts(sae.LogitNormal("k ~ 1", table.assign(n=40), area="area", trials="n", effects="student-t", nu=1))


@pytest.mark.parametrize("nu", [2, 3])
def test_heavy_tails_with_counts_of_none_and_all_match_brute_force(nu):
    model, events = outlying(nu=nu)
    intercept, sigma_v = np.linspace(-1.8, 0.6, 41), np.geomspace(0.01, 3, 60)
    edges = 0.002 * np.sinh(np.linspace(-11, 11, 1501))
    mass = np.diff(np.r_["1", np.zeros((60, 1)), stats.t.cdf(edges[1:-1] / sigma_v[:, None], nu), np.ones((60, 1))])
    p = expit(intercept[:, None] + (edges[1:] + edges[:-1]) / 2)
    likelihood = stats.binom.pmf(events[:, None, None], 30, p)
    marginal = likelihood @ mass.T
    logs = np.log(marginal).sum(axis=0) + stats.norm.logpdf(intercept, 0, 2.5)[:, None]
    logs += stats.gamma.logpdf(sigma_v, 2, scale=0.5) + np.log(sigma_v)
    weights = np.exp(logs - logsumexp(logs))
    mean, square = (((likelihood * p**power) @ mass.T / marginal * weights).sum(axis=(1, 2)) for power in (1, 2))
    fit = nuts(model)
    assert_same_posterior(fit.draws, pd.DataFrame({"estimate": mean, "se": np.sqrt(square - mean**2)}))
