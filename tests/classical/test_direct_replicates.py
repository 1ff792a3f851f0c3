"""Replicate weights and subpopulations in `direct`, against R's survey package and against algebra."""

import numpy as np
import pandas as pd
import pytest
from helpers import reference

import bayes_sae as sae

RECORDS = reference("survey_replicate_records")
METHODS = ["acs", "brr", "fay", "jackknife", "bootstrap"]
LINEARISED = {"strata": "stratum", "cluster": "cluster"}
CASES = {"mean": ("y", None), "proportion": ("yes", None), "missing": ("y_gaps", None), "where": ("y", "adult")}


def columns(method):
    return list(RECORDS.filter(regex=rf"^{method}\d"))


def design(method):
    if method == "linearised":
        return LINEARISED
    return {"replicates": columns(method), "replicate_method": method, "fay": 0.3 if method == "fay" else None}


def direct(data=RECORDS, response="y", **options):
    return sae.direct(data, response, **({"area": "area", "weights": "weight"} | options))


@pytest.mark.filterwarnings("ignore:.*records were dropped", "ignore:.*no weight in some replicates")
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", [*METHODS, "linearised"])
def test_every_method_matches_r_survey(method, case):
    response, where = CASES[case]
    ours = direct(RECORDS, response, where=where, **design(method)).summary().query("sampled")
    theirs = reference("survey_replicates").query("method == @method and case == @case").set_index("area")
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], rtol=1e-12)
    # Within one cluster, R's standard error is nothing but the rounding of the weights.
    shown = (theirs["se"] > 1e-10) & (theirs.index != "one_cluster")
    np.testing.assert_allclose(ours["se"], theirs["se"].where(shown), rtol=1e-10)


def test_an_area_that_some_replicates_lack_is_named():
    with pytest.warns(sae.EstimateWarning, match="Areas 'two_clusters' have no weight in some replicates"):
        direct(**design("brr"))


def test_a_jackknife_finds_each_areas_clusters():
    ours, theirs = direct(**design("jackknife")), direct(cluster="cluster")
    pd.testing.assert_series_equal(ours.details()["clusters"], theirs.details()["clusters"])
    assert ours.info["variance"] == "jackknife"


def test_row_order_units_and_the_scale_of_the_weights_change_nothing():
    weights = ["weight", *columns("fay")]
    changed = RECORDS.assign(y=1e9 + 1e3 * RECORDS["y"], **(RECORDS[weights] * 1e-7)).sample(frac=1, random_state=0)
    ours, theirs = direct(changed, **design("fay")).summary(), direct(**design("fay")).summary()
    np.testing.assert_allclose(ours[["se", "n_eff"]] / [1e3, 1], theirs[["se", "n_eff"]], rtol=1e-9)
    np.testing.assert_allclose((ours["upper"] - 1e9) / 1e3, theirs["upper"], rtol=1e-9)


