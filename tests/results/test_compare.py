import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_sae as sae


def table(estimate, se, labels="abcd"):
    return pd.DataFrame({"estimate": estimate, "se": se}, pd.Index(list(labels), name="county"), dtype=float)


FIRST = table([10, 20, 30, 40], [1, 2, 4, 5])
SECOND = table([11, 18, 30, 25], [2, 2, 2, 10])


def test_agreement_is_measured_in_the_first_results_standard_errors():
    row = sae.compare({"first": FIRST, "second": SECOND}).agreement.loc["second"]
    assert row.drop("correlation").to_dict() == {
        "areas": 4,
        "mean_gap": -0.75,
        "rms_gap": pytest.approx(np.sqrt(11 / 4)),
        "max_gap": 3,
        "max_gap_area": "d",
        "se_ratio": 1.5,
    }
    assert row["correlation"] == pytest.approx(np.corrcoef(FIRST["estimate"], SECOND["estimate"])[0, 1])


def test_areas_are_matched_by_label_and_units_do_not_matter():
    plain = sae.compare({"first": FIRST, "second": SECOND})
    shuffled = sae.compare({"first": FIRST, "second": SECOND.iloc[[2, 0, 3, 1]]})
    pd.testing.assert_frame_equal(shuffled.table, plain.table)
    assert plain.table.index.name == "county"
    assert plain.table["se"]["second"].tolist() == [2, 2, 2, 10]
    tiny = sae.compare({"first": FIRST * 1e-9, "second": SECOND * 1e-9})
    pd.testing.assert_frame_equal(tiny.agreement, plain.agreement)


def test_a_posterior_is_compared_with_labels_of_another_type():
    values = np.random.default_rng(0).normal([1, 2, 3], 1, (2, 1000, 3))
    fit = sae.Fit.from_draws(xr.DataArray(values, {"area": [1, 2, 3]}, ("chain", "draw", "area")))
    comparison = sae.compare({"bayes": fit, "given": table([3, 2, 1], [1, 1, 1], "321")})
    assert comparison.table["estimate"]["given"].to_dict() == {1: 1, 2: 2, 3: 3}
    np.testing.assert_allclose(comparison.table["estimate"]["bayes"], values.mean(axis=(0, 1)))


def test_areas_that_one_result_lacks_stay_in_the_table():
    comparison = sae.compare({"few": FIRST.iloc[1:3], "all": SECOND})
    assert comparison.table.index.tolist() == list("bcad")
    assert comparison.table["estimate"]["few"].isna().tolist() == [False, False, True, True]
    assert comparison.agreement.loc["all", "areas"] == 2


def test_leftovers_on_both_sides_warn_and_no_overlap_is_an_error():
    with pytest.warns(sae.DataWarning, match="Only in 'second': 'x'. Only in 'first': 'd'"):
        sae.compare({"first": FIRST, "second": SECOND.rename({"d": "x"})})
    with pytest.raises(sae.DataError, match="no area in common"):
        sae.compare({"first": FIRST, "second": SECOND.set_axis(list("wxyz"))})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("se", "areas"), [([0, np.nan, 4, 5], 2), (np.nan, 0)])
def test_an_area_without_a_positive_standard_error_has_no_gap(se, areas):
    row = sae.compare({"first": FIRST.assign(se=se), "second": SECOND}).agreement.loc["second"]
    assert row["areas"] == areas
    np.testing.assert_equal(row["mean_gap"], -1.5 if areas else np.nan)


def test_it_is_read_only_and_prints_labels_as_text():
    comparison = sae.compare({"<i>": FIRST.rename({"a": "<b>x</b>"}), "b": SECOND.rename({"a": "<b>x</b>"})})
    copy = comparison.table
    copy.iloc[0, 0] = 99
    assert comparison.table.iloc[0, 0] == 10
    with pytest.raises(AttributeError):
        comparison.table = copy
    assert "<b>x</b>" in repr(comparison) and "Agreement with <i>" in repr(comparison)
    html = comparison._repr_html_()
    assert "&lt;b&gt;x" in html and "<b>" not in html and "<i>" not in html


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ({"only": FIRST}, "2 or more results"),
        (FIRST, "a list or a dict"),
        ({1: FIRST, "1": SECOND}, "print alike"),
        ({"a": FIRST, "b": 3}, "'b' must be a Fit or Estimates"),
        ({"a": FIRST, "b": SECOND.reset_index()}, "row numbers"),
        ({"a": FIRST, "b": SECOND.drop(columns="se")}, "no column 'se'"),
        ({"a": FIRST, "b": -SECOND}, "negative"),
        ({"a": FIRST, "b": SECOND.rename({"a": "b"})}, "more than once"),
    ],
)
def test_bad_input_is_named(results, message):
    with pytest.raises(sae.DataError, match=message):
        sae.compare(results)
