"""Neighbours, heavy tails and estimated variances: against their textbook models, and in their limits."""

from functools import partial

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from helpers import assert_same_posterior, nuts, sample_pymc
from scipy import stats
from scipy.special import expit
from simulated import area_table, counts, lattice, records

import bayes_sae as sae
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical.effects._field import Field
from bayes_sae.hierarchical.effects._tails import precision_nodes

EDGES, SURFACE = lattice(6)
PAIRS = pd.DataFrame(EDGES)
AREAS = area_table(1, 36, sigma_v=0.5).assign(y=lambda t: t["y"] + 1.5 * SURFACE, df=lambda t: 3 + t["area"] % 5)
COUNTS = counts(1, 36).assign(k=lambda t: np.random.default_rng(0).binomial(t["n"], expit(SURFACE + 0.4 * t["x"] - 1)))
DIRECT = AREAS["y"].to_numpy(), np.sqrt(AREAS["variance"].to_numpy()), AREAS[["x"]].to_numpy()
BINOMIAL = COUNTS["k"].to_numpy(), COUNTS["n"].to_numpy(), COUNTS[["x"]].to_numpy()


def fay_herriot(table=AREAS, **options):
    return sae.FayHerriot("y ~ x", table, area="area", variance="variance", **options)


def logit_normal(**options):
    return sae.LogitNormal("k ~ x", COUNTS, area="area", trials="n", **options)


@pytest.mark.parametrize("name", ["spatial", "spatial counts", "student-t", "student-t counts", "df"])
def test_agrees_with_its_textbook_model(name):
    import estimated_variances
    import spatial
    import student_t

    ours, theirs = {
        "spatial": lambda: (fay_herriot(neighbors=PAIRS), spatial.build_fay_herriot(*DIRECT, EDGES)),
        "spatial counts": lambda: (logit_normal(neighbors=PAIRS), spatial.build_logit_normal(*BINOMIAL, EDGES)),
        "student-t": lambda: (fay_herriot(effects="student-t"), student_t.build_fay_herriot(*DIRECT)),
        "student-t counts": lambda: (logit_normal(effects="student-t"), student_t.build_logit_normal(*BINOMIAL)),
        "df": lambda: (fay_herriot(df="df"), estimated_variances.build(*DIRECT[:2], AREAS["df"].to_numpy(), DIRECT[2])),
    }[name]()
    assert_same_as_textbook(ours, theirs)


OPTIONS = {
    "plain": {},
    "spatial": {"neighbors": PAIRS},
    "student-t": {"effects": "student-t"},
    "both": {"neighbors": PAIRS, "effects": "student-t"},
}


def textbook_effects(name):
    import spatial
    import student_t

    if name == "plain":
        return {}
    if name == "student-t":
        return {"area_effects": partial(student_t.area_effects, nu=3)}
    return {"area_effects": partial(spatial.area_effects, EDGES, nu=3 if name == "both" else None)}


def assert_same_as_textbook(model, textbook):
    fit, theirs = nuts(model), sample_pymc(textbook)
    assert_same_posterior(fit.draws, theirs["theta"])
    for scale in fit.parameters().index[2:]:
        assert_same_posterior(fit._posterior.parameter_draws()[scale], theirs[scale])


@pytest.mark.parametrize("name", ["spatial", "student-t", "both"])
def test_nested_error_agrees_with_its_textbook_model(name):
    import nested_error

    sample, population = records(1, areas=36, sigma_v=0.5)
    sample["y"] += 1.5 * SURFACE[sample["area"]]
    model = sae.NestedError("y ~ x", sample, area="area", population=population[:36], weights="w", **OPTIONS[name])
    columns = sample["y"], sample[["x"]], sample["area"], population[["x"]][:36], sample["w"]
    assert_same_as_textbook(model, nested_error.build(*map(np.asarray, columns), **textbook_effects(name)))


