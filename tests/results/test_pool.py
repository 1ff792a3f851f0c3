import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import reference
from scipy import stats

import bayes_sae as sae
from bayes_sae.data._areas import Areas

STATES = ["Mississippi", "Oregon"]
# Longford's table 5: each state's five means, then their standard errors.
ES_UI = [
    [[0.135, 0.112, 0.169, 0.154, 0.161], [0.065, 0.068, 0.062, 0.060, 0.058]],
    [[0.624, 0.603, 0.625, 0.629, 0.641], [0.043, 0.047, 0.039, 0.035, 0.032]],
]
JTPA = [
    [[0.067, 0.084, 0.099, 0.109, -0.006], [0.084, 0.081, 0.082, 0.083, 0.085]],
    [[0.486, 0.516, 0.539, 0.495, 0.467], [0.062, 0.059, 0.060, 0.061, 0.063]],
]


def tables(survey):
    return [pd.DataFrame(figures, STATES, ["estimate", "se"]) for figures in np.moveaxis(survey, 2, 0)]


def table(**areas):
    return pd.DataFrame.from_dict(areas, "index", float, ["estimate", "se"])


def figures(result, columns=("estimate", "se")):
    return result.summary()[list(columns)].to_numpy()


def posterior(seed, draws=500, order=slice(None), bounds=(-np.inf, np.inf)):
    rng, dims = np.random.default_rng(seed), ("chain", "draw")
    variables = {
        "theta": ((*dims, "area"), rng.beta(1 + seed, [5, 20, 200], (4, draws, 3))),
        "beta": ((*dims, "term"), rng.normal([seed, -seed], 1, (4, draws, 2))),
        "sigma_v": (dims, rng.gamma(1 + seed, 1, (4, draws))),
    }
    dataset = xr.Dataset(variables, {"area": list("abc"), "term": ["Intercept", "x"]})
    return sae.Fit.from_draws(dataset.isel(area=order, term=order), bounds=bounds)


def test_longfords_pooled_and_combined_figures():
    first, second = (sae.pool(tables(survey), rule="longford") for survey in (ES_UI, JTPA))
    np.testing.assert_allclose(figures(first), [[0.146, 0.067], [0.624, 0.042]], atol=5e-4)
    np.testing.assert_allclose(figures(second), [[0.071, 0.095], [0.501, 0.067]], atol=5e-4)
    combined = sae.combine({"ES/UI": first, "JTPA": second})
    np.testing.assert_allclose(figures(combined), [[0.121, 0.054], [0.590, 0.035]], atol=1e-3)
    assert combined.details().loc["Mississippi", "weight[ES/UI]"] == pytest.approx(0.67, abs=5e-3)


def test_rubins_rule_matches_r_mitools():
    pooled = sae.pool(tables(JTPA))
    theirs = reference("mitools_pooled").set_index("state")
    np.testing.assert_allclose(figures(pooled, theirs.columns), theirs, rtol=1e-9)


def test_row_order_and_units_change_nothing():
    given = tables(JTPA)
    columns = ("estimate", "se", "lower", "upper")
    for function in (sae.pool, sae.combine):
        moved = function([1e-9 * given[0], *(1e-9 * other.iloc[::-1] for other in given[1:])])
        np.testing.assert_allclose(figures(moved, columns) * 1e9, figures(function(given), columns))


@pytest.mark.parametrize("response", ["y", "yes"])
def test_identical_imputations_give_back_the_result(response):
    result = sae.direct(reference("survey_records"), response, area="area", weights="weight")
    pd.testing.assert_frame_equal(sae.pool([result] * 3).summary(), result.summary(), check_dtype=False)


def test_parameters_are_pooled_and_a_negative_mse_voids_the_standard_error():
    areas = Areas.unobserved(pd.Index(["a"]))
    pooled = sae.pool(
        sae.Estimates("EBLUP", areas, np.ones(1), np.array([mse]), {"x": (x, 1), "sigma_v": (variance, 2)})
        for mse, x, variance in [(5, 1, 3), (-1, 3, 5)]
    )
    parameters = pooled.parameters()
    np.testing.assert_allclose(parameters.loc["x", ["estimate", "se"]], [2, np.sqrt(1 + 1.5 * 2)])
    np.testing.assert_allclose(parameters.loc["sigma_v", ["estimate", "se"]], [2, np.sqrt(4 + 1.5 * 2) / 4])
    assert pooled.summary()[["se", "lower"]].isna().all(axis=None)


@pytest.mark.parametrize(("rule", "factor"), [("rubin", 4 / 3), ("longford", 1), ("mixture", 2 / 3)])
def test_pooled_posteriors_have_the_rules_variance(rule, factor):
    fits = [posterior(5), posterior(6, order=slice(None, None, -1)), posterior(7)]
    pooled = sae.pool(fits, rule=rule)
    assert pooled.draws.shape == (12, 500, 3)
    for question in (sae.Fit.summary, sae.Fit.parameters):
        ours = question(pooled)
        means, sds = (pd.concat([question(f)[c] for f in fits], axis=1) for c in ("estimate", "se"))
        np.testing.assert_allclose(ours["estimate"], means.mean(axis=1), rtol=1e-10)
        np.testing.assert_allclose(ours["se"] ** 2, (sds**2).mean(axis=1) + factor * means.var(axis=1), 1e-3)


