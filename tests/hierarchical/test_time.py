"""Effects over time: against dense algebra and plain PyMC, and on awkward panels."""

import numpy as np
import pandas as pd
import pytest
from awkward import changed, refused, warned
from helpers import assert_same_posterior, graph_of, nuts, sample_pymc
from scipy import stats
from simulated import households, lattice, panel

import bayes_sae as sae
from bayes_sae import _compat
from bayes_sae.data._time import Panel
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical._problem import fitted

TABLE = panel(1)
SEEN = TABLE["y"].notna().to_numpy()
SAME_AREA = np.equal.outer(*[TABLE["area"].to_numpy()] * 2)
LAG = np.abs(np.subtract.outer(*[TABLE["year"].to_numpy()] * 2))
OVERLAP = [0.8, 0.6, 0.4, 0.2]
CASES = {
    "ar1": {},
    "random walk": {"time_effects": "random-walk"},
    "overlap": {"error_correlation": OVERLAP},
    "rotating panel": {"error_correlation": -0.4, "time_effects": "random-walk"},
}
each_case = pytest.mark.parametrize("case", CASES)


def fay_herriot(table=TABLE, formula="y ~ x", **options):
    return sae.FayHerriot(formula, table, area="area", time="year", variance="variance", **options)


def covariances(case, scales, unit):
    """Those of the passing effects and of the sampling errors, on the working scale, written out in full."""
    since, given = TABLE["year"].to_numpy() - TABLE["year"].min() + 1, CASES[case].get("error_correlation", 0.0)
    law = np.minimum.outer(since, since) if "time_effects" in CASES[case] else scales["rho"] ** LAG
    correlation = np.r_[1, OVERLAP, np.zeros(9)][LAG] if given == OVERLAP else given**LAG
    sd = np.sqrt(TABLE["variance"].to_numpy()) / unit
    return SAME_AREA * scales["sigma_time"] ** 2 * law, SAME_AREA * correlation * np.outer(sd, sd)


SETTINGS = [
    dict(zip(("sigma_v", "sigma_time", "rho"), s, strict=True))
    for s in [(0.7, 0.5, 0.6), (0.1, 2, -0.5), (1, 0.1, 0.99)]
]


@each_case
def test_both_routes_integrate_the_effects_out_as_dense_algebra_does(case):
    model = fay_herriot(**CASES[case])
    problem, graph = model._problem, graph_of(model)
    data, alpha = problem.likelihood, graph.pilot.alpha
    potentials = [p.sum() for p in graph.model.potentials if p.name != "wide_prior"]
    sampler = graph.model.compile_fn(
        graph.model.replace_rvs_by_values([sum(potentials)])[0], inputs=graph.model.value_vars, mode="FAST_COMPILE"
    )
    gaps = []
    for scales in SETTINGS:
        passing, errors = covariances(case, scales, problem.basis.scale)
        covariance = (scales["sigma_v"] ** 2 * SAME_AREA + passing + errors)[np.ix_(SEEN, SEEN)]
        expected = stats.multivariate_normal(data.x[SEEN] @ alpha, covariance).logpdf(data.y[SEEN])
        left = problem.effects.outward(data.linearised(alpha, 0), scales)[0].blurred(scales["sigma_v"] ** 2)
        by_evidence = left.constant - (left.gram[-1, -1] + left.information @ left.residual**2) / 2
        axes = [s.prior.to_axis(scales[name] * s.unit) for name, s in problem.priors.scales.items()]
        point = dict(zip([value.name for value in graph.model.value_vars], [*axes, np.zeros(2)], strict=True))
        gaps.append([by_evidence - expected, sampler(point) - expected])
    assert (np.ptp(gaps, axis=0) < 1e-8).all()


def held(problem, scales, count):
    """Samples that all have these scales."""
    return Samples(np.zeros((count, 2)), {name: np.full(count, scales[name]) for name in problem.priors.scales})


def assert_normal(draws, mean, covariance):
    """Rows of draws have this mean and covariance."""
    sd, count = np.sqrt(np.diag(covariance)), draws.shape[1]
    assert (np.abs(draws.mean(axis=1) - mean) < 4.5 * sd / np.sqrt(count)).all()
    assert (np.abs(np.cov(draws) - covariance) < 5 * np.sqrt((np.outer(sd, sd) ** 2 + covariance**2) / count)).all()


