"""The closed forms for binomial and Poisson counts, against lme4, plain integration and real refits."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import reference
from scipy import stats
from scipy.special import expit

import bayes_sae as sae

CELLS = reference("glmer_cells")
SCHOOLS = sae.datasets.load("schools_sample").assign(poor=lambda table: table["meals"] > 50)
GRID = np.linspace(-9, 9, 1801)
"""Values of an effect over its standard deviation, for sums that share nothing with the package's quadrature."""


def binomial(cells=CELLS, formula="successes ~ age + x", **options):
    options = {"population": CELLS.assign(size=5 * CELLS["trials"] + CELLS.index), "size": "size", **options}
    return sae.LogitNormal(formula, cells, area="area", trials="trials", **options)


def poisson(cells=CELLS, formula="deaths ~ age + x", **options):
    return sae.PoissonLogNormal(formula, cells, area="area", exposure="exposure", **options)


def by_area(events, exposure):
    """An intercept-only model of each family for one count an area."""
    table = pd.DataFrame({"area": range(len(events)), "k": events, "n": exposure})
    return sae.LogitNormal("k ~ 1", table, area="area", trials="n"), sae.PoissonLogNormal(
        "k ~ 1", table, area="area", exposure="n"
    )


def values(result):
    return result.parameters()["estimate"].to_numpy()


def linear(cells, parameters):
    """Cells by grid points."""
    x = np.column_stack([np.ones(len(cells)), cells["age"] == "b", cells["age"] == "c", cells["x"]])
    return (x @ parameters[:-1])[:, None] + parameters[-1] * GRID


def conditional(log_chances):
    """The weights of the grid's points given one area's cells, and the log of those cells' probability."""
    joint = np.exp(log_chances.sum(axis=0)) * stats.norm.pdf(GRID) * (GRID[1] - GRID[0])
    return joint / joint.sum(), np.log(joint.sum())


def poisson_by_sums(parameters, cells=CELLS):
    """For each area, the conditional mean and variance of its rate, and its log likelihood."""
    rows = []
    for _, own in cells.groupby("area"):
        means = own[["exposure"]].to_numpy() * np.exp(linear(own, parameters))
        seen = own["deaths"].notna().to_numpy()
        weights, log_likelihood = conditional(stats.poisson.logpmf(own[["deaths"]].to_numpy()[seen], means[seen]))
        rate = means.sum(axis=0) / own["exposure"].sum()
        rows.append([weights @ rate, weights @ (rate - weights @ rate) ** 2, log_likelihood])
    return np.transpose(rows)


def binomial_by_sums(parameters, cells=CELLS):
    """The same for the share of a finite population, each of whose unseen units has its own cell's probability."""
    rows = []
    for _, own in cells.groupby("area"):
        p, seen = expit(linear(own, parameters)), own["successes"].notna().to_numpy()
        k, n = own["successes"].fillna(0).to_numpy(), own["trials"].to_numpy() * seen
        weights, log_likelihood = conditional(stats.binom.logpmf(k[:, None], n[:, None], p))
        size = (5 * own["trials"] + own.index).to_numpy()
        share, scatter = (k.sum() + (size - n) @ p) / size.sum(), (size - n) @ (p * (1 - p)) / size.sum() ** 2
        rows.append([weights @ share, weights @ ((share - weights @ share) ** 2 + scatter), log_likelihood])
    return np.transpose(rows)


FAMILIES = pytest.mark.parametrize(
    ("model", "by_sums", "response"), [(binomial, binomial_by_sums, "successes"), (poisson, poisson_by_sums, "deaths")]
)
GLMER = {
    "binomial": binomial,
    "poisson": poisson,
    "sids": lambda: sae.PoissonLogNormal(
        "deaths_1974 ~ I(nonwhite_births_1974 / births_1974)",
        sae.datasets.load("sids"),
        area="county",
        exposure="births_1974",
    ),
    "weighted": lambda: sae.LogitNormal("poor ~ stype", SCHOOLS, area="county", weights="pw"),
}


