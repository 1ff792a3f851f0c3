"""From two files to a table and a report of poverty indicators."""

from pathlib import Path

import households as hh
import pandas as pd
import pytest

import bayes_sae as sae

CENSUS = hh.census([40] * 8)
SAMPLE = hh.survey(CENSUS)
FIT = f"fit nested-error sample.csv --formula '{hh.FORMULA}' --area area --transform log --seed 1 --population"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SAMPLE.to_csv("sample.csv", index=False)
    CENSUS.to_csv("census.csv", index=False)


def test_the_table_is_the_librarys_and_the_report_has_each_indicator(run):
    asked = "--indicators head_count,gini --threshold 900 --persons Persons"
    run(f"{FIT} census.csv --method exact --draws 50 {asked} --out table.csv --report report.html")
    fit = hh.model(SAMPLE, CENSUS).fit("exact", draws=50, random_seed=1)
    table = pd.read_csv("table.csv", index_col=["indicator", "area"])
    for name, one in sae.indicators(
        fit, ["head_count", "gini"], threshold=900, persons="persons", random_seed=1
    ).items():
        pd.testing.assert_frame_equal(table.loc[name], one.summary(), rtol=1e-6)
    page = Path("report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("<h2>Head count</h2>", "<h2>Gini</h2>", "a line of 900", "Brown", "log(y_ij)"))


def test_a_folder_of_parquet_and_the_closed_form(run):
    CENSUS.to_parquet("census", partition_cols=["urban"])
    printed = run(f"{FIT} census --method eblup --replicates 5 --indicators all --by region")
    assert printed.out.count("2 areas") == 7 and "60% of the sample's median" in printed.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--threshold 900", "--threshold needs --indicators"),
        ("--indicators gin", "no indicator 'gin'"),
        ("--indicators all --out fit.nc", "one posterior"),
        ("--indicators head_count --threshold 6 --method exact", "Give --threshold"),
    ],
)
def test_slips_are_named(run, flags, message):
    assert message in run(f"{FIT} census.csv {flags}", 2).err
