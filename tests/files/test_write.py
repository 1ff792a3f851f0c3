"""Writes are whole or absent, spare the inputs, and keep labels as text."""

import os
import stat

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import bayes_sae as sae
from bayes_sae.files._paths import atomic

AWKWARD = ["=1+1", "+A1", "-x", "@sum", "'=2", "'quoted", "01001", "NA", "#N/A", "<b>x</b>", 'a,"b"', "a\nb", "Łódź"]
TABLE = pd.DataFrame({"area": ["A", "B"], "y": [0.5, 1.5]})


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, error):
    (tmp_path / "old.csv").write_text("old")
    for name in ("old.csv", "new.csv"):
        with pytest.raises(error), atomic(tmp_path / name) as temporary:
            assert (temporary.parent, temporary.suffix) == (tmp_path, ".csv")
            temporary.write_text("half")
            raise error
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.csv": "old"}


def test_permissions_are_the_usual_ones_or_those_of_the_file_replaced(tmp_path):
    path, usual = tmp_path / "t.csv", tmp_path / "usual"
    usual.touch()
    sae.write_table(TABLE, path)
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(0o600)
    sae.write_table(TABLE, path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_an_input_is_never_overwritten_under_any_name(tmp_path, monkeypatch):
    source = tmp_path / "survey.csv"
    source.write_text("area,y\nA,1\n")
    table = sae.read_table(source)
    (tmp_path / "soft.csv").symlink_to(source)
    os.link(source, tmp_path / "hard.csv")
    monkeypatch.chdir(tmp_path)
    for name in (source, "survey.csv", f"../{tmp_path.name}/survey.csv", "soft.csv", "hard.csv"):
        with pytest.raises(sae.DataError, match="read as an input"):
            sae.write_table(table, name)
    assert source.read_text() == "area,y\nA,1\n"


def test_an_output_can_be_read_back_and_written_again(tmp_path):
    for rows in (2, 1):
        sae.write_table(TABLE[:rows], tmp_path / "t.csv")
        assert len(sae.read_table(tmp_path / "t.csv")) == rows


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("absent/t.csv", TABLE, "no folder"),
        ("folder.csv", TABLE, "is a folder"),
        ("t.txt", TABLE, "must end in"),
        ("t.csv", [1, 2], "not list"),
        ("t.xlsx", TABLE.assign(area="a\x1bb"), "control characters"),
    ],
)
def test_refusals(tmp_path, name, table, message):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(sae.DataError, match=message):
        sae.write_table(table, tmp_path / name)
    assert os.listdir(tmp_path) == ["folder.csv"]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
@pytest.mark.parametrize(
    "labels", [AWKWARD, ["1.1", "1.10", "1E5"], ["1", "NA", "3"], ["-1", "+2", "x"], ["a;b", "c;d"], [7, 8, 9]]
)
def test_tables_read_back_equal(tmp_path, suffix, labels):
    values = np.random.default_rng(3).normal(size=len(labels))
    columns = {"y": values, "=se": np.where(values == values.max(), np.nan, values), "sampled": values > 0}
    table = pd.DataFrame(columns, pd.Index(labels, name="area"))
    sae.write_table(table, tmp_path / f"t{suffix}")
    pd.testing.assert_frame_equal(sae.read_table(tmp_path / f"t{suffix}"), table.reset_index(), rtol=1e-14)


def test_no_cell_is_a_formula(tmp_path):
    table = pd.DataFrame({"=a": AWKWARD, "b": pd.Categorical(AWKWARD)})
    sae.write_table(table, tmp_path / "t.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.iter_rows())
    assert {cell.data_type for row in rows for cell in row} == {"s"}
    assert [row[0].value for row in rows] == ["=a", *AWKWARD]
    sae.write_table(table, tmp_path / "t.csv")
    cells = pd.read_csv(tmp_path / "t.csv", header=None, keep_default_na=False).to_numpy().ravel()
    assert not any(cell[0] in "=+-@" for cell in cells)
    assert list(table["=a"]) == AWKWARD


def test_a_result_is_written_as_its_summary(tmp_path):
    result = sae.direct(sae.datasets.load("schools_sample"), "api00", area="stype", weights="pw")
    sae.write_table(result, tmp_path / "t.csv")
    found = sae.read_table(tmp_path / "t.csv").set_index("stype")
    pd.testing.assert_frame_equal(found, result.summary(), check_exact=True)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    "store",
    [
        lambda labels: labels.astype("string"),
        lambda labels: labels.astype(pd.ArrowDtype(pa.string())),
        lambda labels: labels.astype(pd.ArrowDtype(pa.large_string())),
        lambda labels: labels.astype(pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))),
        lambda labels: labels.map(str.encode, na_action="ignore"),
    ],
)
def test_text_is_written_alike_however_it_is_stored(tmp_path, suffix, store):
    table = pd.DataFrame({"area": ["=1+1", "Zürich", None], "y": [0.5, 1.5, 2.5]})
    stored = table.assign(area=store(table["area"]))
    for written in (stored, stored.set_index("area")):
        sae.write_table(written, tmp_path / f"t{suffix}")
        pd.testing.assert_frame_equal(sae.read_table(tmp_path / f"t{suffix}").fillna(""), table.fillna(""))
        if suffix == ".csv":
            assert (tmp_path / "t.csv").read_text("utf-8") == "\ufeffarea,y\n'=1+1,0.5\nZürich,1.5\n,2.5\n"
