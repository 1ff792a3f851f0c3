"""Indicators of a posterior, against their definitions and a simulation of every household."""

import households as hh
import numpy as np
import pandas as pd
import pytest
from households import LINE, NAMES

import bayes_sae as sae

SMALL, LARGE, JUST_IN_CLASSES, UNSAMPLED = range(4)


@pytest.fixture(scope="module")
def census():
    return hh.census([20, 20_000, 320, 320] + [40] * 12)


@pytest.fixture(scope="module")
def sample(census):
    many = census["area"].isin([LARGE, JUST_IN_CLASSES])
    return pd.concat([hh.survey(census[many], 200), hh.survey(census[~many], unsampled=[UNSAMPLED])])


@pytest.fixture(scope="module")
def fit(sample, census):
    return hh.model(sample, census).fit("exact", draws=50, random_seed=1)


def draws_of(results, area):
    return pd.DataFrame({name: one.draws.sel(area=area).to_numpy().ravel() for name, one in results.items()})


def assert_agree(ours, theirs):
    assert ((ours.mean() - theirs.mean()) / theirs.std()).abs().max() < 0.05
    assert (ours.std() / theirs.std() - 1).abs().max() < 0.03


def everything(fit, **options):
    return sae.indicators(fit, NAMES, threshold=LINE, draws=10**5, random_seed=2, **options)


@pytest.mark.parametrize("persons", [None, "persons"])
def test_small_areas_agree_with_drawing_every_household(sample, census, persons):
    fit = hh.model(sample, census).fit("exact", draws=3000, random_seed=1)
    results, rng = everything(fit, persons=persons), np.random.default_rng(3)
    for area in (SMALL, JUST_IN_CLASSES, UNSAMPLED):
        assert_agree(draws_of(results, area), hh.brute_force(fit, census[census["area"] == area], rng, persons=persons))


def test_a_large_area_and_its_region_agree_with_drawing_every_household(sample, census):
    fit, rng = hh.model(sample, census).fit("exact", draws=400, random_seed=1), np.random.default_rng(3)
    assert_agree(draws_of(everything(fit), LARGE), hh.brute_force(fit, census[census["area"] == LARGE], rng))
    assert_agree(draws_of(everything(fit, by="region"), 0), hh.brute_force(fit, census[census["region"] == 0], rng))


def test_box_cox_with_a_shift_agrees_with_drawing_every_household(census):
    census = census[census["area"] != LARGE].assign(area=lambda t: pd.factorize(t["area"])[0])
    census["income"] = 20 * np.log(census["income"] / 30) ** 3 - 50
    fit = hh.model(hh.survey(census), census, transform="box-cox", shift=50).fit("exact", draws=2000, random_seed=1)
    power = fit.info["power"]
    assert 0.1 < power < 0.6
    theirs = hh.brute_force(
        fit,
        census[census["area"] == 1],
        np.random.default_rng(3),
        lambda t: (1 + power * t).clip(0) ** (1 / power) - 50,
    )
    assert_agree(draws_of(everything(fit), 1), theirs)


def test_clusters_and_groups_agree_with_drawing_every_household():
    census = hh.census([1600] + [50] * 12, sigma_cluster=0.3)
    census["trade"] = np.arange(len(census)) % 5
    census["income"] *= np.exp(0.2 * census["trade"])
    sample = hh.survey(census[census["trade"] < 4], 30)
    model = hh.model(sample, census, f"{hh.FORMULA} + (1|trade)", cluster="village")
    fit = model.fit(draws=1500, random_seed=1, progressbar=False, cores=1)
    results = everything(fit)
    np.testing.assert_allclose(results["mean"].summary()["direct_se"], fit.summary()["direct_se"])
    ours = draws_of(results, 0)[["head_count", "poverty_gap", "gini", "median"]]
    assert_agree(ours, hh.brute_force(fit, census[census["area"] == 0], np.random.default_rng(3))[ours.columns])


def test_direct_estimates_are_the_definitions_with_weights_and_persons(sample, census):
    sample = sample.assign(weight=1 + np.arange(len(sample)) % 3)
    fit = hh.model(sample, census, weights="weight").fit("exact", draws=2)
    results, own = everything(fit, persons="persons"), sample[sample["area"] == LARGE]
    for name, value in hh.by_definition(own["income"], own["weight"] * own["persons"]).items():
        table = results[name].summary()
        assert table.loc[LARGE, "direct"] == pytest.approx(value[0])
        assert np.isnan(table.loc[UNSAMPLED, "direct"]) and not table.loc[UNSAMPLED, "sampled"]