def test_a_mixture_is_the_draws_themselves_and_longer_fits_weigh_no_more():
    short, long = posterior(0), posterior(4, draws=1500)
    pooled = sae.pool([short, long], rule="mixture")
    np.testing.assert_allclose(pooled.draws, np.concatenate([short.draws, long.draws[:, ::3]]))
    assert pooled.info["ess"] == min(short.info["ess"], long.info["ess"])


def test_pooled_draws_keep_their_bounds():
    pooled = sae.pool([posterior(seed, bounds=(0, 1)) for seed in (0, 1, 9)])
    assert pooled.draws.min() > 0 and pooled.draws.max() < 1
    assert pooled.idata.posterior["sigma_v"].min() > 0


def test_what_cannot_be_pooled_is_named():
    fit, (one, other, *_) = posterior(0), tables(JTPA)
    for results, options, message in [
        ([one], {}, "2 or more"),
        ([one, other], {"rule": "mean"}, "rule='mean' is not known"),
        ([one, other.iloc[:1]], {}, "same areas. Only in 'result 1': 'Oregon'"),
        ([fit, fit.summary()], {}, "all posteriors or all closed forms"),
        ([fit, sae.Fit.from_draws(fit.draws)], {}, "do not share the parameters 'Intercept'"),
    ]:
        with pytest.raises(sae.DataError, match=message):
            sae.pool(results, **options)


def test_combining_is_weighted_least_squares_with_a_test_of_agreement():
    combined = sae.combine([table(a=(10, 3)), table(a=(20, 4))])
    margin = stats.norm.ppf(0.975) * 2.4
    np.testing.assert_allclose(
        figures(combined, ("estimate", "se", "lower", "upper")), [[13.6, 2.4, 13.6 - margin, 13.6 + margin]]
    )
    assert combined.details().loc["a", "p_value"] == pytest.approx(2 * stats.norm.sf(10 / 5))


def test_an_area_of_one_result_keeps_its_own_figures():
    fit, columns = posterior(0, bounds=(0, 1)), ("estimate", "se", "lower", "upper")
    combined = sae.combine([table(b=(0.1, 0.05)), fit])
    assert combined.summary().index.tolist() == list("bac")
    np.testing.assert_allclose(figures(combined, columns)[1:], figures(fit, columns)[[0, 2]])
    assert combined.details()["p_value"].isna().tolist() == [False, True, True]


def test_a_prediction_is_combined_with_direct_estimates():
    direct = sae.direct(reference("survey_records"), "y", area="area")
    prediction = pd.DataFrame({"estimate": 50.0, "se": 2.0}, [*direct.summary().index, "unsampled"])
    with pytest.warns(sae.DataWarning, match="'one_record', an estimate has no standard error"):
        ours = sae.combine([prediction, direct]).summary()
    assert ours.loc[["one_record", "unsampled"], "estimate"].tolist() == [50, 50]
    assert ours["sampled"].tolist() == [True] * (len(ours) - 1) + [False]
    assert ours.loc["a", "se"] ** -2 == pytest.approx(1 / 4 + direct.summary().loc["a", "se"] ** -2)
    with pytest.warns(sae.DataWarning, match="same records"):
        sae.combine([direct, direct])


def test_an_exact_estimate_takes_all_the_weight():
    combined = sae.combine([table(a=(1, 0), b=(np.nan, np.nan)), table(a=(5, 1), b=(np.nan, 1))])
    np.testing.assert_equal(figures(combined, ("estimate", "se", "upper")), [[1, 0, 1], [np.nan] * 3])
    with pytest.raises(sae.DataError, match="standard error of 0 disagree in areas 'a'"):
        sae.combine([table(a=(1, 0)), table(a=(2, 0))])


def test_pooled_draws_of_a_model_follow_the_rule_applied_to_its_exact_tables():
    milk, rng = sae.datasets.load("milk"), np.random.default_rng(0)
    imputed = [milk.assign(direct=milk["direct"] + rng.normal(0, 0.05, len(milk))) for _ in range(3)]
    models = [sae.FayHerriot("direct ~ C(major_area)", table, area="area", se="se") for table in imputed]
    fits = [model.fit(method="exact", random_seed=seed) for seed, model in enumerate(models)]
    pooled, by_hand = sae.pool(fits), sae.pool([fit.summary() for fit in fits])
    # With 12,000 independent draws, 4.5 Monte Carlo errors are 4% of a standard error.
    row = sae.compare([by_hand, pooled]).agreement.iloc[0]
    assert row["max_gap"] < 0.04 and row["se_ratio"] == pytest.approx(1, abs=0.01)
    eblup = sae.pool([model.eblup() for model in models])
    assert eblup.parameters().index.equals(pooled.parameters().index)
    np.testing.assert_allclose(eblup.summary()["direct_se"], pooled.summary()["direct_se"])
    assert (pooled.summary()["direct_se"].to_numpy() > milk["se"]).all()
