"""Small seeded versions of the studies in docs/validation.md, each asserting its conclusion."""

import subprocess
import sys

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from helpers import ROOT

from validation import (
    STUDIES,
    calibration,
    checks,
    clusters,
    counts,
    coverage,
    direct_intervals,
    empirical_bayes,
    ensembles,
    estimated_variances,
    heavy_tails,
    judkins_liu,
    neighbours,
    over_time,
    poverty,
    schools,
    stanek_singer,
    transforms,
    unequal,
    weak_signal,
    weights,
    you_rao_kovacevic,
)
from validation._page import markdown, replace_block, side_by_side


def table(scores):
    """One row an estimator, none of which may have failed or diverged."""
    assert not scores["failures"].any(), scores["first_failure"].to_numpy()
    assert not scores["diverged"].any()
    return scores.to_dataframe()


def nominal(row):
    """Whether coverage is within three Monte Carlo errors of the band from 93% to 97%."""
    return abs(row["coverage"] - 0.95) < 0.02 + 3 * row["coverage_mcse"]


@pytest.mark.parametrize("name", [name for name in coverage.MODELS if not name.startswith("LogitNormal")])
def test_exact_intervals_cover_where_the_model_holds(name):
    assert nominal(table(coverage.study(40, name, ["exact"])).loc["exact"])


def test_logit_normal_intervals_cover_where_the_model_holds():
    assert nominal(table(coverage.study(6, "LogitNormal, 2 to 200 trials", ["NUTS"])).loc["NUTS"])


@pytest.mark.parametrize("name", calibration.MODELS)
def test_ranks_are_calibrated(name):
    tests, diverged = calibration.study(20, name)
    assert tests.filter(like="z of").abs().max(axis=None) < 3.5 and not diverged


def test_calibration_notices_a_wrong_prior():
    tests, _ = calibration.study(10, "FayHerriot", {"sigma_v": pz.Gamma(40, 20)})
    assert tests.loc["sigma_v", "z of the mean rank"] < -3.5


def test_the_posterior_covers_a_weak_signal_where_the_jackknife_turns_negative():
    scores = table(weak_signal.study(40, 1))
    assert nominal(scores.loc["posterior"])
    assert scores.loc["moments, jackknife", "coverage"] < 0.9
    assert scores.loc["moments, jackknife", "no_interval"] > 0


def test_the_jackknife_of_counts_covers_over_a_wide_range_of_exposures():
    scores = table(counts.study(10, "Poisson, exposures of 0.1 to 100,000, σv 0.5", ["jackknife", "naive"]))
    assert nominal(scores.loc["jackknife"]) and scores.loc["naive", "width"] < scores.loc["jackknife", "width"]


def test_weights_remove_the_bias_of_informative_selection():
    scores = table(weights.study(12, "moderate"))
    plain, weighted = scores.loc["no weights"], scores.loc["default"]
    assert plain["coverage"] < 0.8 and nominal(weighted)
    assert abs(weighted["bias"]) < plain["bias"] / 4


def test_both_remedies_cover_under_strong_selection():
    scores = table(weights.study(12, "strong"))
    assert scores.loc["default", "coverage"] < 0.89 and nominal(scores.loc[['`"robust"`', '`"common"`']]).all()


def test_a_rare_rate_is_biased_by_the_logit_and_not_by_the_binomial_model():
    logit, _, binomial = (row for _, row in table(transforms.of_rates(12, 0.1, 30)).iterrows())
    assert logit["bias"] > 0.01 and logit["warned"] == 12
    assert abs(binomial["bias"]) < 3 * binomial["bias_mcse"] and nominal(binomial)


def test_the_checks_tell_an_outlying_area_from_a_right_model():
    right, wrong = checks.RIGHT["FayHerriot"]["plain"], checks.WRONG["FayHerriot"]["outlying area"]
    assert checks.study(8, right)["any"] < 0.3 < 0.7 < checks.study(8, wrong)["outlying areas"]


def test_intervals_cover_a_clustered_survey_only_if_the_clusters_are_named():
    scores = table(clusters.by_clusters(30))
    assert nominal(scores.loc["`cluster=`, EBLUP"]).all()
    assert scores.loc[("clusters ignored", "one cluster"), "coverage"] < 0.8


def covers(shares):
    """As `nominal`, for each column of a table with a row a replicate."""
    return ((shares.mean() - 0.95).abs() < 0.02 + 3 * shares.sem()).all()


def test_every_indicator_covers_a_census_where_the_model_holds():
    found = poverty.study(5, poverty.simulated, "the model holds")
    assert covers(found["sampled"]) and covers(found["unsampled"]) and found["sampled"].shape == (5, 7)


def test_levels_changes_and_forecasts_cover():
    found = over_time.coverage(4, "rho 0.7")
    assert not found.pop("diverged").any() and covers(found)


def test_other_years_help_unless_their_overlap_is_ignored():
    assert table(over_time.gain(10, "rho 0.7")).loc["`time=`", "relative_mse"] < 0.8
    _, ignored, given = (row for _, row in table(over_time.overlap(10)).iterrows())
    assert nominal(given) and ignored["coverage"] < 0.91


def test_models_beat_direct_estimates_of_the_schools():
    scores = table(schools.means(10))
    assert scores.loc["NestedError", "relative_mse"] < 0.3
    assert scores.loc["direct", "no_estimate"] > 0.2 and scores.loc["NestedError", "no_estimate"] == 0


