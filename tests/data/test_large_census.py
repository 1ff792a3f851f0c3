"""A census read in pieces, from Parquet or by Dask, gives what the same rows give in memory."""

import dask.dataframe as dd
import households as hh
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bayes_sae as sae
from bayes_sae.data.census import _large

CENSUS = hh.census([50, 3000] + [200] * 10).sample(frac=1, random_state=0)
CENSUS["area"] = "area " + CENSUS["area"].astype(str)
SAMPLE = hh.survey(CENSUS, 25, unsampled=["area 3"]).assign(poor=lambda t: 1 * (t["income"] < 1400), years=1.0)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(_large, "_MOST_HELD", 100)
    monkeypatch.setattr(_large, "PIECE_ROWS", 700)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("census") / "census.parquet"
    CENSUS.to_parquet(path)
    return path


def tables(population, **options):
    fit = hh.model(SAMPLE, population).fit("exact", draws=25, random_seed=1)
    results = sae.indicators(fit, ["head_count", "gini"], persons="persons", random_seed=1, **options)
    return pd.concat({name: result.summary() for name, result in results.items()})


@pytest.mark.parametrize("by", [None, "region"])
def test_a_parquet_file_gives_the_same_draws(file, by):
    pd.testing.assert_frame_equal(tables(file, by=by), tables(CENSUS, by=by))


def test_a_folder_can_hold_a_column_in_its_names(tmp_path):
    CENSUS.to_parquet(tmp_path, partition_cols=["region"])
    in_order = CENSUS.sort_values("region", kind="stable")
    pd.testing.assert_frame_equal(tables(tmp_path, by="region"), tables(in_order, by="region"), check_index_type=False)


def test_a_dask_cluster_gives_the_same_draws():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, worker_dashboard_address="127.0.0.1:0") as cluster, Client(cluster):
        found = tables(dd.from_pandas(CENSUS.reset_index(drop=True), npartitions=10))
    pd.testing.assert_frame_equal(found, tables(CENSUS), check_index_type=False)


def test_cells_and_empty_partitions():
    cells = CENSUS.round().groupby(["area", "schooling", "urban"]).size().reset_index(name="n")
    cells.loc[:40, "n"] *= cells["schooling"] != 3
    lazy = dd.from_pandas(pd.concat([cells.assign(n=-1), cells], ignore_index=True), npartitions=4).query("n >= 0")
    ours, theirs = (hh.model(SAMPLE, one, size="n", transform=None).eblup().summary() for one in (lazy, cells))
    pd.testing.assert_frame_equal(ours, theirs, check_index_type=False)


def test_groups_take_their_levels_from_the_pieces(file):
    sample = SAMPLE[SAMPLE["persons"] < 5]
    ours, theirs = (hh.model(sample, one, f"{hh.FORMULA} + (1|persons)")._study.bins() for one in (file, CENSUS))
    np.testing.assert_allclose(ours.means.toarray(), theirs.means.toarray())


@pytest.mark.parametrize(("model", "options"), [(sae.LogitNormal, {}), (sae.PoissonLogNormal, {"exposure": "years"})])
def test_the_models_of_counts_hardly_feel_their_bins(file, model, options):
    ours, theirs = (
        model("poor ~ schooling + urban", SAMPLE, area="area", population=one, **options).eblup(mse="naive").summary()
        for one in (file, CENSUS)
    )
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], rtol=2e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (CENSUS.assign(schooling=CENSUS["schooling"].mask(CENSUS.index == 7)), "missing in areas 'area 0'"),
        (CENSUS.assign(area=CENSUS["area"].mask(CENSUS.index == 7)), "has no area"),
        (CENSUS.drop(columns="urban"), "no column 'urban'"),
    ],
)
def test_faults_in_any_piece_are_named(tmp_path, table, message):
    table.to_parquet(tmp_path / "census.parquet")
    with pytest.raises(sae.DataError, match=message):
        hh.model(SAMPLE, tmp_path)


def test_other_units_and_a_changed_or_foreign_file_are_noticed(tmp_path):
    path = tmp_path / "census.parquet"
    CENSUS.assign(schooling=CENSUS["schooling"] * 100).to_parquet(path)
    with pytest.warns(sae.DataWarning, match="same units"):
        fit = hh.model(SAMPLE, path).fit("exact")
    CENSUS.to_parquet(path)
    with pytest.raises(sae.DataError, match="has changed"):
        sae.indicators(fit)
    path.write_text("area,schooling")
    with pytest.raises(sae.DataError, match="other than Parquet"):
        hh.model(SAMPLE, path)
