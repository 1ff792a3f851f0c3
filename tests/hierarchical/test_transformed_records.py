"""`NestedError(transform=)`: the choice of scale, the mean on the original one, and what is refused."""

import households as hh
import numpy as np
import pandas as pd
import poverty
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.special import inv_boxcox, ndtri

import bayes_sae as sae

CENSUS = hh.census([60] * 12)
SAMPLE = hh.survey(CENSUS, 10, unsampled=[0])


@pytest.fixture(scope="module")
def fit():
    return hh.model(SAMPLE, CENSUS).fit("exact", random_seed=1)


def restricted_deviance(scaled, ratio):
    """From the whole covariance matrix, for a response whose Jacobian is 1."""
    x, area = np.column_stack([np.ones(len(SAMPLE)), SAMPLE[["schooling", "urban"]]]), SAMPLE["area"].to_numpy()
    inverse = np.linalg.inv(np.eye(len(x)) + ratio * (area[:, None] == area))
    gram = x.T @ inverse @ x
    residual = scaled - x @ np.linalg.solve(gram, x.T @ inverse @ scaled)
    determinants = np.linalg.slogdet(gram)[1] - np.linalg.slogdet(inverse)[1]
    return (len(x) - 3) * np.log(residual @ inverse @ residual) + determinants


def test_the_power_and_the_shift_maximise_the_restricted_likelihood():
    y = np.log(SAMPLE["income"].to_numpy() / 30) ** 3

    def box_cox(power):
        return (y**power - 1) / power / np.exp(np.log(y).mean()) ** (power - 1)

    def log_shift(shift):
        return np.log(y + shift) * np.exp(np.log(y + shift).mean())

    for transform, name, scaled, start in [("box-cox", "power", box_cox, 0.5), ("log-shift", "shift", log_shift, 20)]:
        best = minimize(lambda p, f=scaled: restricted_deviance(f(p[0]), p[1] ** 2), [start, 0.4], method="Nelder-Mead")
        model = hh.model(SAMPLE.assign(income=y), CENSUS, transform=transform)
        assert model.fit("exact").info[name] == pytest.approx(best.x[0], rel=2e-3)
        assert f"the {name} was estimated" in repr(model)


def test_a_negative_power_gives_way_to_the_logarithm():
    heavy = hh.census([50] * 12)
    heavy["income"] = 1 / (10.5 - np.log(heavy["income"]))
    with pytest.warns(sae.EstimateWarning, match="below 0 incomes have no finite mean"):
        assert hh.model(heavy, heavy, transform="box-cox").fit("exact").info["power"] == 0


def test_parameters_and_checks_are_those_of_the_logarithms(fit):
    logs = hh.model(SAMPLE.assign(income=np.log(SAMPLE["income"])), CENSUS, transform=None).fit("exact", random_seed=1)
    pd.testing.assert_frame_equal(fit.parameters(), logs.parameters())
    pd.testing.assert_frame_equal(sae.checks.areas(fit), sae.checks.areas(logs))


def test_the_summary_is_of_incomes(fit):
    table, theirs = fit.summary(), hh.brute_force(fit, CENSUS[CENSUS["area"] == 1], np.random.default_rng(0))["mean"]
    np.testing.assert_allclose(table["direct"][1:], SAMPLE.groupby("area")["income"].mean())
    assert abs(table.loc[1, "estimate"] - theirs.mean()) < 4 * theirs.std() * np.sqrt(2 / len(theirs))
    assert table.loc[1, "se"] == pytest.approx(theirs.std(), rel=0.05)


