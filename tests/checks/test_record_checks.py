"""The records' residuals and their shape: against dense algebra, under right models, and under known faults."""

from functools import reduce

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import stats
from simulated import area_table, households

import bayes_sae as sae
from validation import checks as designs


def fitted(design, seed=1, **options):
    return design(np.random.default_rng(seed), **options).fit("exact", draws=250, random_seed=1)


@pytest.mark.parametrize("cluster", [None, "cluster"])
def test_residuals_are_those_of_the_mixed_model_by_dense_algebra(cluster):
    """With the variances held, the fit is linear in y, so its residuals have a known covariance."""
    sample = households(1, areas=20)[0].sample(frac=1, random_state=0)
    sample.loc[[0, 50, 100, 150], "x"] = [8, -6, 5, -4]  # These records pull the slope.
    scales = {"sigma_v": 0.7, "sigma_e": 1.0} | ({"sigma_cluster": 0.5} if cluster else {})
    priors = {name: pz.Gamma(mu=value, sigma=value / 3000) for name, value in scales.items()}
    model = sae.NestedError("y ~ x", sample, area="area", cluster=cluster, priors=priors)
    found = sae.checks.records(model.fit("exact", draws=10_000, random_seed=1))

    x, y = np.column_stack([np.ones(len(sample)), sample["x"]]), sample["y"].to_numpy()
    same_area, same_cluster = (np.equal.outer(*[sample[name].to_numpy()] * 2) for name in ("area", "cluster"))
    covariance = 0.49 * same_area + np.eye(len(y)) + (0.25 * same_area * same_cluster if cluster else 0)
    inverse = np.linalg.inv(covariance)
    trend = x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
    left = (np.eye(len(y)) - 0.49 * same_area @ inverse) @ (np.eye(len(y)) - trend)
    assert found.index.equals(sample.index)
    np.testing.assert_allclose(found["fitted"], y - left @ y, atol=0.01)
    np.testing.assert_allclose(found["residual"], left @ y / np.sqrt(np.diag(left @ covariance @ left.T)), atol=0.02)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (designs.nested_error, {"weights": "x"}),
        (designs.nested_error, {"transform": "log"}),
        (designs.logit_normal, {"weights": "x", "level": 0}),
        (designs.poisson, {"cells": 6}),
    ],
)
def test_a_right_models_residuals_are_standard_and_get_no_advice(design, options):
    fit = fitted(design, **options)
    residual = sae.checks.records(fit)["residual"]
    for power, mean in [(1, 0), (2, 1)]:
        assert abs((residual**power).mean() - mean) < 4 * (residual**power).sem()
    for of in ("records", "effects"):
        assert not sae.checks.shape(fit, of, random_seed=1)["advice"].any()


def test_the_moments_are_scipys_and_a_weight_counts_as_copies():
    sample = households(1)[0].assign(w=lambda t: 1 + np.arange(len(t)) % 2)
    fit = sae.NestedError("y ~ x", sample, area="area", weights="w").fit("exact", random_seed=1)
    copies = sae.checks.records(fit)["residual"].repeat(sample["w"])
    found = sae.checks.shape(fit)["observed"][["skewness", "kurtosis"]]
    np.testing.assert_allclose(found, [stats.skew(copies), stats.kurtosis(copies)], atol=0.005)


@pytest.mark.parametrize(
    ("design", "options", "statistic", "advice"),
    [
        (designs.nested_error, {"fault": "log left out"}, "skewness", "transform='log'"),
        (designs.nested_error, {"fault": "t errors, 5 df"}, "kurtosis", "wild values"),
        (designs.nested_error, {"fault": "spread grows with x"}, "spread_trend", "transform="),
        (designs.nested_error, {"fault": "square left out"}, "curvature", "a square"),
        (designs.logit_normal, {"fault": "square left out"}, "curvature", "a square"),
        (designs.poisson, {"fault": "cells vary, sd 0.3", "cells": 6}, "dispersion", "sets an area's rows apart"),
    ],
)
def test_each_fault_shows_in_its_own_statistic_in_most_surveys(design, options, statistic, advice):
    given = [sae.checks.shape(fitted(design, seed, **options), random_seed=1)["advice"][statistic] for seed in range(3)]
    assert sum(advice in words for words in given) >= 2


