"""The command reads marks, neighbours and keys as the library does."""

import io
import shlex

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import bayes_sae as sae
from bayes_sae.cli._arguments import parse
from bayes_sae.cli._inputs import model_arguments
from bayes_sae.data._labels import read_key, unique_areas
from bayes_sae.data._neighbors import read_neighbors

AREAS = pd.DataFrame(
    {"fips": [f"0{1001 + i}" for i in range(8)], "y": [3.0, 99, 1, 8, 2, 9, 4, 7], "x": [99, *range(7)]}
)
AREAS["se"] = 1.0
FIT = "fit fay-herriot areas.csv --formula y~x --area fips --se se"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    AREAS.to_csv("areas.csv", index=False)


def test_a_mark_for_one_column(run):
    found = pd.read_csv(io.StringIO(run(f"{FIT} --method eblup --missing Y=99 --missing '<=5' --out -").out))
    expected = sae.FayHerriot("y ~ x", AREAS.replace({"y": {99: np.nan}}), area="fips", se="se").eblup()
    np.testing.assert_allclose(found["estimate"], expected.summary()["estimate"])
    assert "no column 'z' for --missing" in run(f"{FIT} --missing z=99", 2).err


CHAIN = [[i, i + 1] for i in range(7)]
PAIRS = pd.DataFrame({"fips": AREAS["fips"][:-1].to_numpy(), "next": AREAS["fips"][1:].to_numpy()})
MATRIX = pd.DataFrame(np.eye(8, k=1) + np.eye(8, k=-1), list(AREAS["fips"]), list(AREAS["fips"]))
SHAPES = geopandas.GeoDataFrame({"FIPS": AREAS["fips"]}, geometry=shapely.box(range(8), 0, range(1, 9), 1), crs=4326)
MAPS = {
    "name.csv": lambda path: PAIRS.assign(name="Some County").to_csv(path, index=False),
    "more.csv": lambda path: PAIRS.assign(length="1,234", nodes=0).to_csv(path, index=False),
    "numbered.csv": lambda path: PAIRS.to_csv(path),
    "matrix.csv": lambda path: MATRIX.to_csv(path),
    "commas.csv": lambda path: (MATRIX / 2).to_csv(path, sep=";", decimal=","),
    "logical.xlsx": lambda path: (MATRIX > 0).to_excel(path),
    "map.shp": SHAPES.to_file,
    "map.gpkg": SHAPES.to_file,
    "map.geojson": SHAPES.to_file,
    "map.parquet": SHAPES.to_parquet,
    "map.gal": lambda path: path.write_text(
        "0 8 map fips\n"
        + "".join(f"{a} {row.sum():.0f}\n{' '.join(row.index[row > 0])}\n" for a, row in MATRIX.items())
    ),
}


def edges(command):
    inputs = model_arguments(parse(shlex.split(command)))
    return read_neighbors(inputs["neighbors"], unique_areas(read_key(inputs["data"], inputs["area"]))).tolist()


@pytest.mark.parametrize("name", MAPS)
def test_every_file_of_neighbours_gives_the_same_map(tmp_path, name):
    MAPS[name](tmp_path / name)
    assert edges(f"{FIT} --neighbors {name}") == CHAIN


def test_files_that_are_no_map(run, tmp_path):
    (MATRIX + 1).to_csv("km.csv")
    MATRIX.set_axis([f"V{i + 1}" for i in range(8)], axis=1).to_csv("r.csv", index=False)
    (tmp_path / "short.gal").write_text("8\n01001 2\n01002\n")
    (tmp_path / "bad.shp").write_text("no shapes")
    causes = {
        "km.csv": "distances",
        "r.csv": "same labels on its rows and columns",
        "short.gal": "At area '01001' it is not a GAL file",
        "short.gal --neighbors-missing NA": "--neighbors-missing does not apply",
        "bad.shp": "not a file of shapes",
        "absent.gpkg": "There is no file",
    }
    for flags, cause in causes.items():
        assert cause in run(f"{FIT} --neighbors {flags}", 2).err


KEYED = AREAS.assign(State=["01"] * 4 + ["10"] * 4, County=["001", "002", "003", "010"] * 2)


@pytest.mark.parametrize("flags", ["--area state,county", "--area 'state, county'", "--area state --area county"])
def test_a_key_of_several_columns(run, flags):
    KEYED.to_csv("keyed.csv", index=False)
    command = "fit fay-herriot keyed.csv --formula y~x --se se --method eblup --out -"
    found, expected = (pd.read_csv(io.StringIO(run(f"{command} {f}").out), dtype=str) for f in (flags, "--area fips"))
    assert found[["state", "county"]].to_numpy().tolist() == KEYED[["State", "County"]].to_numpy().tolist()
    pd.testing.assert_frame_equal(found.iloc[:, 2:], expected.iloc[:, 1:])


def test_a_key_of_several_columns_in_the_other_files(run):
    KEYED.to_csv("keyed.csv", index=False)
    key = KEYED[["County", "State"]]
    key[:-1].join(key.shift(-1).add_suffix("_next")).to_csv("pairs.csv", index=False)
    assert edges("fit fay-herriot keyed.csv --formula y~x --se se --area state,county --neighbors pairs.csv") == CHAIN
    pd.concat([KEYED[1:].assign(y=lambda t, i=i: t["y"] + i) for i in range(3)]).to_csv("records.csv", index=False)
    command = "fit nested-error records.csv --formula y~x --population keyed.csv --method eblup --out - --area"
    found, expected = (pd.read_csv(io.StringIO(run(f"{command} {area}").out)) for area in ("state,county", "fips"))
    pd.testing.assert_frame_equal(found.iloc[:, 2:], expected.iloc[:, 1:])


def test_a_comma_in_the_name_of_the_area_column(run):
    AREAS.rename(columns={"fips": "County, code"}).to_csv("areas.csv", index=False)
    printed = run("fit fay-herriot areas.csv --formula y~x --se se --method eblup --out - --area 'County, code'").out
    assert printed.startswith('"County, code",estimate')
