"""Informative weights: the check, the warning and the two remedies."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_posterior, nuts, sample_pymc
from scipy import stats
from simulated import households, records

import bayes_sae as sae
from validation.weights import Clusters, Survey, model

pytestmark = pytest.mark.filterwarnings("ignore:The weights are informative")


def survey(*design, **options):
    return Survey(*design, **options)(np.random.default_rng(1))[0]


def check(tables, **options):
    return sae.checks.selection(model(tables, **options).fit("exact", draws=10))


def tilted(seed, size=6, areas=3000, strength=0.5):
    """Selection in proportion to exp(strength * e) moves standard normal errors to a mean of `strength`."""
    rng = np.random.default_rng(seed)
    area = np.arange(size * areas) // size
    x, error = rng.normal(size=len(area)), rng.normal(strength, 1, len(area))
    weight = np.exp(rng.normal(size=areas)[area] - strength * error)
    sample = pd.DataFrame({"area": area, "x": x, "y": x + rng.normal(size=areas)[area] + error, "weight": weight})
    return sample, pd.DataFrame({"area": range(areas), "x": 0.0, "size": 10**6})


@pytest.mark.parametrize("size", [3, 30])
def test_the_shift_is_the_one_that_selection_made(size):
    found = check(tilted(1, size))
    assert abs(found["shift"] + 0.5) < 4 * found["shift_se"] < 0.06 and found["p_value"] < 1e-10


def test_the_shifts_standard_error_is_its_spread_over_surveys():
    found = pd.DataFrame([vars(model(tilted(seed, areas=60))._selection().found) for seed in range(150)])
    assert found["shift"].std() / found["shift_se"].mean() == pytest.approx(1, abs=3 / np.sqrt(300))


def test_the_variance_ratio_of_large_areas_is_the_one_that_algebra_gives():
    """Under the squared weights the errors' mean is -strength from the population's, so the ratio is 1 + strength²."""
    assert check(tilted(1, 500, 400))["variance_ratio"] == pytest.approx(1.25, abs=0.02)


def test_the_variance_ratio_of_ignorable_weights_is_1_in_small_areas_too():
    sample, population = tilted(1, 4, 20_000, strength=0)
    found = check((sample.assign(weight=np.random.default_rng(0).lognormal(0, 0.7, len(sample))), population))
    assert found["variance_ratio"] == pytest.approx(1, abs=0.02)


def test_p_values_are_uniform_under_ignorable_weights():
    def p_value(seed):
        sample, population = tilted(seed, areas=30, strength=0)
        weights = np.random.default_rng([seed, 1]).lognormal(0.5 * sample["x"])
        return model((sample.assign(weight=weights), population))._selection().found.p_value

    assert stats.kstest([p_value(seed) for seed in range(200)], "uniform").pvalue > 0.001


def test_only_a_default_fit_of_informative_weights_warns():
    with pytest.warns(sae.EstimateWarning, match="weights are informative.*selection='robust'"):
        assert "too little" in model(survey(1.5)).fit("exact").info["warnings"][0]
    for fit in (model(survey(1.5), selection="robust").fit("exact"), model(survey(1, "noise")).fit("exact")):
        assert not fit.info["warnings"]


def test_clusters_that_were_selected_by_their_effects_warn():
    chosen, ignorable = (Clusters(1.5, on)(np.random.default_rng(1))[0] for on in ("effect", "noise"))
    with pytest.warns(sae.EstimateWarning, match="selected by their effects.*selection='common'"):
        model(chosen, cluster="cluster").fit("exact", draws=10)
    assert not model(ignorable, cluster="cluster").fit("exact", draws=10).info["warnings"]


@pytest.mark.parametrize("remedy", ["robust", "common"])
def test_row_order_units_and_each_areas_level_of_weights_change_nothing(remedy):
    sample, population = survey(1.5)
    changed = sample.assign(y=1e3 * sample["y"], weight=sample["weight"] * (1 + sample["area"]) ** 2)
    ours, theirs = (
        model((table, population), selection=remedy).fit("exact").summary()[["estimate", "se", "direct"]]
        for table in (changed.sample(frac=1, random_state=0), sample)
    )
    np.testing.assert_allclose(ours / 1e3, theirs, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("remedy", ["robust", "common"])
def test_equal_weights_need_no_remedy(remedy):
    sample, population = survey(1.5)
    ours, theirs = (model((sample.assign(weight=3), population), selection=s).fit("exact") for s in (remedy, None))
    pd.testing.assert_frame_equal(ours.summary(), theirs.summary(), rtol=1e-6)


def test_common_is_the_unweighted_fit_and_one_shift_for_all_areas():
    tables = tilted(1, areas=30)
    ours, plain = model(tables, selection="common").fit("exact", random_seed=1), model(tables, weights=None)
    found, table = sae.checks.selection(ours), plain.fit("exact").summary()
    table = table.assign(estimate=table["estimate"] + found["shift"], se=np.hypot(table["se"], found["shift_se"]))
    np.testing.assert_allclose(ours.summary()[["estimate", "se"]], table[["estimate", "se"]], rtol=1e-6)
    assert_same_posterior(ours.draws, table)
    moves = (ours.draws - plain.fit("exact", random_seed=1).draws).to_numpy()
    assert np.ptp(moves, axis=-1).max() < 1e-6 < moves.std()
    pd.testing.assert_series_equal(ours.summary()["direct"], model(tables).fit("exact").summary()["direct"])


@pytest.mark.parametrize("remedy", ["robust", "common"])
def test_nuts_the_exact_fit_and_the_full_hierarchy_agree(remedy):
    built = model(survey(1.5, areas=12), selection=remedy)
    table = built.fit("exact").summary()
    assert_same_posterior(nuts(built).draws, table)
    assert_same_posterior(sample_pymc(built.to_pymc())["theta"], table)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (Survey(1.5), {"selection": "common"}),
        (Survey(1.5), {"selection": "robust"}),
        (Survey(-1.5, "y", binary=True), {"kind": sae.LogitNormal, "selection": "robust"}),
    ],
)
def test_a_saved_fit_keeps_its_remedy_and_its_check(design, options, tmp_path):
    fit = model(design(np.random.default_rng(1))[0], **options).fit("exact", draws=100, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    copy = sae.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(copy.summary(), fit.summary())
    pd.testing.assert_series_equal(sae.checks.selection(copy), sae.checks.selection(fit))
    assert "whether the weights are informative" in sae.report(copy, tmp_path / "r.html").read_text(encoding="utf-8")


def test_robust_proportions_are_less_sure_where_events_have_the_large_weights():
    tables = survey(-1.5, "y", binary=True)
    plain, robust = (
        model(tables, sae.LogitNormal, selection=s).fit("exact", random_seed=1).summary() for s in (None, "robust")
    )
    assert robust["se"].mean() > 1.05 * plain["se"].mean()
    pd.testing.assert_frame_equal(plain.filter(like="direct"), robust.filter(like="direct"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"selection": "robust", "weights": None}, "Give weights="),
        ({"selection": "sandwich"}, "'sandwich' is not known"),
        ({"selection": "robust", "cluster": "cluster"}, "cannot go with cluster="),
        ({"selection": "robust", "weight_scaling": "overall"}, "Leave out weight_scaling"),
        ({"selection": "common", "transform": "log-shift"}, "corrects only the mean"),
    ],
)
def test_what_cannot_be_had_is_refused(options, message):
    sample, cells = households(1)
    with pytest.raises(sae.DataError, match=message):
        sae.NestedError("y ~ x", sample, area="area", population=cells, size="N", **{"weights": "w"} | options)


def test_a_closed_form_and_a_check_without_weights_say_what_is_needed():
    with pytest.raises(sae.DataError, match=r"selection=.*Use fit\(\)"):
        model(survey(1.5), selection="robust").eblup()
    with pytest.raises(sae.DataError, match="given weights="):
        sae.checks.selection(sae.NestedError("y ~ 1", records(1)[0], area="area").fit("exact"))