@pytest.mark.parametrize("case", GLMER)
def test_parameters_are_those_of_glmer(case):
    theirs, ours = reference("glmer_counts").query("case == @case"), GLMER[case]().eblup(mse="naive").parameters()
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], rtol=0, atol=1e-4)
    np.testing.assert_allclose(ours["se"][:-1], theirs["se"][:-1], rtol=1e-3)


@FAMILIES
def test_predictors_and_likelihood_are_those_of_plain_sums(model, by_sums, response):
    cells = CELLS.assign(**{response: CELLS[response].mask(CELLS["area"] == 4)})
    result = model(cells).eblup(mse="naive")
    estimate, variance, log_likelihood = by_sums(values(result), cells)
    table = result.summary()
    np.testing.assert_allclose(table["estimate"], estimate, rtol=1e-7)
    np.testing.assert_allclose(table["mse"], variance, rtol=1e-6)
    assert result.info["log_likelihood"] == pytest.approx(log_likelihood.sum(), abs=1e-6)
    assert result.info["n_parameters"] == 5 and table.index[~table["sampled"]].tolist() == [4]
    assert result.details().loc[4, ["shrinkage", "synthetic"]].tolist() == pytest.approx([0, estimate[3]])


def test_the_standard_error_of_sigma_is_the_curvature_of_plain_sums():
    result = poisson().eblup(mse="naive")
    peak, steps = values(result), 1e-3 * np.eye(5)
    curvature = np.zeros((5, 5))

    def height(parameters):
        means = CELLS[["exposure"]].to_numpy() * np.exp(linear(CELLS, parameters))
        logs = stats.poisson.logpmf(CELLS[["deaths"]].to_numpy(), means)
        return sum(conditional(area)[1] for area in logs.reshape(30, 3, -1))

    for i, j in itertools.combinations_with_replacement(range(5), 2):
        curvature[i, j] = curvature[j, i] = height(peak + steps[i] + steps[j]) + height(peak - steps[i] - steps[j])
    curvature = (curvature - 2 * height(peak)) / 1e-6
    own = np.diag(curvature) / 4
    hessian = (curvature - own[:, None] - own) / 2
    np.testing.assert_allclose(result.parameters()["se"], np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-3)


@FAMILIES
@pytest.mark.filterwarnings("ignore:The variance between areas is 0")
def test_the_jackknife_is_that_of_real_refits(model, by_sums, response):
    cells = CELLS[CELLS["area"] <= 18].assign(**{response: CELLS[response].mask(CELLS["area"] == 4)})
    result = model(cells).eblup()
    estimate, variance, _ = by_sums(values(result), cells)
    total = 0
    for area in set(range(1, 19)) - {4}:
        refit = model(cells[cells["area"] != area]).eblup(mse="naive")
        moved, its_variance, _ = by_sums(values(refit), cells)
        total += (moved - estimate) ** 2 - (its_variance - variance)
    np.testing.assert_allclose(result.summary()["mse"][:18], variance + 16 / 17 * total, rtol=1e-4)
    np.testing.assert_allclose(result.details().filter(like="mse_").sum(axis=1), result.summary()["mse"])


@pytest.mark.filterwarnings("ignore::bayes_sae.EstimateWarning")
@pytest.mark.parametrize("few_areas", [0, 200])
@pytest.mark.parametrize("last", [10, 12])
def test_refits_reach_and_leave_a_variance_of_zero(last, few_areas, monkeypatch):
    monkeypatch.setattr("bayes_sae.classical.counts._mse._FEW_AREAS", few_areas)
    events = np.array([2, 5, 4, 7, 3, 5, 4, 6, last])
    refits = [values(by_area(np.delete(events, i), 50)[1].eblup(mse="naive")) for i in range(9)]
    assert {sigma > 0 for _, sigma in refits} == {True, False}
    result = by_area(events, 50)[1].eblup()
    cells = pd.DataFrame({"area": range(9), "age": "a", "x": 0, "deaths": events, "exposure": 50})
    full, *others = (
        poisson_by_sums(np.array([level, 0, 0, 0, sigma]), cells) for level, sigma in [values(result), *refits]
    )
    total = sum((other[0] - full[0]) ** 2 - (other[1] - full[1]) for other in others)
    np.testing.assert_allclose(result.summary()["mse"], full[1] + 8 / 9 * total, rtol=1e-3)