@pytest.mark.parametrize("name", OPTIONS)
def test_poisson_agrees_with_its_textbook_model(name):
    import poisson_log_normal

    table = COUNTS.assign(
        k=np.random.default_rng(0).poisson(COUNTS["n"] * np.exp(0.6 * SURFACE + 0.3 * COUNTS["x"] - 1.5))
    )
    model = sae.PoissonLogNormal("k ~ x", table, area="area", exposure="n", **OPTIONS[name])
    columns = table["k"], table["n"], table[["x"]]
    assert_same_as_textbook(model, poisson_log_normal.build(*map(np.asarray, columns), **textbook_effects(name)))


def test_all_options_on_a_broken_map_agree_with_the_full_hierarchy():
    """Area 0 is an island, 34 and 35 are a part of their own, and 7 and 35 are unsampled."""
    kept = EDGES[~np.isin(EDGES, [0, 34, 35]).any(axis=1)]
    pairs = [*map(tuple, kept), (34, 35), (0, None)]
    table = AREAS.assign(y=AREAS["y"].mask(AREAS["area"].isin([7, 35])))
    model = fay_herriot(table, neighbors=pairs, effects="student-t", nu=8, df="df")
    fit, whole = nuts(model, draws=2000), sample_pymc(model.to_pymc())
    assert_same_posterior(fit.draws, whole["theta"])
    assert_same_posterior(fit._posterior.parameter_draws()["spatial_share"], whole["spatial_share"])


LIMITS = {
    "no spatial share": {"neighbors": PAIRS, "priors": {"spatial_share": pz.Beta(1, 1e5)}},
    "light tails": {"effects": "student-t", "nu": 1e6},
    "known variances": {"df": "many"},
}


@pytest.mark.parametrize("name", LIMITS)
def test_fay_herriot_reduces_to_the_plain_model(name):
    fit = nuts(fay_herriot(AREAS.assign(many=1e6), **LIMITS[name]))
    assert_same_posterior(fit.draws, fay_herriot().fit("exact").summary())


@pytest.mark.parametrize("name", ["no spatial share", "light tails"])
def test_logit_normal_reduces_to_the_plain_model(name):
    assert_same_posterior(nuts(logit_normal(**LIMITS[name])).draws, nuts(logit_normal(), 2).draws)


def test_the_field_is_scaled_part_by_part():
    edges = np.vstack([EDGES, [[36, 37], [37, 38]]])
    field = Field.scaled(40, edges, np.arange(40))
    covariance = np.linalg.pinv(field.precision.toarray(), hermitian=True)
    for part in (slice(0, 36), slice(36, 39)):
        assert np.log(np.diag(covariance)[part]).mean() == pytest.approx(0, abs=1e-9)
    covariance[39, 39] = 1
    draws = field.draw(40_000, np.random.default_rng(0))
    error = np.sqrt((np.outer(*[np.diag(covariance)] * 2) + covariance**2) / 40_000)
    assert (np.abs(np.cov(draws) - covariance) < 4.5 * error).all()


def test_a_large_map_is_scaled_from_a_share_of_its_areas():
    """On a grid the variances are known from the eigenvectors of a path, which are cosines."""
    side = 80
    waves = np.cos(np.pi * np.outer(np.arange(side) + 0.5, np.arange(side)) / side) ** 2
    waves /= waves.sum(axis=0)
    values = 2 - 2 * np.cos(np.pi * np.arange(side) / side)
    values = np.add.outer(values, values)
    values[0, 0] = np.inf
    exact = np.exp(np.log(waves @ (1 / values) @ waves.T).mean())
    order = np.argsort(np.arange(side**2).astype(str))
    assert Field.scaled(side**2, lattice(side)[0], order).stiffness[0] == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("df", [1, 4, 50])
def test_the_precision_nodes_make_a_student_t(df):
    x = np.array([0, 1, 3, 8]) if df < 50 else np.array([0, 1, 3])
    mixed = sum(weight * stats.norm.pdf(x, scale=precision**-0.5) for weight, precision in precision_nodes(df))
    np.testing.assert_allclose(mixed, stats.t.pdf(x, df), rtol=0.02)