def test_direct_errors_are_the_scatter_between_samples(fit, census):
    incomes = census.loc[census["area"] == LARGE, "income"].to_numpy()
    again = hh.by_definition(np.random.default_rng(0).choice(incomes, (1000, 200)), 1)
    for name, result in everything(fit).items():
        assert result.summary().loc[LARGE, "direct_se"] == pytest.approx(again[name].std(), rel=0.4), name


def test_a_function_of_ones_own_sees_every_household(fit, census):
    own = {
        "people": lambda y, w: w.sum(),
        "poor": lambda y, w: np.average(y < LINE, weights=w),
        "built_in": "head_count",
    }
    results = sae.indicators(fit, own, threshold=LINE, persons="persons", random_seed=0)
    np.testing.assert_allclose(results["people"].summary()["estimate"], census.groupby("area")["persons"].sum())
    ours, theirs = results["poor"].summary(), results["built_in"].summary()
    assert ((ours["estimate"] - theirs["estimate"]) / theirs["se"]).abs().max() < 4 * np.sqrt(2 / 200)


def test_row_order_units_and_cells_change_nothing(sample, census):
    def gini_and_gap(sample, census, line=LINE, **options):
        eblup = hh.model(sample, census, **options).eblup(mse="naive")
        results = sae.indicators(eblup, ["gini", "poverty_gap"], threshold=line, draws=400, random_seed=0)
        return [result.summary().sort_index() for result in results.values()]

    census = census.assign(schooling=census["schooling"].round())
    gini, gap = gini_and_gap(sample, census)
    cells = census.groupby(["area", "schooling", "urban"]).size().reset_index(name="n")
    for other_gini, other_gap in [
        gini_and_gap(sample[::-1], census[::-1]),
        gini_and_gap(sample.assign(income=sample["income"] * 1000), census, LINE * 1000),
        gini_and_gap(sample, cells, size="n"),
    ]:
        np.testing.assert_allclose(other_gap[["estimate", "direct"]], gap[["estimate", "direct"]], rtol=1e-6)
        assert ((other_gini["estimate"] - gini["estimate"]) / gini["se"]).abs().max() < 4 * np.sqrt(2 / 400)


def test_the_default_line_is_printed(fit, sample):
    result = sae.indicators(fit, "head_count")["head_count"]
    assert result.info["threshold"] == pytest.approx(0.6 * sample["income"].median())
    assert "60% of the sample's median" in repr(result)


def test_an_indicator_is_an_ordinary_result(fit, census, tmp_path):
    results, people = everything(fit, persons="persons"), census.groupby("area")["persons"].sum()
    poor = results["head_count"]
    poor.save(tmp_path / "poor.nc")
    pd.testing.assert_frame_equal(sae.load(tmp_path / "poor.nc").summary(), poor.summary())
    np.testing.assert_allclose(sae.totals(poor).summary()["estimate"], people * poor.summary()["estimate"])
    whole = sae.aggregate(poor, weights=people).summary()["estimate"].item()
    assert whole == pytest.approx(np.average(poor.summary()["estimate"], weights=people))
    results["gini"].save(tmp_path / "gini.nc")
    with pytest.raises(sae.DataError, match="gini is not the average.*by="):
        sae.aggregate(sae.load(tmp_path / "gini.nc"), weights=people)
    with pytest.raises(sae.DataError, match="no total"):
        sae.totals(results["median"])
    with pytest.raises(sae.DataError, match="knows its census"):
        sae.indicators(poor)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 6.8}, "threshold=6.8.*within the sample's incomes.*untransformed"),
        ({"threshold": 1e7}, "within the sample's incomes"),
        ({"names": ["headcount"]}, "no indicator 'headcount'"),
        ({"names": ["quantile_0"]}, "no indicator"),
        ({"names": [np.mean]}, "names must be"),
        ({"names": {"all": lambda y, w: y}}, "must return one number"),
        ({"names": {"odd": lambda y, w: np.nan}}, "odd is not a finite number"),
        ({"persons": "urban"}, "'urban' is missing, 0 or negative"),
        ({"persons": "people"}, "no column 'people'"),
        ({"by": "urban"}, "several values.*whole areas"),
    ],
)
def test_bad_requests_are_refused(fit, options, message):
    with pytest.raises(sae.DataError, match=message):
        sae.indicators(fit, **options, draws=4)


def test_a_ratio_that_has_no_meaning_is_never_given(sample, census):
    fit = hh.model(sample, census, transform=None).fit("exact", draws=50, random_seed=1)
    with pytest.raises(sae.DataError, match="quintile_share is not a finite number"):
        sae.indicators(fit, ["quintile_share"], random_seed=1)
    with pytest.warns(sae.EstimateWarning, match="left out"):
        results = sae.indicators(fit, random_seed=1)
    assert "quintile_share" not in results and all(np.isfinite(one.draws).all() for one in results.values())
