"""Areas are joined by label, however the two tables write them."""

import numpy as np
import pandas as pd
import pytest
from awkward import (
    AREA_LEVEL,
    MODELS,
    RECORD_LEVEL,
    answers,
    areas,
    assert_same,
    build,
    changed,
    records,
    refused,
    table,
    units,
    warned,
)

WRITINGS = {
    "text": lambda a: a.astype(str),
    "float": lambda a: a.astype(float),
    "categorical": lambda a: pd.Categorical(a, [7, *range(1014, 1000, -1)]),
    "nullable": lambda a: a.astype("Int16"),
    "mixed": lambda a: a.map(lambda label: label if label % 2 else str(label)),
}


def relabelled(data, write):
    return data.assign(area=write(data["area"]))


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("writing", WRITINGS)
def test_the_type_of_the_labels_changes_nothing(kind, writing):
    options = {"population": units()} if kind in RECORD_LEVEL else {}
    assert_same(build(kind, relabelled(table(kind), WRITINGS[writing]), **options), build(kind, **options))


def test_dates_and_bytes_match_their_text():
    def dated(a):
        return pd.Timestamp("2020-03-01") + pd.to_timedelta(a - 1001, "D")

    plain, population = build("nested-error", population=units()), relabelled(units(), dated)
    for write in [dated, lambda a: dated(a).dt.date, lambda a: dated(a).astype(str)]:
        assert_same(build("nested-error", relabelled(records(), write), population=population), plain)
    as_sas_gives = relabelled(records(), lambda a: a.map(lambda label: str(label).encode()))
    assert_same(build("nested-error", as_sas_gives, population=units()), plain)


@pytest.mark.parametrize("kind", RECORD_LEVEL)
@pytest.mark.parametrize(("ours", "theirs"), [("0{}", "{}"), ("Kisumu {} ", "kisumu {}")])
def test_other_spellings_match_with_a_warning(kind, ours, theirs):
    sample = relabelled(records(), lambda a: a.map(ours.format))
    with warned(f"matched ignoring case.*'{ours.format(1001)}'.*'{theirs.format(1001)}'"):
        model = build(kind, sample, population=relabelled(units(), lambda a: a.map(theirs.format)))
    assert_same(model, build(kind, population=units()))


@pytest.mark.parametrize("kind", RECORD_LEVEL)
def test_spellings_that_are_not_one_to_one_are_listed_from_both_sides(kind):
    sample = changed(relabelled(records(), WRITINGS["text"]), [0, 1], area="01001")
    with warned("differ only in case"), refused("'01001', '1001' in the sample and 1001 in population"):
        build(kind, sample, population=units())


@pytest.mark.parametrize("kind", RECORD_LEVEL)
def test_a_sampled_area_outside_the_population_informs_the_fit_but_is_not_predicted(kind):
    with warned("inform the fit, but are not predicted. Only in the sample: 1003"):
        model = build(kind, population=units().query("area != 1003"))
    pd.testing.assert_frame_equal(answers(model), answers(build(kind, population=units())).drop(1003), rtol=1e-6)


@pytest.mark.parametrize("kind", RECORD_LEVEL)
def test_no_overlap_is_an_error(kind):
    with refused("No sampled area is in population. Only in the sample: 1001.*Only in population: 2001"):
        build(kind, population=relabelled(units(), lambda a: a + 1000))


@pytest.mark.parametrize("kind", AREA_LEVEL)
def test_an_area_table_needs_one_labelled_row_an_area(kind):
    with refused("more than once: 1004"):
        build(kind, pd.concat([areas(), areas().iloc[[3]]]))
    with refused("'area' .* in rows 3"):
        build(kind, changed(areas(), 3, area=" "))


@pytest.mark.parametrize("kind", RECORD_LEVEL)
@pytest.mark.parametrize("size", [None, "N"])
@pytest.mark.parametrize("second", [{}, {"u": 9.0, "N": 70}])
def test_an_area_twice_in_a_table_of_means_is_named(kind, size, second):
    with refused("more than once in areas 1004"):
        build(kind, population=pd.concat([areas(), areas().iloc[[3]].assign(**second)]), size=size)


@pytest.mark.parametrize("kind", MODELS)
def test_a_level_that_only_unsampled_areas_have_is_named_with_them(kind):
    known = changed(areas(), [12, 13], region="islands")
    with refused("levels 'islands', which nothing sampled has, in areas 1013, 1014"):
        build(kind, known, "region") if kind in AREA_LEVEL else build(kind, terms="region", population=known)


def test_results_keep_the_labels_and_order_of_the_area_table():
    known = areas().iloc[::-1].replace({"area": {1001: "NA", 1002: "=1+1", 1003: "<b>x</b>", 1004: "01004"}})
    sample = records().replace({"area": dict(zip(areas()["area"], known["area"][::-1], strict=True))})
    for model in [build("fay-herriot", known), build("nested-error", sample, population=known)]:
        summary = model.fit("exact").summary()
        assert summary.index.tolist() == known["area"].tolist()
        np.testing.assert_allclose(summary["direct"], known["y"])


def test_lists_are_not_labels():
    with refused("must hold labels"):
        build("nested-error", relabelled(records(), lambda a: a.map(lambda label: [label])))