def test_the_bootstrap_of_many_like_areas_is_their_mean_conditional_variance():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": range(400), "n": 10, "N": 25})
    table["k"] = rng.binomial(10, expit(rng.normal(-1, 0.8, 400)))
    models = sae.LogitNormal("k ~ 1", table, area="area", trials="n", size="N"), by_area(3 * table["k"], 30)[1]
    for model in models:
        drawn = model.eblup(mse="bootstrap", replicates=20, random_seed=1).summary()["mse"]
        naive = model.eblup(mse="naive").summary()["mse"]
        assert abs(drawn.mean() - naive.mean()) < 4 * np.hypot(drawn.sem(), naive.sem())
    again = model.eblup(mse="bootstrap", replicates=20, random_seed=1).summary()["mse"]
    assert again.equals(drawn)


def test_records_and_their_cells_agree_and_formulas_share_a_likelihood():
    records = CELLS.loc[CELLS.index.repeat(CELLS["trials"])]
    records = records.assign(successes=records.groupby(level=0).cumcount() < records["successes"], trials=1)
    of_records, of_cells = binomial(records.astype({"successes": int})).eblup(), binomial().eblup()
    pd.testing.assert_frame_equal(of_records.summary(), of_cells.summary(), rtol=1e-8)
    # Without covariates an area's cells are merged, which must not change the likelihood's constant.
    merged = binomial(formula="successes ~ 1").eblup(mse="naive")
    level, sigma = values(merged)
    plain = binomial_by_sums(np.array([level, 0, 0, 0, sigma]))[2].sum()
    assert merged.info["log_likelihood"] == pytest.approx(plain, abs=1e-6)


