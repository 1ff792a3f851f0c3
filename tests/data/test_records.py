"""Responses, weights and gaps in tables of records and of counts."""

import numpy as np
import pandas as pd
import pytest
from awkward import RECORD_LEVEL, answers, areas, assert_same, build, changed, records, refused, units, warned

import bayes_sae as sae


def summary(model):
    if isinstance(model, sae.LogitNormal):
        return model.fit(random_seed=1, progressbar=False).summary()
    return model.fit("exact").summary()


@pytest.mark.parametrize(("kind", "weights"), [("nested-error", None), ("nested-error", "w"), ("binary", "w")])
def test_an_area_with_one_record_a_census_and_an_area_of_ones(kind, weights):
    census = units().query("area == 1002")
    sample = pd.concat([records().drop(range(1, 40)), census]).assign(e=lambda d: d["e"].mask(d["area"] == 1003, 1))
    found = summary(build(kind, sample, "x", population=units(), weights=weights))
    response = "y" if kind == "nested-error" else "e"
    assert found.loc[1001, "direct"] == pytest.approx(sample[response].iloc[0])
    assert np.isnan(found.loc[1001, "direct_se"])
    own = census[response].mean()
    np.testing.assert_allclose(
        found.loc[1002, ["estimate", "lower", "upper", "se"]].astype(float), [own, own, own, 0], atol=1e-7
    )
    others = found.drop(1002)
    assert ((others["lower"] > 0) & (others["lower"] < others["upper"])).all()
    assert kind == "nested-error" or (others["upper"] <= 1).all()


def test_all_responses_zero_give_positive_intervals():
    found = summary(build("counts", areas().assign(e=0 * areas()["e"])))
    assert ((found["lower"] > 0) & (found["lower"] < found["upper"]) & (found["upper"] < 0.2)).all()


@pytest.mark.parametrize("kind", RECORD_LEVEL)
def test_one_record_in_every_area_is_an_error(kind):
    with refused("Every area has one record"):
        build(kind, records().groupby("area").head(1))


@pytest.mark.parametrize("kind", [*RECORD_LEVEL, "counts"])
def test_a_sample_larger_than_its_population_is_named(kind):
    known = changed(areas(), 4, N=19)
    with refused("larger than the population in areas 1005"):
        build(kind, known, size="N") if kind == "counts" else build(kind, population=known, size="N")


@pytest.mark.parametrize("kind", RECORD_LEVEL)
def test_incomplete_records_are_dropped_by_one_mask(kind):
    sample = changed(changed(records(), [0, 1], y=np.nan, e=np.nan), [1, 30], x=np.nan)
    sample = changed(changed(changed(changed(sample, 50, w=np.nan), 70, area=None), 90, g=""), 110, w=0)
    options = {"terms": "x + g", "population": units(), "weights": "w"}
    reasons = "2 lack '[ye]', 1 lack 'area', 1 lack 'g', 2 lack 'x', 1 lack a weight, 1 have a weight of 0"
    with warned(f"7 of 240 records were dropped: {reasons}"):
        model = build(kind, sample, **options)
    assert_same(model, build(kind, records().drop([0, 1, 30, 50, 70, 90, 110]), **options))


@pytest.mark.parametrize("kind", RECORD_LEVEL)
def test_bad_weights_and_values_are_named(kind):
    with refused("'w' is negative in rows 7"):
        build(kind, changed(records(), 7, w=-1), weights="w")
    with refused("No record is usable: 240 have a weight of 0"):
        build(kind, records().assign(w=0), weights="w")
    with refused("'u' is infinite in rows 7"):
        build(kind, changed(records(), 7, u=np.inf))


def test_a_blank_response_is_missing():
    with warned("1 lack 'y'"):
        model = build("nested-error", changed(records().astype({"y": str}), 5, y=" "))
    assert_same(model, build("nested-error", records().drop(5)))