@each_case
def test_effects_are_drawn_from_their_prior_and_their_posterior(case):
    problem, scales, rng = fay_herriot(**CASES[case])._problem, SETTINGS[0], np.random.default_rng(0)
    passing, errors = covariances(case, scales, problem.basis.scale)
    prior, effects, samples = scales["sigma_v"] ** 2 * SAME_AREA + passing, problem.effects, held(problem, scales, 2000)
    assert_normal(effects.fitted(slice(None), effects.redrawn(samples, rng)), 0, prior)
    np.testing.assert_allclose(effects.variance(np.arange(len(TABLE)), samples)[..., 0], np.diag(prior))
    gain = prior[:, SEEN] @ np.linalg.inv((prior + errors)[np.ix_(SEEN, SEEN)])
    drawn = effects.fitted(slice(None), problem.likelihood.completed(samples, effects, rng))
    assert_normal(drawn, gain @ problem.likelihood.y[SEEN], prior - gain @ prior[SEEN])


@each_case
def test_a_row_is_checked_given_the_others(case):
    """Its passing effect and its error are integrated out, each given the area's other rows."""
    problem, scales, rng = fay_herriot(**CASES[case])._problem, SETTINGS[0], np.random.default_rng(0)
    (passing, errors), rows = covariances(case, scales, problem.basis.scale), np.flatnonzero(SEEN)
    sample = problem.effects.redrawn(held(problem, scales, 1), rng)
    error = (problem.likelihood.y - problem.effects.fitted(slice(None), sample)[:, 0])[SEEN]
    own, theirs = np.linalg.inv(passing), np.linalg.inv(errors[np.ix_(SEEN, SEEN)])
    surprise = (own @ sample.latents["time_effect"][:, 0] / np.diag(own))[SEEN] + theirs @ error / np.diag(theirs)
    sd = np.sqrt(1 / np.diag(own)[SEEN] + 1 / np.diag(theirs))
    checked = fitted(problem, sample)
    np.testing.assert_allclose(checked.lower_tail(rows, sample)[:, 0], stats.norm.cdf(surprise / sd), atol=1e-5)
    samples = checked.likelihood.fresh_errors(held(problem, scales, 4000), rng)
    assert_normal(checked.replicate(rows, np.zeros((len(rows), 1)), samples, rng), 0, errors[np.ix_(SEEN, SEEN)])


