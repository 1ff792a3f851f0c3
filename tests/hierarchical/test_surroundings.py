"""A fit is right whatever surrounds it, and leaves the caller's model and settings as they were."""

import json
import os
import pickle
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_posterior, graph_of, nuts
from simulated import area_table, records

import bayes_sae as sae
from bayes_sae import _compat
from bayes_sae.hierarchical.nuts import _density, _native


def plain(**options):
    return sae.FayHerriot("y ~ x", area_table(1, 30), area="area", variance="variance", **options)


def test_a_fit_notices_code_that_is_another_models(monkeypatch):
    """A damaged cache has handed the half-Cauchy model the half-normal one's code."""
    import preliz as pz

    theirs, ours = (plain(priors={"sigma_v": prior}) for prior in (pz.HalfNormal(0.1), pz.HalfCauchy(0.1)))
    codes = []
    for model in (theirs, ours):
        graph = graph_of(model)
        _density.Density(graph.model, graph.start, print)
        structure = _density._structure(graph.model)
        codes.append(_density._known[structure])
    monkeypatch.setitem(_density._known, structure, replace(codes[1], compiled=codes[0].compiled))
    with pytest.warns(sae.SaeWarning, match="cache held code that is not this model's"):
        fit = nuts(ours)
    assert_same_posterior(fit.draws, ours.fit("exact").summary())
    nuts(ours)


def test_a_fit_inside_a_model_leaves_that_model_alone():
    pm = _compat.after_pymc("pymc")
    with pm.Model() as mine:
        pm.Normal("a")
        inside = nuts(plain())
    assert list(mine.named_vars) == ["a"]
    with plain().to_pymc():
        np.testing.assert_array_equal(nuts(plain()).draws, inside.draws)
    np.testing.assert_array_equal(nuts(plain()).draws, inside.draws)


def test_single_precision_as_the_default_changes_nothing():
    config = _compat.after_pymc("pytensor").config
    with config.change_flags(floatX="float32"):
        fit = nuts(plain())
        assert config.floatX == "float32"
    np.testing.assert_array_equal(fit.draws, nuts(plain()).draws)


def test_two_threads_first_fits_leave_the_settings_as_they_were(monkeypatch):
    config = _compat.after_pymc("pytensor").config
    sample, population = records(1)
    models = plain(), sae.NestedError("y ~ x", sample, area="area", population=population)
    expected, found = [nuts(model).draws for model in models], {}
    monkeypatch.setattr(_density, "_known", {})
    threads = [threading.Thread(target=lambda i=i: found.update({i: nuts(models[i]).draws})) for i in range(2)]
    with config.change_flags(numba__fastmath=True):
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert config.numba__fastmath
    for i in range(2):
        np.testing.assert_array_equal(found[i], expected[i])


def run(code, **changes):
    folders = ("XDG_CACHE_HOME", "PYTENSOR_FLAGS", "PYTENSORRC")
    environment = {name: value for name, value in os.environ.items() if name not in folders} | changes
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    code = """
import os, bayes_sae as sae
model = sae.FayHerriot("direct ~ 1", sae.datasets.load("milk"), area="area", se="se")
for method in ("nuts", "exact"):
    print(model.fit(method, random_seed=1, progressbar=False).parameters()["estimate"]["sigma_v"])
print("PYTENSOR_FLAGS" in os.environ)
"""
    by_nuts, exact, leaked = run(code, HOME=str(tmp_path / "file" / "home"))
    assert float(by_nuts) == pytest.approx(float(exact), abs=0.005) and leaked == "False"


def test_losing_the_race_for_arvizs_stamp(tmp_path):
    """Another process has just moved the temporary file away."""
    code = f"""
import pathlib
move = pathlib.Path.replace
def raced(path, target):
    if str(path).startswith({str(tmp_path)!r}):
        path.unlink()
    return move(path, target)
pathlib.Path.replace = raced
from bayes_sae import _compat
print(callable(_compat.arviz().summary))
"""
    assert run(code, XDG_CACHE_HOME=str(tmp_path)) == ["True"]


@pytest.mark.parametrize(
    "option", ["num_draws", "num_chains", "init_mean", "seed", "progress_bar", "save_warmup", "store_gradient"]
)
def test_an_option_that_could_have_no_effect_is_refused_by_name(option):
    with pytest.raises(sae.DataError, match=f"no option {option}="):
        plain().fit(**{option: 1})


def test_num_tune_is_tune():
    fit = nuts(plain(), num_tune=250)
    assert fit.info["sampler"]["tune"] == 250
    np.testing.assert_array_equal(fit.draws, nuts(plain(), tune=250).draws)
    with pytest.raises(sae.DataError, match="mean the same"):
        plain().fit(tune=100, num_tune=200)


def test_nu_without_heavy_tails_is_not_ignored_in_silence():
    with pytest.warns(sae.DataWarning, match="nu=5 changes nothing"):
        plain(nu=5)


@pytest.mark.filterwarnings("ignore:More chains")
def test_a_run_that_diverged_is_counted():
    with pytest.warns(sae.ConvergenceWarning):
        assert plain().fit(tune=1, draws=10, random_seed=1, progressbar=False).info["retries"] > 0


@pytest.mark.parametrize("result", [lambda: nuts(plain()), lambda: plain().fit("exact")])
def test_info_is_plain_and_read_only(result):
    info = result().info
    assert json.loads(json.dumps(info))["warnings"] == [] and pickle.loads(pickle.dumps(info)) == info
    with pytest.raises(TypeError):
        info["method"] = "other"


def test_the_callbacks_return_a_c_int():
    graph = graph_of(plain())
    density = _density.Density(graph.model, graph.start, print)
    target = _native.target(density.function, density.data, len(density.centre), density.first_point)
    assert {callback._sig.return_type.bitwidth for callback in (target.callback, _native._copier())} == {32}


def spoil_spread(chain):
    return chain / 4


def spoil_level(chain):
    return chain + 1


def spoil_half(chain):
    return np.concatenate([chain[:500] * 3, chain[500:]])


@pytest.mark.parametrize("tails", [np.inf, 1])
@pytest.mark.parametrize("spoil", [spoil_spread, spoil_level, spoil_half])
def test_the_reported_r_hat_finds_one_bad_area_among_many(spoil, tails):
    rng = np.random.default_rng(0)
    draws = rng.standard_t(min(tails, 1e6), (4, 1000, 500)) * rng.lognormal(0, 3, 500)
    draws[..., 321] = rng.standard_t(min(tails, 1e6), (4, 1000))
    draws[0, :, 321] = spoil(draws[0, :, 321])
    with pytest.warns(sae.ConvergenceWarning) as caught:
        fit = sae.Fit.from_draws(xr.DataArray(draws, {"area": pd.RangeIndex(500)}, ("chain", "draw", "area")))
    assert "disagree about area 321" in str(caught[0].message)
    assert fit.info["r_hat"] == pytest.approx(
        _compat.rhat_and_ess([draws[..., 321]])[0][0], abs=1e-3
    )  # Ties break by rounding.
