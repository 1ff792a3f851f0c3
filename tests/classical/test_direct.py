import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import reference
from scipy import stats

import bayes_sae as sae

RECORDS = reference("survey_records")
CLUSTERED = {"cluster": "cluster", "strata": "stratum", "weights": "weight"}
SPLIT = CLUSTERED | {"strata": "stratum_split", "fpc": "population"}
SCHOOLS = {"area": "county", "weights": "pw", "strata": "stype", "fpc": "fpc"}


def summary(data=RECORDS, response="y", **design):
    return sae.direct(data, response, area="area", **design).summary()


def test_schools_match_r_survey():
    ours = sae.direct(sae.datasets.load("schools_sample"), "api00", **SCHOOLS).summary()
    theirs = reference("schools_direct").set_index("county").loc[ours.index]
    assert ours.index.name == "county" and len(ours) == 40
    assert list(ours.columns[-3:]) == ["sampled", "n", "n_eff"]
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], rtol=1e-12)
    np.testing.assert_allclose(ours["se"], theirs["se"].where(ours["n"] > 1), rtol=1e-10)
    assert ours["se"].isna().sum() == 13


@pytest.mark.filterwarnings("ignore::bayes_sae.DataWarning")
@pytest.mark.parametrize(
    ("case", "response", "design"),
    [
        ("weights", "y", {"weights": "weight"}),
        ("clusters", "y", {"weights": "weight", "cluster": "cluster"}),
        ("strata", "y", CLUSTERED),
        ("fpc", "y", CLUSTERED | {"fpc": "population"}),
        ("fraction", "y", CLUSTERED | {"fpc": "fraction"}),
        ("implied_weights", "y", {"strata": "stratum", "fpc": "units"}),
        ("proportion", "yes", CLUSTERED),
        ("missing", "y_gaps", CLUSTERED),
        ("zero_weights", "y", CLUSTERED | {"weights": "weight_zeros"}),
        *((policy, "y", SPLIT | {"lonely": policy}) for policy in ("certainty", "adjust", "average")),
    ],
)
def test_designs_match_r_survey(case, response, design):
    ours = summary(RECORDS, response, **design)
    theirs = reference("survey_direct").query("case == @case").set_index("area")
    assert list(ours.index) == list(theirs.index)
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], rtol=1e-12)
    np.testing.assert_allclose(ours["se"], theirs["se"].where(theirs["se"] > 1e-10), rtol=1e-10)


def test_areas_as_strata_give_the_textbook_t_interval():
    data = RECORDS.query("area != 'one_record'")
    ours = sae.direct(data, "y", area="area", strata="area").summary(0.9)
    for area, y in data.groupby("area")["y"]:
        expected = stats.ttest_1samp(y, 0).confidence_interval(0.9)
        np.testing.assert_allclose(ours.loc[area, ["lower", "upper"]].astype(float), expected)


def test_a_pooled_variance_is_that_of_a_one_way_analysis_of_variance():
    groups, ours = RECORDS.groupby("area")["y"], summary(variance="pooled")
    df = len(RECORDS) - groups.ngroups
    se = np.sqrt(((RECORDS["y"] - groups.transform("mean")) ** 2).sum() / df / groups.size())
    np.testing.assert_allclose(ours["se"], se)
    np.testing.assert_allclose(ours["upper"], groups.mean() + stats.t.ppf(0.975, df) * se)
    census = summary(CENSUS, strata="area", fpc="size", variance="pooled")
    np.testing.assert_allclose(census["se"] ** 2, [0, 7 * (1 - 3 / 9) / 3, 0])


