"""Downloads from the US Census Bureau."""

import csv

import numpy as np
import pandas as pd
import pytest

import bayes_sae as sae

CODES = ["GEO_ID", "NAME", "B19013_001E", "B19013_001M"]
WORDS = ["Geography", "Geographic Area Name", "Estimate!!Median income", "Margin of Error!!Median income"]


@pytest.fixture
def read(tmp_path):
    def read(cells, headings=(CODES, WORDS), **options):
        with open(tmp_path / "acs.csv", "w", newline="", encoding="utf-8") as stream:
            rows = [[f"0500000US{i:05d}", f"County {i}, Ohio", *pair] for i, pair in enumerate(cells)]
            csv.writer(stream, quoting=csv.QUOTE_ALL, lineterminator=",\n").writerows([*headings, *rows])
        return sae.read_table(tmp_path / "acs.csv", **options)

    return read


def test_the_second_row_of_headings_is_left_out(read):
    assert read([(50_000, 900)]).iloc[0].tolist() == ["0500000US00000", "County 0, Ohio", 50_000, 900]
    assert read([(7,), (8,)], [CODES[:3], WORDS[:3]])["B19013_001E"].tolist() == [7, 8]
    assert len(read([(7, 1), (8, 1)], first_row=2, text=True)) == 3


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize("bound", ["250,000+", "2,500-"])
def test_a_top_coded_cell_is_named(read, place, bound):
    cells = [(50_000 + i, 900 + 7 * i) for i in range(8)]
    cells[place] = (bound, "***")
    with pytest.warns(sae.DataWarning, match=f"'{bound[:-1]}.'. A top-coded"):
        assert len(read(cells)) == 8
    table = read(cells, missing={"B19013_001E": bound})
    assert table.dropna()["B19013_001E"].tolist() == [50_000 + i for i in range(8) if i != place]
    with pytest.warns(sae.DataWarning, match="second row of headings"):
        pd.testing.assert_frame_equal(read(cells, [CODES, ["id", "name", "dollars", "dollars"]], missing=bound), table)


def test_a_first_area_of_top_coded_cells_is_not_headings(read):
    cells = [("250,000+", "2,000+"), *((50_000 + i, 900 + i) for i in range(5))]
    assert len(read(cells, [["id", "name", "income", "rent"]], missing=cells[0])) == 6


@pytest.mark.parametrize("name", ["B19013_001M", "DP03_0128PM", "B19013_M001", "moe", "incomeMOE", "Margin of Error"])
@pytest.mark.parametrize("margin", [12, 1.5])
def test_a_controlled_estimate_has_a_margin_of_zero_and_other_stars_are_unknown(read, name, margin):
    cells = [(1, margin), ("*****", "*****"), (3, "***"), (4, "**"), (5, "(X)")]
    headings = [["id", "name", "estimate", name]]
    table = read(cells, headings)
    np.testing.assert_array_equal(table[name], [margin, 0, np.nan, np.nan, np.nan])
    assert np.isnan(table["estimate"][1])
    assert np.isnan(read(cells, headings, missing="*****")[name][1])


def test_margins_that_are_all_controlled(read):
    assert read([(9000 + i, "*****") for i in range(25)])["B19013_001M"].tolist() == [0] * 25


@pytest.mark.parametrize("sign", ["±", "± ", "+/-", "+-"])
def test_margins_with_a_sign(read, sign):
    cells = [("50,700", f"{sign}2,009"), ("61,000", "*****"), ("48,250", f"{sign}87")]
    table = read(cells, [["id", "name", "income", "error" if sign != "+-" else "moe"]], thousands=",")
    assert table.iloc[:, 2:].to_numpy().tolist() == [[50_700, 2009], [61_000, 0], [48_250, 87]]