def test_the_banded_gradients_match_finite_differences():
    pt, pytensor = _compat.after_pymc("pytensor.tensor"), _compat.after_pymc("pytensor")
    from bayes_sae.hierarchical.nuts._banded import Factor

    flat = pt.dvector()
    factor = Factor(flat[:21].reshape((7, 3)) + np.array([6.0, 0, 0]))
    value = factor.log_determinant + pt.sum(pt.sin(factor.solve_transposed(factor.solve(flat[21:]) ** 2)))
    function = pytensor.function([flat], [value, pytensor.grad(value, flat)], mode="FAST_COMPILE")
    point = np.random.default_rng(0).uniform(-1, 1, 28)
    slopes = [(function(point + step)[0] - function(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(28)]
    np.testing.assert_allclose(function(point)[1], slopes, atol=1e-7)


@pytest.mark.parametrize("name", ["direct estimates", "counts"])
def test_agrees_with_the_textbook_model(name, tmp_path):
    import over_time

    model, textbook = fay_herriot(), over_time.build_fay_herriot(TABLE)
    if name == "counts":
        model = sae.LogitNormal("k ~ x", TABLE, area="area", time="year", trials="n", time_effects="random-walk")
        textbook = over_time.build_logit_normal(TABLE, walk=True)
    fit, theirs = nuts(model), sample_pymc(textbook, 1000)
    assert fit.summary().index.equals(pd.MultiIndex.from_frame(TABLE[["area", "year"]]))
    assert_same_posterior(fit.draws, theirs["theta"])
    for scale in fit.parameters().index[2:]:
        assert_same_posterior(fit.idata.posterior[scale], theirs[scale])

    pm, whole = _compat.after_pymc("pymc"), model.to_pymc()
    draws = _compat.groups_of(fit.idata)["posterior"].isel(draw=slice(3))
    options = {"var_names": ["theta"], "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    again = pm.compute_deterministics(draws[[variable.name for variable in whole.free_RVs]], model=whole, **options)
    np.testing.assert_allclose(again["theta"], draws["theta"], atol=1e-5)

    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        *(sae.checks.p_values(f, random_seed=1) for f in (fit, sae.load(tmp_path / "fit.nc")))
    )


@pytest.mark.parametrize("rho", [0, 0.98])
def test_rho_near_its_ends_needs_no_tuning(rho):
    assert nuts(fay_herriot(panel(1, 30, rho=rho))).info["r_hat"] < 1.01


def steps(table, **options):
    return fay_herriot(table, **options)._problem.effects.inner[0].when


@pytest.mark.parametrize(
    "typed",
    [
        lambda year: year.astype(str),
        lambda year: year.astype(float),
        lambda year: (year.astype(float).astype(str) + " ").astype("category"),
        lambda year: pd.to_datetime(year.astype(str) + "-07-01"),
        lambda year: year.astype(str) + "-12-31",
        lambda year: pd.to_datetime(year.astype(str)).dt.to_period("Y"),
        lambda year: pd.to_datetime(year.astype(str)).dt.date,
        lambda year: (2000 + (year - 2010) // 4).astype(str) + "Q" + (1 + (year - 2010) % 4).astype(str),
        lambda year: pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * (year - 2010), "D"),
    ],
)
def test_lags_follow_the_values_however_they_are_typed(typed):
    np.testing.assert_array_equal(steps(TABLE.assign(year=typed(TABLE["year"]))), TABLE["year"] - 2010)


def test_long_or_broken_gaps_keep_rho_positive_and_its_prior_uniform_at_the_shortest():
    for factor in (5, 0.5):
        prior = fay_herriot(TABLE.assign(year=TABLE["year"] * factor))._problem.priors.scales["rho"].prior
        np.testing.assert_allclose(prior.quantile(np.array([0.1, 0.7])) ** factor, [0.1, 0.7])


def test_bad_panels_are_named():
    first = TABLE.loc[0]
    with refused(rf"more than once: \({first['area']:.0f}, {first['year']:.0f}\)"):
        fay_herriot(pd.concat([TABLE, TABLE[:1]]))
    for odd in ("spring", "2015-2019", "01/02/2021"):
        with refused(f"times that cannot be ordered: '{odd}'"):
            fay_herriot(changed(TABLE, 0, year=odd))
    with warned("years and months"):
        fay_herriot(TABLE.assign(year=TABLE["year"] + 199_892))
    with refused("not positive definite"):
        fay_herriot(error_correlation=[0.9, -0.9])
    for bad in ([1, 0.8], 1, "high", [[0.5]]):
        with refused("error_correlation must be"):
            fay_herriot(error_correlation=bad)
    with refused("only 2 sampled periods.*random-walk"):
        fay_herriot(TABLE.query("year in (2010, 2011, 2018)"))
    with refused("No area is sampled in more than one period"):
        fay_herriot(TABLE.query("year in (2010, 2018)"))
    for option in ({"error_correlation": 0.5}, {"time_effects": "random-walk"}):
        with refused("needs time="):
            sae.FayHerriot("y ~ x", TABLE.query("year == 2010"), area="area", variance="variance", **option)


def test_the_lasting_effect_follows_the_map_and_a_year_can_have_a_shock():
    pairs = lattice(4)[0]
    effects = fay_herriot(panel(1, 16), "y ~ (1|year) + (1|area)", neighbors=pd.DataFrame(pairs))._problem.effects
    places = Panel.of(fay_herriot(panel(1, 16))._problem.areas.labels).places.to_numpy()
    assert {tuple(sorted(pair)) for pair in places[effects.area.neighbours]} == set(map(tuple, pairs))
    assert [group.name for group in effects.groups] == ["year"]


@pytest.mark.parametrize("kind", [sae.NestedError, sae.LogitNormal])
def test_a_population_may_differ_by_period_or_serve_them_all(kind):
    (sample, cells), formula = households(1), "event ~ x"
    sample["year"] = 2020 + sample.groupby("cluster").cumcount() // 2 % 3
    by_year = pd.concat([cells.assign(year=str(year), N=cells["N"] * (year - 2019)) for year in range(2020, 2024)])
    same, differing = (
        kind(formula, sample, area="area", time="year", population=p, size="N")._problem for p in (cells, by_year)
    )
    assert (same.predicted, differing.predicted) == (17 * 3, 17 * 4)
    sizes = pd.Series(differing.areas.size, differing.areas.labels)
    np.testing.assert_allclose(sizes[:, 2023], 4 * pd.Series(same.areas.size, same.areas.labels)[:, 2021])
    direct = pd.Series(differing.areas.direct, differing.areas.labels).dropna().sort_index()
    np.testing.assert_allclose(direct, sample.groupby(["area", "year"])["event"].mean())
