"""North Carolina's infant deaths, with their map."""

import sys

import geopandas
import libpysal
import matplotlib.pyplot as plt
import pytest

import bayes_sae as sae


def test_the_table_is_that_of_its_source():

    source = geopandas.read_file(libpysal.examples.get_path("sids2.shp")).set_index("NAME")
    sids = sae.datasets.load("sids").set_index("county")
    columns = ["FIPSNO", "SID74", "BIR74", "NWBIR74", "SID79", "BIR79", "NWBIR79"]
    assert (sids.to_numpy() == source.loc[sids.index, columns].to_numpy()).all()
    assert sids[["deaths_1974", "births_1974"]].sum().tolist() == [667, 329_962]


def test_the_neighbours_are_the_shapes_that_share_a_border():
    shapes = sae.datasets.shapes("sids")
    assert shapes.is_valid.all() and shapes["county"].tolist() == sae.datasets.load("sids")["county"].tolist()
    touching = libpysal.weights.Rook.from_dataframe(shapes, ids="county").neighbors
    pairs = {(county, other) for county, others in touching.items() for other in others if county < other}
    assert pairs == set(sae.datasets.neighbors("sids").itertuples(index=False, name=None))


def test_the_shapes_make_a_map():
    deaths = sae.datasets.load("sids").set_index("county")["deaths_1974"]
    ax = sae.plots.choropleth(deaths, sae.datasets.shapes("sids"), area="county")
    assert len(ax.collections) == 1 and len(ax.collections[0].get_paths()) >= 100
    plt.close(ax.figure)


def test_a_missing_map_or_package_is_named(monkeypatch):
    with pytest.raises(sae.DataError, match="Choose from 'sids'"):
        sae.datasets.neighbors("milk")
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(sae.DataError, match="pip install geopandas"):
        sae.datasets.shapes("sids")