def test_an_outlying_area_shows_in_the_effects():
    table = area_table(1, 80).assign(variance=0.05, y=lambda t: t["truth"] + 9 * (t["area"] == 0))
    fit = sae.FayHerriot("y ~ x", table, area="area", variance="variance").fit("exact", random_seed=1)
    assert "student-t" in sae.checks.shape(fit, "effects", random_seed=1).loc["kurtosis", "advice"]
    with pytest.raises(sae.DataError, match="has no records"):
        sae.checks.records(fit)


@pytest.mark.parametrize("options", [{"level": -4.5, "slope": 4}, {"weights": "x"}])
def test_replicated_totals_of_unlike_records_vary_as_the_real_ones_do(options):
    fits = [fitted(designs.logit_normal, seed, **options) for seed in range(5)]
    p_values = pd.concat([sae.checks.p_values(fit, random_seed=1)["p_value"] for fit in fits], axis=1)
    assert 0.2 < p_values.loc["chi_square"].mean() < 0.8


def test_area_residuals_vary_as_those_of_their_counts_exact_law():
    """A small count takes few values, so the normal score of its mid-p value has a variance well under 1."""
    squares, expected = [], []
    for seed in range(5):
        fit = fitted(designs.logit_normal, seed, level=-4.5, slope=4)
        squares += list(sae.checks.areas(fit)["residual"] ** 2)
        area = designs.survey(np.random.default_rng(seed))[0]["area"]
        for _, chances in sae.checks.records(fit)["fitted"].groupby(area):
            law = reduce(np.convolve, np.column_stack([1 - chances, chances]))
            expected.append(law @ stats.norm.ppf(np.clip(law.cumsum() - law / 2, 1e-12, 1 - 1e-12)) ** 2)
    assert abs(np.mean(squares) - np.mean(expected)) < 3 * stats.sem(squares)


def test_browns_test_of_fit_allows_for_standard_errors_from_few_clusters(tmp_path):
    fit = fitted(designs.nested_error, clusters=True)
    fit.save(tmp_path / "fit.nc")
    table = fit.summary().query("direct_se > 0")
    clusters = designs.survey(np.random.default_rng(1))[0].groupby("area")["cluster"].nunique()[table.index]
    t = (table["direct"] - table["estimate"]) / np.hypot(table["direct_se"], table["se"])
    expected = stats.chi2.isf(stats.f.sf(t**2, 1, clusters - 1), 1).sum()
    assert sae.checks.brown(sae.load(tmp_path / "fit.nc"))["wald"] == pytest.approx(expected)


def test_the_figures_show_the_residuals():
    fit = fitted(designs.nested_error)
    found = sae.checks.records(fit)
    np.testing.assert_allclose(sae.plots.fitted(fit).lines[0].get_xydata(), found[["fitted", "residual"]])
    x, y = sae.plots.quantiles(fit, random_seed=1).lines[-1].get_data()
    np.testing.assert_allclose(y, np.quantile(found["residual"], stats.norm.cdf(x), method="hazen"), atol=1e-6)
    x, y = sae.plots.quantiles(fit, "effects", random_seed=1).lines[-1].get_data()
    assert np.polyfit(x, y, 1)[0] == pytest.approx(fit.parameters().loc["sigma_v", "estimate"], rel=0.1)


def test_the_calibration_plot_bins_the_records():
    fit = fitted(designs.logit_normal)
    x, y = sae.plots.calibration(fit, random_seed=1).lines[-1].get_data()
    assert 5 <= len(x) <= 10 and np.ptp(x) > 0.4 and np.abs(x - y).max() < 0.15


def test_the_report_advises_a_transform_and_a_saved_fit_has_no_records(tmp_path):
    fit = fitted(designs.nested_error, fault="log left out")
    page = sae.report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "not shaped as the model says" in page and "box-cox" in page
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(sae.DataError, match="a saved fit holds none"):
        sae.checks.records(sae.load(tmp_path / "fit.nc"))
