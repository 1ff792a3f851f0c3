"""The empirical best predictor, against svy-sae, algebra and the posterior."""

import households as hh
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from scipy.special import ndtr

import bayes_sae as sae

THEIRS = pd.read_csv(ROOT / "tests" / "reference" / "svy_sae_ebp.csv", index_col=["indicator", "county"])


def of_schools(transform, names=None, **options):
    sample, schools = sae.datasets.load("schools_sample"), sae.datasets.load("schools")
    model = sae.NestedError("api00 ~ meals + ell", sample, area="county", population=schools, transform=transform)
    results = sae.indicators(model.eblup(**options, random_seed=1), names, threshold=600, draws=2000, random_seed=1)
    return pd.concat({name: result.summary() for name, result in results.items()}, names=["indicator"])


@pytest.mark.parametrize(("transform", "column"), [("log", "estimate"), ("box-cox", "box_cox")])
def test_estimates_match_svy_sae(transform, column):
    ours, theirs = of_schools(transform, mse="naive"), THEIRS[column].dropna()
    ours = ours.loc[theirs.index]
    # A household that straddles the end of a fifth is split here, so the ratios are alike only where none does.
    schools = sae.datasets.load("schools")["county"].value_counts()[theirs.index.get_level_values("county")].to_numpy()
    alike = (theirs.index.get_level_values("indicator") != "quintile_share") | (schools % 5 == 0)
    assert ((ours["estimate"] - theirs) / ours["se"])[alike].abs().max() < 4.5 * np.sqrt(2 / 2000)


def test_bootstrap_errors_match_svy_sae():
    theirs = THEIRS["mse"].dropna()
    ours = of_schools("log", ["mean", "head_count", "poverty_gap"], replicates=300)["mse"]
    ratios = np.log(ours / theirs).groupby("indicator").median()
    assert ratios.abs().max() < 0.06


def test_the_log_normal_formulas_hold_household_by_household():
    census = hh.census([200] * 12)
    sample = hh.survey(census, unsampled=[0])
    eblup = hh.model(sample, census).eblup(mse="naive")
    intercept, schooling, urban, sigma_v, sigma_e = eblup.parameters()["estimate"]

    def predictor(table):
        return intercept + schooling * table["schooling"] + urban * table["urban"]

    effect = (np.log(sample["income"]) - predictor(sample)).groupby(sample["area"]).mean()
    shrinkage = (census["area"] > 0) * sigma_v**2 / (sigma_v**2 + sigma_e**2 / 15)
    mean = predictor(census) + shrinkage * census["area"].map(effect).fillna(0)
    sd = np.sqrt(sigma_e**2 + sigma_v**2 * (1 - shrinkage))
    z, income = (np.log(hh.LINE) - mean) / sd, np.exp(mean + sd**2 / 2)
    expected = {"mean": income, "head_count": ndtr(z), "poverty_gap": ndtr(z) - income * ndtr(z - sd) / hh.LINE}
    for key in ("area", "region"):
        by = None if key == "area" else key
        for name, result in sae.indicators(eblup, list(expected), threshold=hh.LINE, persons="persons", by=by).items():
            totals = pd.DataFrame({"y": expected[name] * census["persons"], "n": census["persons"]}).groupby(
                census[key]
            )
            np.testing.assert_allclose(result.summary()["estimate"], totals["y"].sum() / totals["n"].sum(), rtol=3e-4)
    np.testing.assert_allclose(eblup.summary()["estimate"], income.groupby(census["area"]).mean(), rtol=3e-4)


def test_with_many_areas_it_agrees_with_the_posterior():
    census = hh.census([60] * 100)
    model = hh.model(hh.survey(census, 10, unsampled=range(10)), census)
    closed = sae.indicators(model.eblup(replicates=100, random_seed=1), threshold=hh.LINE, draws=400, random_seed=1)
    for name, fit in sae.indicators(model.fit("exact", random_seed=1), threshold=hh.LINE, random_seed=1).items():
        ours, theirs = closed[name].summary(), fit.summary()
        assert ((ours["estimate"] - theirs["estimate"]) / theirs["se"]).abs().max() < 0.3, name
        assert (ours["mse"].mean() / (theirs["se"] ** 2).mean()) == pytest.approx(1, abs=0.12), name


def test_there_is_no_jackknife():
    census = hh.census([30] * 8)
    with pytest.raises(sae.DataError, match="mse='jackknife' is not known"):
        hh.model(hh.survey(census), census).eblup(mse="jackknife")
