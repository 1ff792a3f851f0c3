"""Workbooks, and the files of statistical programs."""

import datetime
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from helpers import ROOT

import bayes_sae as sae

FILES = ROOT / "tests" / "reference" / "files"
TABLE = pd.DataFrame({"area": ["01001", "NA", "Curaçao"], "y": [1.5, np.nan, -2.25], "n": [10, 20, 30]})
ROWS = [["area", "y", "n"], ["01001", 1.5, 10], ["NA", "..", 20], ["Curaçao", -2.25, 30]]
WRITERS = {
    ".xlsx": lambda table, path: table.to_excel(path, index=False),
    ".parquet": lambda table, path: table.set_index("area").to_parquet(path),
    ".dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    ".SAV": lambda table, path: pyreadstat.write_sav(table, str(path)),
    ".xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_reads_back_equal(tmp_path, suffix):
    rng = np.random.default_rng(7)
    for rows in (1, 3, 350):
        more = {"area": [f"{i:06d}" for i in range(rows)], "y": rng.normal(0, 1e4, rows), "n": rng.poisson(9, rows)}
        table, path = pd.concat([TABLE, pd.DataFrame(more)], ignore_index=True), tmp_path / f"t{rows}{suffix}"
        WRITERS[suffix](table, path)
        pd.testing.assert_frame_equal(sae.read_table(path), table, check_dtype=False, rtol=1e-14)
    marked = sae.read_table(path, text="N", missing=[1.5, 20])
    assert marked["n"][0] == "10" and pd.isna(marked["n"][1]) and np.isnan(marked["y"][0])


def test_a_sheet_as_an_office_lays_it_out(tmp_path):
    rows = [[], [None, "Table 1"], [], *([None, *row] for row in ROWS), [], [None, "Source: a survey"]]
    rows[4][1], rows[6][2] = 1001, " -2.25 "
    book = workbook(tmp_path / "t.xlsx", Notes=[["Read me"], ["first"]], Data=rows)
    book["Data"]["B5"].number_format = "00000"
    book.save(tmp_path / "t.xlsx")
    pd.testing.assert_frame_equal(sae.read_table(tmp_path / "t.xlsx"), TABLE)


def test_stored_numbers_are_never_ambiguous_but_text_can_be(tmp_path):
    path = tmp_path / "t.xlsx"
    workbook(path, a=[["day", "y", "ok"], [datetime.date(2020, 1, 31), 1.234, True]])
    assert sae.read_table(path, decimal=",").iloc[0].tolist() == ["2020-01-31", 1.234, True]
    workbook(path, a=[["area", "y"], ["A", "1,234"]])
    with pytest.raises(sae.DataError, match="decimal="):
        sae.read_table(path)


def test_several_tables_need_a_choice(tmp_path):
    path = tmp_path / "t.xlsx"
    workbook(path, Men=ROWS[:3], Women=ROWS)
    with pytest.raises(sae.DataError, match="'Men', 'Women'.* sheet="):
        sae.read_table(path)
    with pytest.raises(sae.DataError, match="not there.* 'Men', 'Women'"):
        sae.read_table(path, sheet="All")
    assert [len(sae.read_table(path, sheet=sheet)) for sheet in ("women", 1, 2)] == [3, 2, 3]


def test_formulas_never_calculated_are_reported(tmp_path):
    workbook(tmp_path / "t.xlsx", a=[["area", "y", "se"], ["A", 4, "=SQRT(B2)"]])
    with pytest.warns(sae.DataWarning, match="no stored results"):
        assert sae.read_table(tmp_path / "t.xlsx")["se"].isna().all()


def test_old_excel_opendocument_and_text_under_an_excel_name(tmp_path):
    def cell(value):
        kind = f'"string"><text:p>{value}</text:p>' if isinstance(value, str) else f'"float" office:value="{value}">'
        return f"<table:table-cell office:value-type={kind}</table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<office:body><table:table table:name="a">{rows}</table:table></office:body>')
    TABLE.to_csv(tmp_path / "t.xls", sep="\t", index=False)
    for path in (FILES / "areas.xls", tmp_path / "t.ods", tmp_path / "t.xls"):
        pd.testing.assert_frame_equal(sae.read_table(path), TABLE)


def test_value_labels(tmp_path):
    table, path = pd.DataFrame({"kind": [2.0, 1, 2], "age": [30.0, 99, 41]}), tmp_path / "t.sav"
    meanings = {"kind": {1: "town", 2: "city"}, "age": {99: "refused"}}
    pyreadstat.write_sav(table, str(path), variable_value_labels=meanings)
    with pytest.warns(sae.DataWarning, match="'age' .* '99 = refused'"):
        sae.read_table(path)
    found = sae.read_table(path, missing=99)
    assert list(found["kind"]) == ["city", "town", "city"] and list(found["kind"].cat.categories) == ["town", "city"]
    np.testing.assert_array_equal(found["age"], [30, np.nan, 41])
    pd.testing.assert_frame_equal(sae.read_table(path, value_labels=False), table)


def test_files_written_by_r():
    for table in (sae.read_table(FILES / "areas.rds"), sae.read_table(FILES / "two.RData", sheet="areas")):
        pd.testing.assert_frame_equal(table[["area", "y"]], TABLE[["area", "y"]])
        assert table["n"].isna().tolist() == [False, False, True]
        assert table["kind"].cat.codes.tolist() == [0, -1, 1]
    for table in (sae.read_table(FILES / "named.txt"), sae.read_table(FILES / "two.RData", sheet="named")):
        assert table.to_numpy().tolist() == [["Kent", 1.5, 1], ["North Devon", 2.5, 2]] and table.columns[1] == "y"
    with pytest.raises(sae.DataError, match="several tables"):
        sae.read_table(FILES / "two.RData")


@pytest.mark.parametrize("suffix", [".xlsx", ".ods", ".parquet", ".dta", ".sav", ".sas7bdat", ".rds"])
def test_a_damaged_file(tmp_path, suffix):
    (tmp_path / f"t{suffix}").write_bytes(b"PK\x03\x04" + bytes(range(200)))
    with pytest.raises(sae.DataError, match="damaged"):
        sae.read_table(tmp_path / f"t{suffix}")


@pytest.mark.parametrize(
    ("suffix", "package"),
    [(".xlsx", "openpyxl"), (".ods", "python-calamine"), (".pq", "pyarrow"), (".dta", "pyreadstat"), (".rds", "rdata")],
)
def test_a_missing_reader_names_its_install_command(tmp_path, monkeypatch, suffix, package):
    (tmp_path / f"t{suffix}").write_bytes(b"PK\x03\x04")
    monkeypatch.setitem(sys.modules, package.replace("-", "_"), None)
    with pytest.raises(sae.DataError, match=f"pip install {package}$"):
        sae.read_table(tmp_path / f"t{suffix}")
