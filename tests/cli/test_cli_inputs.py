"""The command reads marks, neighbours and keys as the library does."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest

import bayes_sae as sae
from bayes_sae.cli import main

AREAS = pd.DataFrame(
    {"fips": [f"0{1001 + i}" for i in range(8)], "y": [3.0, 99, 1, 8, 2, 9, 4, 7], "x": [99, *range(7)]}
)
AREAS["se"] = 1.0
FIT = "fit fay-herriot areas.csv --formula y~x --area fips --se se"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    AREAS.to_csv("areas.csv", index=False)


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        found = main(shlex.split(command))
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def test_a_mark_for_one_column(run):
    found = pd.read_csv(io.StringIO(run(f"{FIT} --method eblup --missing Y=99 --missing '<=5' --out -").out))
    expected = sae.FayHerriot("y ~ x", AREAS.replace({"y": {99: np.nan}}), area="fips", se="se").eblup()
    np.testing.assert_allclose(found["estimate"], expected.summary()["estimate"])
    assert "no column 'z' for --missing" in run(f"{FIT} --missing z=99", 2).err