def test_order_units_and_the_scale_of_weights_do_not_matter():
    table = poisson().eblup().summary()
    other = CELLS.sample(frac=1, random_state=0).assign(x=2000 + CELLS["x"] / 50, exposure=CELLS["exposure"] * 1e9)
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(1e9 * poisson(other).eblup().summary().loc[table.index, columns], table[columns], 1e-5)
    first, second = (
        sae.LogitNormal("poor ~ 1", sample, area="county", weights="pw").eblup().summary()
        for sample in (SCHOOLS, SCHOOLS.iloc[::-1].assign(pw=1e6 * SCHOOLS["pw"]))
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


def test_a_census_is_exact_and_a_small_population_can_have_no_event():
    table = pd.DataFrame({"area": range(8), "k": [3, 0, 0, 9, 1, 14, 2, 20], "n": [10, 18, 20, 30, 25, 30, 20, 40]})
    table["N"] = [10, 20, *[5000] * 6]
    found = sae.LogitNormal("k ~ 1", table, area="area", trials="n", size="N").eblup().summary()
    assert found.loc[0, ["estimate", "se", "lower", "upper"]].tolist() == [0.3, 0, 0.3, 0.3]
    assert found.loc[1, ["lower", "upper"]].tolist() == pytest.approx([0, 0.05])
    assert 0 < found.loc[2, "lower"] < found.loc[2, "estimate"] < found.loc[2, "upper"] < 0.2


def test_intervals_have_the_estimate_and_mse_as_their_moments():
    for model, family in zip(by_area([0, 1, 9, 30, 2, 19], [9, 20, 30, 90, 40, 20]), ["beta", "lognorm"], strict=True):
        table = model.eblup(mse="naive").summary(0.9)
        mean, variance = table["estimate"], table["mse"]
        if family == "beta":
            total = mean * (1 - mean) / variance - 1
            shape = stats.beta(mean * total, (1 - mean) * total)
        else:
            shape = stats.lognorm(np.sqrt(np.log(1 + variance / mean**2)), scale=mean**2 / np.sqrt(mean**2 + variance))
        np.testing.assert_allclose(shape.stats(), [mean, variance])
        np.testing.assert_allclose(shape.interval(0.9), table[["lower", "upper"]].T)


def test_a_large_variance_gets_more_nodes():
    rng = np.random.default_rng(3)
    cells = pd.DataFrame({"area": range(40), "age": "a", "x": 0, "exposure": 1.0})
    cells["deaths"] = rng.poisson(np.exp(np.minimum(rng.normal(-1.5, 3, 40), 5)))
    result = poisson(cells, "deaths ~ 1").eblup(mse="naive")
    level, sigma = values(result)
    estimate, variance, _ = poisson_by_sums(np.array([level, 0, 0, 0, sigma]), cells)
    assert result.info["nodes"] > 25
    assert (np.abs(result.summary()["estimate"] - estimate) < 2e-3 * np.sqrt(variance)).all()


def test_the_higher_of_two_peaks_is_found():
    # Two huge areas agree, which makes a peak at 0, but the small ones differ widely.
    events, exposure = [100_000, 100_000, 0, 25, 1, 30, 0, 18], [1e5, 1e5, *[5] * 6]
    assert values(by_area(events, np.multiply(exposure, 10))[1].eblup(mse="naive"))[-1] > 1


def test_a_variance_of_zero_is_flagged():
    for model in by_area([5, 6, 5, 4, 5, 5], 50):
        with pytest.warns(sae.EstimateWarning, match="variance between areas is 0"):
            result = model.eblup()
        assert result.info["boundary"] and result.info["area_variance"] == 0
        np.testing.assert_allclose(result.summary()["estimate"], 0.1)
        np.testing.assert_allclose(result.summary()["mse"], np.var([5, 6, 5, 4, 5, 5], ddof=1) / 6 / 50**2, 1e-4)


def test_a_negative_jackknife_stays_visible():
    with pytest.warns(sae.EstimateWarning) as caught:
        table = by_area([2, 5, 4, 7, 3, 5, 4, 6, 10], 50)[1].eblup().summary()
    negative = table["mse"] < 0
    assert any("jackknife MSE is negative" in str(warning.message) for warning in caught)
    assert negative.any() and table.loc[negative, ["se", "lower", "upper"]].isna().all(axis=None)


def test_a_likelihood_without_a_maximum_is_refused():
    for model in by_area([0] * 6, 20):
        with pytest.raises(sae.DataError, match=r"no events.*fit\(\)"):
            model.eblup()
    with pytest.raises(sae.DataError, match="No area has both outcomes"):
        by_area([0, 20, 0, 20, 20, 0], 20)[0].eblup()
    none = CELLS.assign(**{name: CELLS[name].mask(CELLS["age"] == "b", 0) for name in ("successes", "deaths")})
    for model in binomial(none), poisson(none):
        with pytest.raises(sae.DataError, match=r"The terms 'age\[T.b\]' pick out cells with no events"):
            model.eblup()
    with pytest.raises(sae.DataError, match="'x' pick out"):
        binomial(CELLS.assign(successes=CELLS["trials"] * (CELLS["x"] > 0)), "successes ~ x").eblup()


def test_the_jackknife_names_an_area_that_it_cannot_leave_out():
    cells = CELLS.assign(deaths=CELLS["deaths"].mask(CELLS["age"] == "b", 3 * (CELLS["area"] == 7)))
    with pytest.raises(sae.DataError, match="Without area 7 .* mse='bootstrap'"):
        poisson(cells).eblup()
    assert (poisson(cells).eblup(mse="bootstrap", replicates=10, random_seed=0).summary()["se"] > 0).all()


@pytest.mark.parametrize("model", [binomial, poisson])
def test_ghoshs_constraint_gives_the_expected_mean_and_dispersion(model):
    result = model().eblup()
    means, variances = model().eblup(mse="naive").summary()[["estimate", "mse"]].to_numpy().T
    table = sae.ensemble.constrained_bayes(result).summary()
    assert table["estimate"].mean() == pytest.approx(means.mean())
    assert table["estimate"].var() == pytest.approx(means.var(ddof=1) + variances.mean())
    np.testing.assert_allclose(table["mse"], result.summary()["mse"] + (table["estimate"] - means) ** 2)


def test_a_long_jackknife_shows_its_progress(capsys, monkeypatch):
    monkeypatch.setattr("bayes_sae.classical.counts._mse._QUIET_SECONDS", 0)
    poisson().eblup(progressbar=False)
    assert not capsys.readouterr().err
    poisson().eblup()
    assert "Jackknife: 100%" in capsys.readouterr().err