def test_fresh_heavy_tailed_effects_are_student_t():
    effects = fay_herriot(effects="student-t", nu=4)._problem.effects
    scales = Samples(np.zeros((500, 2)), {"sigma_v": np.full(500, 2.0)})
    drawn = effects.fitted(slice(None), effects.redrawn(scales, np.random.default_rng(0)))
    assert stats.kstest(drawn.ravel(), stats.t(4, scale=2).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "option", [{"neighbors": PAIRS}, {"effects": "student-t"}, {"df": "df"}], ids=lambda option: next(iter(option))
)
def test_closed_forms_say_what_to_use(option):
    model = fay_herriot(**option)
    for call in [model.eblup] if "neighbors" in option else [model.eblup, partial(model.fit, "exact")]:
        with pytest.raises(sae.DataError, match=rf"{next(iter(option))}=.*Use fit\(\)"):
            call()


@pytest.mark.parametrize("name", ["spatial counts", "df"])
def test_everything_works_on_these_fits_once_saved(name, tmp_path):
    nuts(fay_herriot(df="df") if name == "df" else logit_normal(neighbors=PAIRS)).save(tmp_path / "fit.nc")
    fit, weights = sae.load(tmp_path / "fit.nc"), pd.Series(1.0, range(36))
    estimates = fit.summary()["estimate"]
    benchmarked = sae.benchmark(fit, target=1.02 * estimates.mean(), weights=weights).summary()["estimate"]
    assert benchmarked.mean() == pytest.approx(1.02 * estimates.mean(), rel=1e-10)
    assert sae.ensemble.constrained_bayes(fit).summary()["estimate"].std() > estimates.std()
    sae.report(fit, tmp_path / "report.html", random_seed=1)
    assert "chi_square" in (tmp_path / "report.html").read_text(encoding="utf-8")


GAPS = AREAS.assign(y=(20 + AREAS["y"]).mask(AREAS["area"] % 3 == 0))


def test_an_unsampled_area_has_a_steady_standard_error_under_heavy_tails():
    """Without covariates the unsampled areas are alike, and their variance follows from the parameters' table."""
    fit = nuts(sae.FayHerriot("y ~ 1", GAPS, area="area", variance="variance", effects="student-t"))
    (_, level_se), (scale, scale_se) = fit.parameters()[["estimate", "se"]].to_numpy()
    expected = np.sqrt(level_se**2 + 3 * (scale**2 + scale_se**2))
    np.testing.assert_allclose(fit.summary().query("~sampled")["se"], expected, rtol=1e-4)


def test_that_standard_error_is_the_draws_own_where_the_tails_are_light():
    table = GAPS.assign(df=1e6)
    fit = nuts(fay_herriot(table, neighbors=PAIRS, effects="student-t", nu=12, df="df"))
    assert_same_posterior(fit.draws, fit.summary())


@pytest.mark.parametrize(
    ("options", "lacking"),
    [({"nu": 2}, "standard error"), ({"nu": 1}, "mean or standard error"), ({"transform": "log"}, "mean or")],
)
def test_unsampled_areas_without_finite_moments_are_named(options, lacking):
    with pytest.warns(sae.EstimateWarning, match=f"areas 0, 3, 6.* no finite {lacking}.*intervals"):
        fay_herriot(GAPS, effects="student-t", **options)
    fay_herriot(GAPS.dropna(), effects="student-t", **options)


def test_estimated_variances_leave_no_area_a_mean_under_heavy_tails_on_the_log_scale():
    with pytest.warns(sae.EstimateWarning, match="and df=, areas 1, 2, 4.* no finite mean"):
        fay_herriot(GAPS.dropna(), effects="student-t", transform="log", df="df")


@pytest.mark.parametrize("nu", [0.5, np.inf, "3", None, True])
def test_a_bad_nu_is_refused(nu):
    with pytest.raises(sae.DataError, match="nu must be"):
        fay_herriot(effects="student-t", nu=nu)
