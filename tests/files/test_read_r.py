"""R's own classes are read as R shows them. tests/reference/files/classes.R wrote the file."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import bayes_sae as sae

SHOWN = {
    "code": ["42", "43", "100000"],
    "code_text": ["42", None, "36061000100"],
    "count_text": ["7", None, "100000"],
    "tract": ["36061000100", "-5", None],
    "day": ["2020-02-29 00:00:00", None, "1899-12-31 00:00:00"],
    "time": ["2021-07-01 23:30:00", None, "2021-01-01 00:00:01"],
    "region": ["South", "North", None],
    "income": ["1200.5", None, "3400.0"],
    "sex": ["female", "male", "female"],
    "kind": ["town", None, "city"],
    "asked": ["True", None, "False"],
    "kept": ["0.5", "1.5", None],
    "named": ["1.5", "2.5", "3.5"],
    "z": ["-1", "0", "1"],
    "ci.low": ["0.1", "0.2", "0.3"],
    "ci.high": ["1.1", "1.2", "1.3"],
    "inner.n": ["4", "5", "6"],
}


def read(name, **options):
    return sae.read_table(ROOT / "tests" / "reference" / "files" / "classes.RData", sheet=name, **options)


def test_values_are_those_that_r_shows():
    table = read("classes")
    assert {name: [None if pd.isna(cell) else str(cell) for cell in table[name]] for name in table} == SHOWN
    assert list(table["region"].cat.categories) == ["North", "South"]


def test_options_apply_to_classed_columns():
    table = read(
        "classes", value_labels=False, text="tract", missing={"day": "1899-12-31", "sex": "male", "asked": True}
    )
    np.testing.assert_array_equal(table["region"], [2, 1, np.nan])
    assert table["tract"][0] == "36061000100" and table["sex"].dropna().tolist() == ["f", "f"]
    assert table["day"].isna().tolist() == [False, True, True] and table["asked"].dropna().tolist() == [False]


def test_other_classes_are_named():
    with pytest.warns(sae.DataWarning) as caught:
        table = read("unknown")
    assert "'month' has R's class 'yearmon'" in str(caught[0].message)
    assert "'geometry' has R's class 'sfc_POINT', 'sfc', and was left out" in str(caught[1].message)
    assert list(table) == ["y", "month"]


def test_row_names_and_repeated_names():
    assert read("numbered").to_dict("list") == {"row_names": [1001, 1003, 1005], "y": [1.5, 2.5, 3.5]}
    with pytest.raises(sae.DataError, match="Several columns are called 'a'"):
        read("repeated")


def test_text_with_no_mark_of_its_encoding():
    with pytest.raises(sae.DataError, match="not valid utf-8.*encoding="):
        read("legacy")
    assert read("legacy", encoding="windows-1250")["area"][0] == "Łódź"
