"""The harness, against figures that algebra gives."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from joblib import parallel_config
from scipy.stats import norm

import bayes_sae as sae


def noisy(rng):
    """Standard normal truths, observed with standard normal errors."""
    truth = pd.Series(rng.normal(size=20), [f"a{i}" for i in range(20)])
    return truth + rng.normal(size=20), truth


def interval(estimate, se):
    return pd.DataFrame({"estimate": estimate, "lower": estimate - 1.96 * se, "upper": estimate + 1.96 * se})


def run(estimators, design=noisy, **options):
    return sae.studies.run(design, estimators, **{"random_seed": 1, "progressbar": False} | options)


KNOWN = {
    "direct": lambda y: interval(y, 1),
    "bayes": lambda y: interval(y / 2, 0.5**0.5),
    "up": lambda y: y + 1,
}


def test_scores_agree_with_algebra():
    scores = run(KNOWN | {"narrow": lambda y: interval(y, 0.5)}, replicates=400)
    expected = {
        "bias": [0, 0, 1, 0],
        "rmse": [1, 0.5**0.5, 2**0.5, 1],
        "relative_mse": [1, 0.5, 2, 1],
        "coverage": [0.95, 0.95, np.nan, 2 * norm.cdf(0.98) - 1],
        "width": [3.92, 3.92 * 0.5**0.5, np.nan, 1.96],
        "range_bias": np.array([2**0.5, 0.5**0.5, 2**0.5, 2**0.5]) - 1,
        "failures": [0, 0, 0, 0],
    }
    for name, values in expected.items():
        assert scores[name].dims == ("estimator",)
        close = np.isclose(scores[name], values, atol=4 * scores[f"{name}_mcse"].fillna(0), equal_nan=True)
        assert close.all(), name


def test_monte_carlo_errors_match_the_spread_of_repeated_studies_when_areas_share_an_error():
    def shared(rng):
        observed, truth = noisy(rng)
        return observed + rng.normal(), truth

    estimators = {"direct": lambda y: y, "bayes": KNOWN["bayes"]}
    studies = [run(estimators, shared, replicates=20, random_seed=seed) for seed in range(60)]
    repeats = xr.concat(studies, "study").sel(estimator="bayes")
    for name in ("bias", "rmse", "relative_mse", "coverage", "range_bias", "range_rmse"):
        stated = np.sqrt((repeats[f"{name}_mcse"] ** 2).mean())
        assert 0.7 < stated / repeats[name].std(ddof=1) < 1.4, name  # 60 studies give a spread to 9%.


def jittered(y, random_seed):
    if y.iloc[0] > 1:
        sae._errors.warn("A large first area.")
    return interval(y + np.random.default_rng(random_seed).normal(size=len(y)), 1)


def test_a_seed_gives_one_result_on_any_number_of_workers():
    estimators = KNOWN | {"jittered": jittered}
    alone = run(estimators, replicates=30)
    assert 0 < alone["warned"].sel(estimator="jittered") < 30
    xr.testing.assert_identical(alone, run(estimators, replicates=30, n_jobs=2))
    with parallel_config("threading", n_jobs=3):
        xr.testing.assert_identical(alone, run(estimators, replicates=30))
    assert not alone.equals(run(estimators, replicates=30, random_seed=2))


def test_a_dask_cluster_takes_over_unchanged():
    distributed = pytest.importorskip("distributed")
    estimators = KNOWN | {"jittered": jittered}
    local = {"processes": False, "host": "127.0.0.1", "protocol": "tcp://"}
    # Even without a dashboard the scheduler serves its status, by default on a fixed port.
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
        parallel_config("dask"),
    ):
        on_cluster = run(estimators, replicates=30)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 0
    xr.testing.assert_identical(on_cluster, run(estimators, replicates=30))


def test_an_unseeded_study_records_a_seed_that_repeats_it():
    first = run(KNOWN, replicates=5, random_seed=None)
    xr.testing.assert_identical(first, run(KNOWN, replicates=5, random_seed=first.attrs["random_seed"]))


def test_estimators_do_not_disturb_each_other():
    def vandal(y, random_seed):
        y[:] = np.random.default_rng(random_seed).normal()
        return y

    together = run({"vandal": vandal, "jittered": jittered}, replicates=10).sel(estimator="jittered")
    assert together["rmse"] == run({"jittered": jittered}, replicates=10)["rmse"].item()


def test_failures_are_counted_named_and_left_out():
    seen = []

    def fragile(y):
        seen.append(y.iloc[0] > 0)
        if seen[-1]:
            raise ZeroDivisionError("no luck")
        return y

    estimators = {"direct": lambda y: y, "fragile": fragile, "empty": lambda y: y * np.nan, "list": list}
    with pytest.warns(sae.EstimateWarning, match=r"failed in \d+ of 40 replicates") as caught:
        scores = run(estimators, replicates=40)
    assert len(caught) == 3
    assert scores["failures"].to_numpy().tolist() == [0, sum(seen), 40, 40]
    assert scores["first_failure"].sel(estimator="fragile") == "ZeroDivisionError: no luck"
    assert "returned list" in scores["first_failure"].sel(estimator="list").item()
    assert scores["relative_mse"].sel(estimator="fragile") == pytest.approx(1)
    assert scores["rmse"].sel(estimator=["empty", "list"]).isnull().all()


def test_areas_are_matched_by_label_and_gaps_are_reported():
    def gappy(y):
        table = interval(y, 100).iloc[:4:-1].copy()
        table.iloc[:3, 1] = np.nan
        return table

    scores = run({"direct": lambda y: y, "gappy": gappy}, replicates=5).sel(estimator="gappy")
    assert scores["relative_mse"] == pytest.approx(1)
    assert scores["no_estimate"] == pytest.approx(5 / 20)
    assert scores["no_interval"] == pytest.approx(3 / 15)
    assert scores["coverage"] == pytest.approx(12 / 15)


def test_figures_by_area_and_by_group():
    def fixed(rng):
        truth = pd.Series({"a": 1.0, "b": 2.0, "c": 4.0})
        return truth * 2, truth.sample(frac=1, random_state=rng)

    doubled = {"doubled": lambda y: y}
    by_area = run(doubled, fixed, replicates=4, by="area").sel(estimator="doubled")
    assert by_area["bias"].to_series().to_dict() == {"a": 1, "b": 2, "c": 4}
    by_group = run(doubled, fixed, replicates=4, by={"c": "x", "b": "y", "a": "x"}).sel(estimator="doubled")
    assert by_group["bias"].to_series().to_dict() == {"x": 2.5, "y": 2}
    assert by_group["range_bias"].sel(group="x") == 1


def test_a_fit_is_scored_at_the_chosen_probability():
    def posterior(y, random_seed):
        draws = np.random.default_rng(random_seed).normal(y / 2, 0.5**0.5, (1, 500, 20))
        return sae.Fit.from_draws(xr.DataArray(draws, {"area": y.index.to_numpy()}, ("chain", "draw", "area")))

    scores = run({"posterior": posterior}, replicates=60, prob=0.5)
    assert abs(scores["coverage"] - 0.5) < 4 * scores["coverage_mcse"]


def test_the_progress_bar_can_be_turned_off(capsys):
    run(KNOWN, replicates=7)
    assert capsys.readouterr().err == ""
    run(KNOWN, replicates=7, progressbar=True)
    assert "7/7" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"design": pd.DataFrame()}, "design must be a function"),
        ({"design": lambda rng: noisy(rng)[0]}, "must return a pair"),
        (
            {"design": lambda rng: (None, pd.Series({"a": 1, "b": np.nan}))},
            "missing or infinite in areas 'b'",
        ),
        ({"estimators": {}}, "must be a dict of functions"),
        ({"estimators": {"done": pd.Series([1.0])}}, "'done' must be functions"),
        ({"replicates": 1}, "at least 2"),
        ({"prob": 95}, "between 0 and 1"),
        ({"by": "county"}, "by must be 'area'"),
        ({"by": {"a0": "x"}}, "by lacks some labels"),
        ({"random_seed": "one"}, "random_seed must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sae.DataError, match=message):
        run(**{"estimators": KNOWN} | arguments)
