"""A mistyped level, or one that a single area has, is named with that area."""

import pytest
from awkward import MODELS, RECORD_LEVEL, answers, areas, build, changed, records, table, warned


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("slip", ["north.", "nórth", "nroth", "noth"])
def test_a_slip_is_named_with_its_area(kind, slip):
    data = table(kind)
    with warned(f"'region' has .*'{slip}' in areas? 1002"):
        build(kind, changed(data, data.index[data["area"] == 1002][:1], region=slip), "region")


@pytest.mark.parametrize("kind", RECORD_LEVEL)
@pytest.mark.parametrize("pair", [("<5", "5"), ("A+", "A-"), ("type I", "type II"), ("1.5", "15"), ("male", "female")])
def test_levels_that_differ_on_purpose_do_not_warn(kind, pair):
    build(kind, changed(records().assign(g=pair[0]), [0, 30, 60], g=pair[1]), "g")


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("place", "'place' has levels that one sampled area alone has: 'capital' in area 1005"),
        ("C(capital > 0)", "is 1 in area 1005 alone"),
        ("C(capital < 1)", "is 0 in area 1005 alone"),
    ],
)
def test_a_level_of_one_area_is_named(kind, terms, message):
    data = table(kind).assign(capital=lambda d: 1 * (d["area"] == 1005))
    with warned(message):
        build(kind, data.assign(place=data["region"].mask(data["capital"] == 1, "capital")), terms)


def test_such_an_area_does_borrow_nothing():
    with warned("borrows little or nothing"):
        found = answers(build("fay-herriot", changed(areas(), 4, region="capital"), "region"))
    assert found.loc[1005, "eblup"] == pytest.approx(found.loc[1005, "direct"])


def test_a_cell_of_two_factors_counts_as_a_level_but_an_own_indicator_is_meant():
    data = areas().assign(kind=lambda d: ((d["area"] > 1006) & (d["area"] != 1008)).map({True: "town", False: "farm"}))
    with warned("is 1 in area 1011 alone"):
        build("fay-herriot", data, "region * kind")
    build("fay-herriot", terms="u + I(area == 1005)")


def test_a_rare_answer_in_one_record_is_no_slip():
    build("nested-error", changed(records(), 0, g="other"), "g")


def test_a_column_that_is_only_compared_has_no_lone_levels():
    build("fay-herriot", changed(areas(), 4, region="capital"), "I(region == 'north')")