def test_neighbours_cut_the_mse_of_a_smooth_map_by_40_percent():
    assert table(neighbours.study(3, "FayHerriot", "smooth")).loc["`neighbors=`", "relative_mse"] < 0.6


def test_heavy_tails_cut_the_mse_with_outlying_areas_by_30_percent():
    scores = table(heavy_tails.study(4, "FayHerriot", "sd 0.5, three at ±6"))
    assert scores.loc["`effects=`", "relative_mse"] < 0.7


def test_heavy_tails_help_outlying_proportions_without_a_warning():
    scores = table(heavy_tails.study(6, "LogitNormal", "sd 0.5, three at ±6")).loc["`effects=`"]
    assert scores["relative_mse"] + 3 * scores["relative_mse_mcse"] < 1 and scores["warned"] == 0


def test_degrees_of_freedom_bring_coverage_closer_to_95_percent():
    miss = (table(estimated_variances.study(4, "3 to 8, variances differ"))["coverage"] - 0.95).abs()
    assert max(miss["`df=`"], miss["`variance_model=`"]) < miss["plugged in"]


def test_iwee_is_nearly_unbiased_and_pays_for_unequal_weights():
    scores = table(you_rao_kovacevic.study(40, 5, fresh=False))
    assert (scores["bias"].abs() < 4 + 3 * scores["bias_mcse"]).all()
    errors = scores["rmse"].unstack()
    assert (errors.loc["IWEE", ["β0", "β1"]] > 1.3 * errors.loc["GLS, F-C", ["β0", "β1"]]).all()


def test_constrained_estimates_have_about_the_true_range():
    bias = table(judkins_liu.study(40, 30, 0.05))["range_bias"]
    assert bias["direct"] > 0.15 and bias["EB"] < -0.15
    assert bias[["CEB", "ST", "CEB, known"]].abs().max() < 0.1
    plain, constrained = table(judkins_liu.study(6, 30, 0.05, posterior=True))["range_bias"]
    assert plain < 0 and abs(constrained) < abs(plain)


def test_closed_forms_cover_with_very_unequal_sizes_and_weights():
    assert nominal(table(unequal.records(30, "differ between areas")).loc["iwee", "sigma_e"])
    assert nominal(table(unequal.proportions(20)).loc["spjotvoll_thomsen, weighted"]).all()


def test_direct_intervals_beat_normal_ones_in_small_counties():
    scores = table(direct_intervals.study(10, "awards", "linearised"))
    assert nominal(scores.loc["`direct`", "2 to 4"]) and scores.loc[("estimate ± 1.96 se", "2 to 4"), "coverage"] < 0.7


def test_kotts_intervals_cover_with_five_areas():
    assert (table(empirical_bayes.kott(150, 5, 0.5)).loc["default", "coverage"] > 0.92).all()


def test_a_noisy_benchmark_needs_its_standard_error():
    scores = table(ensembles.benchmarking(20, "another survey"))
    assert nominal(scores.loc["`Fit`, with `target_se`"]) and scores.loc["`Fit`", "coverage"] < 0.91


def test_the_oracle_beats_scott_and_smith_and_the_plug_in_loses():
    mse = table(stanek_singer.study(30, n=0.1))["relative_mse"]
    assert 1 < mse["scott-smith"] < mse["scott-smith, estimated"] < mse["plug-in"] < mse["mean"]


def test_the_page_holds_tables_of_every_study():
    page = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")
    for name in STUDIES:
        assert "| --- |" in page.partition(f"<!-- begin {name} -->")[2].partition(f"<!-- end {name} -->")[0], name


def test_a_table_shows_the_largest_errors_and_any_trouble():
    def scores(coverage, error, **counts):
        figures = {"coverage": coverage, "coverage_mcse": error, "relative_mse": [1, 0.5], "relative_mse_mcse": 0.01}
        table = pd.DataFrame({"warned": 0, "failures": 0, "diverged": 0} | figures | counts, ["z", "a"])
        return table.rename_axis("estimator").to_xarray().assign_attrs(replicates=10)

    studies = {"hard": scores([0.9512, np.nan], 0.004, failures=[0, 3]), "easy": scores(0.9, 0.02, warned=[6, 5])}
    assert markdown(side_by_side(studies, ["case"])).splitlines() == [
        "| case | z | a |",
        "| --- | ---: | ---: |",
        "| hard | 95.1 | ×0.50 (3 failures) |",
        "| easy | 90.0† | 90.0, ×0.50 |",
        "| ± at most | 2.0 | 2.0, ×0.01 |",
    ]


def test_a_table_replaces_only_its_own_block():
    page = "Before <!-- begin x -->old<!-- end x --> after"
    assert replace_block(page, "x", "new") == "Before <!-- begin x -->\n\nnew\n\n<!-- end x --> after"
    with pytest.raises(ValueError, match="lacks the markers"):
        replace_block(page, "y", "new")


def test_an_unknown_study_is_refused_before_any_is_run():
    done = subprocess.run([sys.executable, "-m", "validation", "weights", "bell"], cwd=ROOT, capture_output=True)
    assert done.returncode == 2 and b"no study 'bell'" in done.stderr and b"Running" not in done.stderr