def test_a_saved_fit_has_the_same_answers_and_no_census(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = sae.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(sae.checks.prior_sensitivity(loaded), sae.checks.prior_sensitivity(fit))
    with xr.open_dataset(tmp_path / "fit.nc", group="model", engine="h5netcdf") as saved:
        assert set(saved.sizes.values()) <= {3, 4, 12, 4000}
    with pytest.raises(sae.DataError, match="find the indicators first"):
        sae.indicators(loaded)


def test_head_counts_are_the_textbooks(fit):
    drawn, x = fit.idata["posterior"], CENSUS[["schooling", "urban"]].to_numpy()
    named = {"intercept": drawn["beta"][..., 0], "beta": drawn["beta"][..., 1:], "sigma_e": drawn["sigma_e"]}
    named["v"] = drawn["z"] * drawn["sigma_v"]
    theirs = poverty.head_counts(named, x, CENSUS["area"].to_numpy(), hh.LINE, np.random.default_rng(0))
    ours = sae.indicators(fit, "head_count", threshold=hh.LINE, draws=4000, random_seed=0)["head_count"].summary()
    assert ((ours["estimate"] - theirs.mean(axis=0)) / ours["se"]).abs().max() < 4 * np.sqrt(2 / 4000)


@pytest.mark.parametrize("transform", ["log", "box-cox"])
def test_in_pymc_theta_is_the_expected_mean(transform):
    model = hh.model(SAMPLE.assign(income=np.log(SAMPLE["income"] / 30) ** 3), CENSUS, transform=transform)
    fit, hierarchy = model.fit("exact", draws=1, chains=1, random_seed=1), model.to_pymc()
    at = {name: values.to_numpy()[0, 0] for name, values in fit.idata["posterior"].items()}
    theta = hierarchy["theta"].eval(
        {variable: at[variable.name] for variable in hierarchy.free_RVs}, mode="FAST_COMPILE"
    )
    t = at["beta"][0] + CENSUS[["schooling", "urban"]] @ at["beta"][1:] + at["sigma_v"] * at["z"][CENSUS["area"]]
    t = t.to_numpy()[:, None] + at["sigma_e"] * ndtri(np.arange(0.5, 2000) / 2000)
    incomes = pd.Series(inv_boxcox(t, fit.info["power"]).mean(axis=1))
    np.testing.assert_allclose(theta, incomes.groupby(CENSUS["area"]).mean(), rtol=1e-3)


def test_a_study_can_simulate_from_it(fit):
    design = sae.studies.from_fit(hh.model(SAMPLE, CENSUS), fit)
    again, truth = design(np.random.default_rng(0))
    table = again.fit("exact", draws=100, random_seed=0).summary()
    assert ((table["estimate"] - truth) / table["se"]).abs().max() < 4


def test_incomes_without_a_logarithm_are_named():
    sample = SAMPLE.assign(income=SAMPLE["income"].mask(SAMPLE.index == SAMPLE.index[3], -20))
    with pytest.raises(sae.DataError, match=f"-5 or less in 1 records.*rows {SAMPLE.index[3]}.*shift= above 20"):
        hh.model(sample, CENSUS, shift=5)
    assert hh.model(sample, CENSUS, transform="log-shift").fit("exact").info["shift"] > 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"table": CENSUS.groupby("area", as_index=False).mean()}, "one row an area, as a table of means"),
        ({"table": CENSUS.assign(schooling=CENSUS["schooling"].mask(CENSUS.index == 70))}, "missing in areas 1"),
        ({"population_weights": "persons"}, "needs a census"),
        ({"transform": "sqrt"}, "transform='sqrt' is not known"),
        ({"transform": None, "shift": 1}, "does nothing"),
        ({"transform": "log-shift", "shift": 1}, "is estimated"),
        ({"sample": SAMPLE.assign(income=5.0), "transform": "log-shift"}, "does not vary"),
    ],
)
def test_bad_models_are_refused(options, message):
    with pytest.raises(sae.DataError, match=message):
        hh.model(**{"sample": SAMPLE, "table": CENSUS, **options})


def test_a_computed_response_is_pointed_to_the_transform():
    with pytest.warns(sae.DataWarning, match="give transform='log'"):
        model = hh.model(SAMPLE, CENSUS, "log(income) ~ schooling", transform=None)
    with pytest.raises(sae.DataError, match="needs incomes as they are"):
        sae.indicators(model.fit("exact"))