def test_a_pooled_variance_is_unbiased_under_weights_and_clusters():
    rng, cluster = np.random.default_rng(0), np.arange(120_000) // 3
    y = rng.normal(0, 1, 40_000)[cluster] + rng.normal(0, 1, len(cluster))
    data = pd.DataFrame({"y": y, "cluster": cluster, "area": cluster // 2, "w": rng.lognormal(0, 0.7, len(y))})
    table = summary(data, cluster="cluster", weights="w", variance="pooled")
    # Every true mean is 0, and a mean of 20,000 squared normal scores has a standard error of 0.01.
    assert ((table["estimate"] / table["se"]) ** 2).mean() == pytest.approx(1, abs=0.045)


def test_row_order_weight_scale_and_units_change_nothing():
    plain = summary(**CLUSTERED)
    pd.testing.assert_frame_equal(summary(RECORDS.sample(frac=1, random_state=0), **CLUSTERED), plain)
    pd.testing.assert_frame_equal(summary(RECORDS.assign(weight=RECORDS["weight"] * 1e7), **CLUSTERED), plain)
    for scale, offset in [(1e-9, 0), (1, 1e9)]:
        moved = summary(RECORDS.assign(y=RECORDS["y"] * scale + offset), **CLUSTERED)
        np.testing.assert_allclose((moved["estimate"] - offset) / scale, plain["estimate"], rtol=1e-7)
        np.testing.assert_allclose(moved[["se", "n_eff"]] / [scale, 1], plain[["se", "n_eff"]], rtol=1e-6)


def test_effective_sample_size_is_kishs_without_clusters():
    kish = RECORDS.groupby("area")["weight"].agg(lambda w: w.sum() ** 2 / (w**2).sum())
    np.testing.assert_allclose(summary(weights="weight")["n_eff"], kish)
    np.testing.assert_allclose(sae.direct(RECORDS, "y", area="area", **CLUSTERED).details()["n_kish"], kish)


def test_effective_sample_size_allows_for_clusters():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(4000), 10)
    y = rng.normal(0, 0.5, 4000)[cluster] + rng.normal(0, 1, len(cluster)) + cluster // 4
    data = pd.DataFrame({"y": y, "cluster": cluster, "area": cluster // 4})
    # The correlation is 0.25 / 1.25, and its estimate has a standard error of 0.006.
    np.testing.assert_allclose(summary(data, cluster="cluster")["n_eff"], 40 / (1 + 9 * 0.2), rtol=0.06)
    np.testing.assert_allclose(summary(data, cluster="area")["n_eff"], 1)


def test_one_record_or_one_cluster_leaves_the_standard_error_missing():
    table = summary(**CLUSTERED).loc[["one_record", "one_cluster"]]
    assert table["estimate"].notna().all() and table["sampled"].all()
    assert table[["se", "direct_se", "lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("successes", [0, 3, 10])
def test_a_proportion_has_wilsons_interval_even_at_0_and_1(successes):
    data = pd.DataFrame({"area": np.repeat(["a", "b"], [10, 100_000]), "y": 0})
    data.loc[: successes - 1, "y"] = 1
    row = summary(data).loc["a"]
    expected = stats.binomtest(successes, 10).proportion_ci(method="wilson")
    np.testing.assert_allclose([row["lower"], row["upper"]], expected, atol=1e-5)
    assert row["estimate"] == pytest.approx(successes / 10)
    assert np.isnan(row["se"]) == (successes in (0, 10))


def test_binary_responses_are_read_however_they_are_typed():
    plain, yes = summary(response="yes"), RECORDS["yes"] == 1
    for typed in (yes, yes.astype("boolean"), yes.map({True: "Yes", False: "No"})):
        pd.testing.assert_frame_equal(summary(RECORDS.assign(y=typed)), plain)
    pd.testing.assert_frame_equal(summary(RECORDS.assign(y=2 - RECORDS["yes"]), event=1), plain)
    with pytest.warns(sae.DataWarning, match="Which value is the event"):
        summary(RECORDS.assign(y=2 - RECORDS["yes"]))
    with pytest.raises(sae.DataError, match="event"):
        summary(RECORDS.assign(y=yes.map({True: "ill", False: "well"})))


CENSUS = pd.DataFrame({"area": list("aaabbbc"), "y": [1, 2, 6, 4, 5, 9, 7], "size": [3, 3, 3, 9, 9, 9, 1]})


def test_an_enumerated_area_is_exact_and_an_overfull_one_is_an_error():
    table = summary(CENSUS, strata="area", fpc="size")
    assert table.loc["a", ["se", "lower", "upper"]].tolist() == [0, 3, 3]
    assert table.loc["c", "se"] == 0 and table.loc["b", "se"] > 0
    with pytest.raises(sae.DataError, match="smaller than the sample in strata 'a'"):
        summary(CENSUS.replace({"size": {3: 2}}), strata="area", fpc="size")


def test_a_take_all_stratum_does_not_make_a_census_of_every_area_it_touches():
    data = CENSUS.iloc[:6].assign(stratum=CENSUS["area"], area=list("xxyyzz"))
    assert np.isnan(summary(data, strata="stratum", fpc="size").loc["x", "se"])
    with pytest.warns(sae.DataWarning):
        gap = summary(CENSUS.assign(y=CENSUS["y"].drop(0)), strata="area", fpc="size")
    assert np.isnan(gap.loc["a", "se"])


def test_incomplete_records_warn_once_and_their_clusters_still_count():
    data, lost = RECORDS.copy(), RECORDS["y_gaps"].isna()
    data.loc[lost & (data.index % 2 == 0), "area"] = None
    data.loc[lost & (data.index % 2 == 1), "weight"] = np.nan
    with pytest.warns(sae.DataWarning, match=str(lost.sum())) as caught:
        ours = summary(data, **CLUSTERED)
    assert len(caught) == 1
    theirs = reference("survey_direct").query("case == 'missing' and se > 1e-10").set_index("area")
    np.testing.assert_allclose(ours.loc[theirs.index, "se"], theirs["se"])


def test_an_area_without_usable_records_stays_as_unsampled():
    with pytest.warns(sae.DataWarning):
        table = summary(RECORDS.assign(y=RECORDS["y"].where(RECORDS["area"] != "a")))
    assert table.loc["a", ["sampled", "n"]].tolist() == [False, 0]
    assert np.isnan(table.loc["a", "estimate"]) and table["estimate"].drop("a").notna().all()


def test_other_kinds_of_table_work_and_are_left_alone():
    polars = pytest.importorskip("polars")
    plain, before = summary(**CLUSTERED), RECORDS.copy()
    categories = RECORDS.astype({"area": "category", "stratum": "category"})
    for data in (RECORDS.convert_dtypes(), categories, polars.DataFrame(RECORDS.to_dict("list"))):
        pd.testing.assert_frame_equal(summary(data, **CLUSTERED), plain, check_index_type=False)
    pd.testing.assert_frame_equal(RECORDS, before)
    restored = pickle.loads(pickle.dumps(sae.direct(RECORDS, "y", area="area", **CLUSTERED)))
    pd.testing.assert_frame_equal(restored.summary(), plain)


@pytest.mark.parametrize(
    ("changes", "design", "message"),
    [
        ({}, SPLIT, "only one cluster: 5, 7. Merge"),
        ({}, {"strata": "area"}, "only one record: 'one_record'"),
        ({"cluster": 1}, {"cluster": "cluster"}, "The sample has only one cluster"),
        ({"y": 3}, {"variance": "pooled"}, "responses differ"),
        ({}, {"lonely": "remove"}, "lonely='remove' is not known"),
        ({}, {"strata": "Stratum"}, "Did you mean 'stratum'"),
        ({"weight": -RECORDS["weight"]}, CLUSTERED, "'weight'.*negative"),
        ({"cluster": RECORDS["cluster"].drop(3)}, CLUSTERED, "'cluster' is missing in rows 3"),
        ({"stratum": RECORDS["stratum"].drop(4)}, CLUSTERED, "'stratum' is missing in rows 4"),
        ({}, {"fpc": "units"}, "'units' is not constant"),
        ({"units": 0}, CLUSTERED | {"fpc": "units"}, "missing or not positive in strata 1, 2"),
        ({"y": np.nan}, {}, "'y'"),
    ],
)
def test_bad_input_is_named(changes, design, message):
    with pytest.raises(sae.DataError, match=message):
        summary(RECORDS.assign(**changes), **design)


def test_memory_is_linear_in_the_records():
    rng, n = np.random.default_rng(0), 200_000
    data = pd.DataFrame({"y": rng.normal(size=n), "area": rng.integers(3143, size=n), "c": np.arange(n) // 4})
    tracemalloc.start()
    table = summary(data, cluster="c")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * n  # Areas by clusters would take 6,000 bytes a record.
    np.testing.assert_allclose(table["estimate"], data.groupby("area")["y"].mean())


@pytest.mark.filterwarnings("ignore::bayes_sae.DataWarning")
@pytest.mark.parametrize(
    ("response", "options"),
    [("api00", {"se": "se", "zero_variance": "smooth"}), ("awards", {"n_eff": "n_eff", "transform": "arcsine"})],
)
def test_records_lead_to_an_area_level_fit_that_beats_them(response, options):
    direct = sae.direct(sae.datasets.load("schools_sample"), response, **SCHOOLS)
    fit = sae.FayHerriot("estimate ~ 1", direct, area="county", **options).fit(method="exact").summary()
    schools = sae.datasets.load("schools")
    truth = schools.assign(awards=schools["awards"] == "Yes").groupby("county")[response].mean()
    errors = fit[["estimate", "direct"]].sub(truth[fit.index], axis=0).pow(2).mean()
    assert fit["se"].gt(0).all() and errors["estimate"] < errors["direct"]
    np.testing.assert_array_equal(fit["direct"], direct.summary()["estimate"])