@pytest.mark.parametrize("correlation", [0, 0.3])
def test_effective_sizes_allow_for_the_clusters_that_replicates_hide(correlation):
    """Clusters of five have the design effect 1 + 4 rho. With 400 x 19 degrees of freedom, its error is 1.6%."""
    rng, cluster = np.random.default_rng(0), np.arange(40_000) // 5
    y = rng.normal(0, correlation**0.5, 8000)[cluster] + rng.normal(0, (1 - correlation) ** 0.5, 40_000)
    weights = {f"r{i}": (cluster % 20 != i) * 20 / 19 for i in range(20)}
    data = pd.DataFrame({"y": y, "area": cluster // 20, "weight": 1.0, **weights})
    table = direct(data, replicates=list(weights), replicate_method="jackknife", variance="pooled").summary()
    np.testing.assert_allclose(table["n_eff"], 100 / (1 + 4 * correlation), rtol=0.05)
    np.testing.assert_allclose(table["se"] ** 2, (1 + 4 * correlation) / 100, rtol=0.05)


ACS = columns("acs")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (RECORDS.drop(columns="acs7"), {}, "no column 'acs7' for replicates"),
        (RECORDS.assign(acs7=RECORDS["acs7"].mask(RECORDS.index == 3)), {}, "'acs7' is missing in rows 3"),
        (RECORDS.assign(acs7=RECORDS["acs7"].mask(RECORDS.index == 3, -1)), {}, "'acs7' is negative in rows 3"),
        (RECORDS.assign(acs7=0), {}, "'acs7' is 0 in every row"),
        (RECORDS.assign(acs7="."), {}, "'acs7' must hold numbers"),
        (RECORDS.assign(weight=RECORDS["weight"] * (RECORDS.index != 3)), {}, "'acs1' is above 0, but 'weight' is 0"),
        (RECORDS, {"replicates": ACS[:-1]}, "23 columns, but leaves out 'acs24'"),
        (RECORDS, {"replicates": ACS[4:]}, "leaves out 'acs1', 'acs2'"),
        (RECORDS.drop(columns="acs24"), {"replicates": ACS[:-1]}, "23 columns, from 'acs1' to 'acs23'"),
        (RECORDS, {"replicates": [*ACS, "acs2"]}, "names 'acs2' more than once"),
        (RECORDS, {"replicates": ["weight", *ACS]}, "includes 'weight'"),
        (RECORDS, {"replicates": []}, "at least two"),
        (RECORDS, {"replicates": "acs"}, "must be a list of column names"),
        (RECORDS, {"replicates": None}, "replicate_method= needs replicates="),
        (RECORDS, {"replicate_method": None}, "needs replicate_method="),
        (RECORDS, {"replicate_method": "JK1"}, "'JK1' is not known"),
        (RECORDS, {"replicate_method": "fay"}, "needs fay="),
        (RECORDS, {"replicate_method": "fay", "fay": 1}, "under 1"),
        (RECORDS, {"replicate_method": "fay", "fay": 50}, "between 0 and 1"),
        (RECORDS, {"fay": 0.5}, "fay= needs replicate_method='fay'"),
        (RECORDS, {"weights": None}, "needs weights="),
        (RECORDS, LINEARISED, "leave out strata= and cluster="),
        (RECORDS, {"where": "stratum"}, "'stratum' must hold booleans"),
        (RECORDS.assign(adult=False), {"where": "adult"}, "'adult' is true in no row"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*records were dropped")
def test_bad_input_is_refused_by_name(data, options, message):
    with pytest.raises(sae.DataError, match=message):
        direct(data, **(design("acs") | options))


def test_a_wrong_method_and_factors_in_place_of_weights_are_noticed():
    with pytest.warns(sae.DataWarning, match="Check the method"):
        direct(replicates=ACS, replicate_method="jackknife")
    with pytest.warns(sae.DataWarning, match="look like factors"):
        direct(RECORDS.assign(**RECORDS[ACS].div(RECORDS["weight"], axis=0)), **design("acs"))


@pytest.mark.parametrize("method", ["acs", "linearised"])
@pytest.mark.parametrize("kind", [bool, int, float, "boolean", str])
def test_records_outside_the_subpopulation_are_not_read(method, kind):
    adult = RECORDS["adult"] & (RECORDS["area"] != "a")
    coded = RECORDS.assign(adult=adult.astype(kind), yes=RECORDS["yes"].where(adult, -9), acs1=RECORDS["acs1"][adult])
    ours = direct(coded, "yes", where="adult", **design(method)).summary()
    with pytest.warns(sae.DataWarning, match="lack 'yes'"):
        theirs = direct(RECORDS.assign(yes=RECORDS["yes"][adult]), "yes", **design(method)).summary()
    pd.testing.assert_frame_equal(ours, theirs)
    assert ours.loc["a", ["sampled", "n"]].tolist() == [False, 0]


def test_unknown_membership_is_counted_as_missing():
    data = RECORDS.assign(adult=RECORDS["adult"].astype("boolean").mask(RECORDS.index < 2))
    with pytest.warns(sae.DataWarning, match=r"2 of \d+ records were dropped: 2 lack 'adult'\.$"):
        direct(data, where="adult")


def test_a_subpopulation_is_a_census_only_where_its_whole_area_is():
    data = pd.DataFrame({"area": list("aaabbbb"), "stratum": [1, 1, 1, 2, 2, 3, 3], "N": [3, 3, 3, 2, 2, 9, 9]})
    data = data.assign(y=np.arange(7.0), adult=[1, 1, 0, 1, 1, 0, 0])
    se = direct(data, weights=None, strata="stratum", fpc="N", where="adult").summary()["se"]
    np.testing.assert_array_equal(se, [0, np.nan])