@pytest.mark.parametrize("kind", RECORD_LEVEL)
@pytest.mark.parametrize("pair", [(False, True), ("No", "Yes"), ("NO ", "yes"), ("0", "1")])
def test_booleans_and_yes_or_no_are_read(kind, pair):
    sample = records().assign(y=records()["e"])
    typed = sample["e"].map(dict(enumerate(pair)))
    assert_same(build(kind, sample.assign(y=typed, e=typed)), build(kind, sample))


@pytest.mark.parametrize("pair", [(2, 1), ("well", "ill")])
def test_other_pairs_need_the_event(pair):
    sample = records().assign(e=records()["e"].map(dict(enumerate(pair))))
    with refused("Which value is the event"):
        build("binary", sample)
    with refused("event='other' is not in column 'e'"):
        build("binary", sample, event="other")
    assert_same(build("binary", sample, event=pair[1]), build("binary"))


def test_the_nested_error_model_offers_a_remedy_that_it_has():
    sample = records().assign(y=records()["e"], health=np.where(records()["e"], "ill", "well"))
    with refused(r"I\(health == '(ill|well)'\)"):
        sae.NestedError("health ~ u", sample, area="area")
    assert_same(sae.NestedError("I(health == 'ill') ~ u", sample, area="area"), build("nested-error", sample))


def test_responses_that_are_not_binary():
    with refused("other than yes and no: 'Refused'"):
        build("binary", changed(records().assign(e=np.where(records()["e"], "Yes", "No")), 3, e="Refused"))
    with refused("must hold 0/1.*trials="):
        build("binary", changed(records(), 3, e=9))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: changed(d, 2, e=21), "exceed the trials in 'n' in areas 1003"),
        (lambda d: d.assign(e=100 * d["e"] / d["n"]), "not a percentage"),
        (lambda d: d.assign(e=d["e"] / d["n"]), "holds proportions"),
        (lambda d: changed(d, 2, e=-9), "'e' is negative in areas 1003"),
        (lambda d: changed(d, 2, n=np.nan), "'n' is missing in areas 1003"),
        (lambda d: d.assign(e=np.nan), "No row has both"),
    ],
)
def test_bad_counts(change, message):
    with refused(message):
        build("counts", change(areas()))


def test_an_area_with_no_trials_is_unsampled():
    assert_same(build("counts", areas().fillna(0)), build("counts"))


def test_weights_on_counts_are_dropped_at_zero_and_warn_when_idle():
    cells = records().groupby(["area", "g"], as_index=False).agg(e=("e", "sum"), n=("e", "size"), w=("w", "mean"))
    options = {"terms": "g", "population": units(), "weights": "w"}
    with warned("1 have a weight of 0"):
        model = build("counts", changed(cells, 4, w=0), **options)
    assert_same(model, build("counts", cells.drop(4), **options))
    with warned("weights in 'N' change nothing"):
        build("counts", weights="N")


@pytest.mark.parametrize("kind", RECORD_LEVEL)
def test_rows_without_a_response_describe_unsampled_areas(kind):
    with warned("2 of 242 records were dropped"):
        model = build(kind, pd.concat([records(), areas()[["area", "u"]].tail(2)]))
    assert_same(model, build(kind, population=areas()))
    assert len(answers(model)) == 14


def test_a_row_without_a_response_can_show_that_a_covariate_varies():
    with warned("1 lack 'y'"):
        fit = build("nested-error", changed(records(), 0, y=np.nan, u=99)).fit("exact")
    with refused("population"):
        fit.summary()


def test_a_single_area():
    with refused("Only area 1001 is sampled"):
        build("nested-error", records().head(20), "x")


def test_a_response_that_is_constant_within_areas():
    with refused("does not vary within areas"):
        build("nested-error", records().assign(y=lambda d: d.groupby("area")["y"].transform("mean")))
    with refused("does not vary within areas"):
        build("nested-error", records().assign(y=0))
