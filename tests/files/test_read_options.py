"""Every option of `read_table` works with every format, or is refused by name."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayes_sae as sae

TABLE = pd.DataFrame({"AREA": ["a", "b", "none"], "YEARS": [6.5, 99, 12], "AGE": [99, 41, 98]})
WRITERS = {
    ".csv": lambda table, path: table.to_csv(path, index=False),
    ".xlsx": lambda table, path: table.to_excel(path, index=False),
    ".parquet": lambda table, path: table.to_parquet(path),
    ".dta": lambda table, path: pyreadstat.write_dta(table, str(path), version=12),
    ".sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    ".por": lambda table, path: pyreadstat.write_por(table, str(path)),
    ".xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
}
HARMLESS = {
    "encoding": ("latin-1", ".csv .dta .sav .xpt"),
    "separator": (",", ".csv"),
    "decimal": (".", ".csv .xlsx"),
    "thousands": ("", ".csv .xlsx"),
    "header": (1, ".csv .xlsx"),
    "first_row": (2, ".csv .xlsx"),
    "last_row": (4, ".csv .xlsx"),
    "sheet": (1, ".xlsx"),
    "value_labels": (False, ".dta .sav .por .xpt"),
}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    path = tmp_path / f"t{request.param}"
    WRITERS[path.suffix](TABLE, path)
    return path


def test_marks_by_column(path):
    def gaps(missing):
        return [np.flatnonzero(column.isna()).tolist() for _, column in sae.read_table(path, missing=missing).items()]

    assert gaps({"years": 99}) == [[], [1], []]
    assert gaps({"Age": range(98, 100), "area": "none"}) == [[2], [], [0, 2]]
    assert gaps([41, {"years": [6.5]}, {"years": "12"}]) == [[], [0, 2], [1]]
    with pytest.raises(sae.DataError, match="no column 'yeras' for missing=. Did you mean 'YEARS'"):
        gaps({"yeras": 99})


def test_an_option_applies_or_is_refused_by_name(path):
    for name, (value, suffixes) in HARMLESS.items():
        if path.suffix in suffixes.split():
            pd.testing.assert_frame_equal(sae.read_table(path, **{name: value}), TABLE, check_dtype=False)
        else:
            with pytest.raises(sae.DataError, match=f"{name}= does not apply"):
                sae.read_table(path, **{name: value})


@pytest.mark.parametrize(
    "option",
    [
        {"missing": [[9]]},
        {"missing": {"age": {9: 1}}},
        {"missing": len},
        {"value_labels": "no"},
        {"text": {}},
        {"last_row": 10**30},
    ],
)
def test_a_value_of_the_wrong_kind_is_refused(tmp_path, option):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(sae.DataError, match=f"{next(iter(option))}= "):
        sae.read_table(tmp_path / "t.csv", **option)


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        *((name, "Zürich") for name in ("latin-1", "latin_1", "L1", "windows-1252", "utf_8", "utf-8-sig", "mac_roman")),
        *((name, "Łódź") for name in ("iso8859_2", "cp1250", "1250")),
        *((name, "東京") for name in ("shift_jis", "euc_jp", "cp932")),
    ],
)
def test_pythons_names_for_an_encoding(tmp_path, encoding, word):
    path, stored = tmp_path / "t.dta", word.encode(encoding.removesuffix("-sig"))
    pyreadstat.write_dta(pd.DataFrame({"area": ["#" * len(stored)]}), str(path), version=12)
    path.write_bytes(path.read_bytes().replace(b"#" * len(stored), stored))
    assert sae.read_table(path, encoding=encoding)["area"][0] == word


def test_marks_among_numbers_that_are_stored_or_written_otherwise(tmp_path):
    table = pd.DataFrame({"single": np.float32([1.5, 99.9]), "exact": [Decimal("1.50"), Decimal("99.90")]})
    table.to_parquet(tmp_path / "t.parquet")
    assert sae.read_table(tmp_path / "t.parquet", missing=99.9).count().tolist() == [1, 1]
    (tmp_path / "t.csv").write_text("area;y\na;1,5\nb;99,9\n")
    for mark in (99.9, "99,9"):
        np.testing.assert_array_equal(sae.read_table(tmp_path / "t.csv", missing=mark)["y"], [1.5, np.nan])


def test_a_code_is_marked_by_its_label(tmp_path):
    pyreadstat.write_sav(TABLE, str(tmp_path / "t.sav"), variable_value_labels={"AGE": {99: "refused"}})
    np.testing.assert_array_equal(sae.read_table(tmp_path / "t.sav", missing="refused")["AGE"], [np.nan, 41, 98])


def test_a_first_row_of_the_callers_marks_is_not_headings(tmp_path):
    (tmp_path / "t.csv").write_text("area,y,se\na,withheld,withheld\nb,1,2\nc,3,4\n")
    assert sae.read_table(tmp_path / "t.csv", missing="withheld")["area"].tolist() == ["a", "b", "c"]
