"""Saved fits come back whole, hold no records, and are refused when damaged, foreign or newer."""

import json
import shutil

import h5py
import numpy as np
import pandas as pd
import preliz as pz
import pytest
import xarray as xr
from helpers import ROOT, nuts
from simulated import area_table, counts, records

import bayes_sae as sae
from bayes_sae import _compat

SAVED = ROOT / "tests" / "saved"


def area_fit(table=None, **options):
    table = area_table(1, 12) if table is None else table
    return sae.FayHerriot("y ~ x", table, area="area", variance="variance", **options).fit(
        "exact", draws=200, random_seed=1
    )


def record_model(**options):
    sample, population = records(1, least=3)
    return sae.NestedError(
        "y ~ x", sample, area="area", weights="w", **({"population": population, "size": "N"} | options)
    )


FITS = {
    "exact": lambda: area_fit(
        transform="log", priors={"x": pz.Normal(0, 1), "sigma_v": pz.TruncatedNormal(0, 1, 0, np.inf)}
    ),
    "flat": lambda: area_fit(priors="flat"),
    "records": lambda: nuts(record_model()),
    "counts": lambda: nuts(sae.LogitNormal("k ~ x", counts(1), area="area", trials="n")),
}


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    return sae.load(folder / "fit.nc")


@pytest.mark.parametrize("name", FITS)
@pytest.mark.filterwarnings("ignore:transform=.* is likely to bias")
def test_a_loaded_fit_gives_the_same_tables_and_checks(name, tmp_path):
    fit = FITS[name]()
    loaded = reloaded(reloaded(fit, tmp_path), tmp_path)
    questions = [lambda f: f.summary(0.8), lambda f: f.parameters(), sae.ensemble.ranks, sae.checks.areas]
    for question in [*questions, lambda f: sae.checks.p_values(f, random_seed=1)]:
        pd.testing.assert_frame_equal(question(loaded), question(fit))
    xr.testing.assert_identical(loaded.draws, fit.draws)
    assert {key: loaded.info[key] for key in fit.info} == fit.info
    assert loaded.info["seed"] == 1 and loaded.info["versions"]["numpy"] == np.__version__


def test_derived_and_parameter_only_fits_come_back(tmp_path):
    fit = record_model().fit("exact", draws=200, random_seed=1)
    for derived in (sae.totals(fit), sae.pool([fit, fit]), sae.Fit.from_draws(fit.idata)):
        loaded = reloaded(derived, tmp_path)
        pd.testing.assert_frame_equal(loaded.summary(), derived.summary())
        pd.testing.assert_frame_equal(loaded.parameters(), derived.parameters())
    bare = record_model(population=None, size=None).fit("exact", draws=200)
    pd.testing.assert_frame_equal(reloaded(bare, tmp_path).parameters(), bare.parameters())


@pytest.mark.parametrize(
    "labels",
    [["01001", "NA", "=1+1", "Zoë"], [1.5, 2.0, 3.0, 4.0], [1, "b", 3, "d"], list(pd.date_range("2020", periods=4))],
    ids=["text", "floats", "mixed", "dates"],
)
def test_labels_keep_their_type(labels, tmp_path):
    fit = area_fit(area_table(1, 4).assign(area=labels))
    pd.testing.assert_index_equal(reloaded(fit, tmp_path).summary().index, fit.summary().index)


def test_xarray_and_arviz_open_the_file(tmp_path):
    fit, path = area_fit(), tmp_path / "fit.nc"
    fit.save(path)
    with xr.open_dataset(path) as root:
        np.testing.assert_array_equal(root["estimate"], fit.summary()["estimate"])
        assert root.attrs["format_version"] == 2
    posterior = _compat.groups_of(_compat.arviz().from_netcdf(path))["posterior"]
    np.testing.assert_array_equal(posterior["theta"], fit.draws)


@pytest.mark.parametrize("model", [sae.NestedError, sae.LogitNormal])
def test_the_file_holds_no_record(model, tmp_path):
    sample, _ = records(1, least=3, most=40)
    sample["y"] = sample["y"] > 10
    nuts(model("y ~ x", sample, area="area", weights="w")).save(tmp_path / "fit.nc")
    for group in xr.open_groups(tmp_path / "fit.nc").values():
        assert len(sample) not in group.sizes.values()
        numbers = [variable.to_numpy().ravel() for variable in group.data_vars.values()]
        assert not np.isin(sample[["x", "w"]], np.concatenate([[], *numbers])).any()
        group.close()


def test_saving_warns_where_an_area_is_one_record(tmp_path):
    sample, population = records(1, least=3)
    sample = sample[(sample["area"] != 3) | ~sample["area"].duplicated()]
    fit = sae.NestedError("y ~ x", sample, area="area", population=population).fit("exact", draws=50)
    with pytest.warns(sae.DataWarning, match="areas 3 have only one or two records"):
        sae.totals(fit, pd.Series(10, range(16))).save(tmp_path / "fit.nc")
    fit = sae.NestedError("y ~ x + rare", sample.assign(rare=sample.index == 0), area="area").fit("exact", draws=50)
    with pytest.warns(sae.DataWarning, match="the terms 'rare' have only one or two records"):
        fit.save(tmp_path / "fit.nc")


def test_bad_files_get_a_clear_error(tmp_path):
    good, bad = tmp_path / "good.nc", tmp_path / "bad.nc"
    area_fit().save(good)
    with pytest.raises(sae.DataError, match="There is no file"):
        sae.load(bad)
    for content in (b"", b"area,estimate\n", good.read_bytes()[:20_000]):
        bad.write_bytes(content)
        with pytest.raises(sae.DataError, match="not a saved fit, or is damaged"):
            sae.load(bad)
    xr.Dataset({"x": ("i", [1.0])}).to_netcdf(bad, engine="h5netcdf")
    with pytest.raises(sae.DataError, match="not written by fit.save"):
        sae.load(bad)
    shutil.copy(good, bad)
    with h5py.File(bad, "r+") as file:
        file["posterior/theta"][0, 0, 0] += 1e-9
    with pytest.raises(sae.DataError, match="checksum is wrong"):
        sae.load(bad)
    with h5py.File(bad, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(sae.DataError, match="format version 3, which is newer.*Upgrade"):
        sae.load(bad)


@pytest.mark.filterwarnings("ignore::bayes_sae.EstimateWarning")  # These files have few draws.
@pytest.mark.parametrize("file", sorted(path.stem for path in SAVED.glob("*.nc")))
def test_files_of_every_version_still_open(file):
    """`saved/make.py` wrote these files and their tables. They must never be written again."""
    version, name = file.split("_", 1)
    fit, expected = sae.load(SAVED / f"{file}.nc"), json.loads((SAVED / f"{version}.json").read_text())[name]
    np.testing.assert_allclose(fit.summary()[["estimate", "se", "lower", "upper"]], expected["summary"], rtol=1e-6)
    np.testing.assert_allclose(fit.parameters(), expected["parameters"], rtol=1e-5)
    np.testing.assert_allclose(
        fit.idata.log_likelihood["direct"].mean(("chain", "draw")), expected["log_likelihood"], rtol=1e-5
    )
    assert sae.checks.p_values(fit, effects="fresh")["p_value"].between(0, 1).all()
