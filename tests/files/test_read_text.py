"""Delimited text as people save it: the same table, or a message that names the cause."""

import csv
import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import bayes_sae as sae

CLEAN = "area,y,n\nKent,0.5,10\nNew York,1.25,2000\nAvon,-3.5,30\n"
TABLE = {"area": ["Kent", "New York", "Avon"], "y": [0.5, 1.25, -3.5], "n": [10, 2000, 30]}
LONG = "".join(f"{10_000 + i},{i}.5,{i % 7}\n" for i in range(2000))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sae.read_table(path, **options)

    return read


def same(table, expected):
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected), check_exact=True)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("0\n", "0,\n"),
        CLEAN.replace(",n", ",n,"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("Kent", "\xa0Kent\0\0"),
        CLEAN.replace("New York", "New\xa0York"),
        CLEAN.replace("-3", "−３"),
        CLEAN.replace("2000", '"2,000"'),
        CLEAN.replace("2000", "2'000"),
        CLEAN.replace("Avon", "\n  \n,,\nAvon") + ",,\n\n",
        CLEAN.replace("New York", '"New York"').replace(",", "   "),
        "".join(f",{line}\n" for line in CLEAN.splitlines()),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Table 3: Poverty by county, sex, age, and year\n\n" + CLEAN,
        "Table 3,,\nExported,2024-01-31,\nRows,3,\n,,\n" + CLEAN,
        "Place,Survey,\n" + CLEAN,
        "Place,Survey,Survey\n" + CLEAN,
        CLEAN + "\nSource: a survey, 2020\n* provisional\n",
        CLEAN + 'Notes,,\n"One, on\ntwo lines",,\n',
        f"```csv\n{CLEAN}```\n",
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
    ids=lambda content: "",
)
def test_ordinary_files_read_as_the_clean_one(read, content):
    same(read(content), TABLE)


@pytest.mark.parametrize(
    ("content", "message", "override"),
    [
        (CLEAN + "Total,-1.75,2040\n", "Row 5 .* as a total", {"last_row": 5}),
        (CLEAN.replace("Kent", "Total,-1.75,2040\nKent"), "Row 2 .* as a total", {"first_row": 2}),
        (CLEAN + "\nFigures are rounded,,\n", "Rows from 6 .* footnotes", {"last_row": 6}),
        (CLEAN.replace("Kent", ",%,-\nKent"), "Row 2 .* headings", {"first_row": 2, "text": True}),
        (CLEAN + "(a) Provisional,,\n", "Rows from 5 .* footnotes", {"last_row": 5}),
        (CLEAN.replace("Kent", "Name,per cent,people\nKent"), "Row 2 .* headings", {"first_row": 2, "text": True}),
    ],
)
def test_a_row_that_might_be_data_is_dropped_aloud_and_can_be_kept(read, content, message, override):
    with pytest.warns(sae.DataWarning, match=message):
        same(read(content), TABLE)
    assert len(read(content, **override)) == 4


@pytest.mark.parametrize(
    "label", ["Wyoming", "Isles of Scilly", "Bournemouth Christchurch and Poole", "#5", "Key West"]
)
def test_an_unsampled_area_at_either_end_is_not_a_note(read, label):
    assert read(f"{CLEAN}{label},,\n")["area"].iloc[-1] == label
    assert read(CLEAN.replace("Kent", f"{label},,\nKent"))["area"].iloc[0] == label


def test_a_total_under_another_name_is_pointed_out_and_a_category_called_total_is_kept(read):
    rows = "".join(f"A{i},{i}\n" for i in range(1, 7))
    with pytest.warns(sae.DataWarning, match="last row is the sum"):
        assert len(read(f"area,n\n{rows}Kenya,21\n")) == 7
    assert len(read("sex,n\nMen,1\nTotal,3\nMen,2\nTotal,5\n")) == 4


def test_labels_are_kept_as_written(read):
    assert list(read("area,y\n01001,1\n1001,2\nNA,3\n")["area"]) == ["01001", "1001", "NA"]
    assert list(read("area,y\nNA,1\nNA,2\nZA,3\n")["area"]) == ["NA", "NA", "ZA"]
    assert list(read("Area Code,y\n1.1,1\n1.10,2\n1E5,3\n", text="area_code")["Area Code"]) == ["1.1", "1.10", "1E5"]
    assert list(read("area,y\nCurac\u0327ao,1\n")["area"]) == ["Curaçao"]
    assert read("id,y\n90071992547409931,1\n,2\n90071992547409932,3\n")["id"].nunique() == 2


def test_the_end_of_a_long_file_counts(read):
    table = read(f"area,y,n\n{LONG}01001, NA ,3\nSource: a survey\n")
    assert (len(table), table["area"].iloc[-1], table["y"].iloc[-2]) == (2001, "01001", 1999.5)
    assert np.isnan(table["y"].iloc[-1])
    assert read(f'area,y,n\n{LONG}1,"1,234.5",3\n')["y"].iloc[-1] == 1234.5
    with pytest.warns(sae.DataWarning, match="'y' looks numeric .* '2,5'"):
        read(f'area,y,n\n{LONG}1,"2,5",3\n')
    with pytest.raises(sae.DataError, match="Row 2002 .* 4 cells"):
        read(f"area,y,n\n{LONG}1,2,5,3\n{LONG}")
    assert list(read(f"area,y,n\n{LONG}", header=1, first_row=1001, last_row=1002)["y"]) == [999.5, 1000.5]


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "NaN", ".", "..", ":", "*", "(X)", "[c]", "#DIV/0!", "NULL"])
def test_marks_among_numbers_are_missing(read, mark):
    table = read(CLEAN.replace("1.25,2000", f"{mark},{mark}"))
    same(table, TABLE | {"y": [0.5, np.nan, -3.5], "n": [10, np.nan, 30]})


@pytest.mark.parametrize("mark", ["-", "—", "x", "<5"])
def test_a_mark_that_might_be_a_value_is_missing_with_a_warning(read, mark):
    content, expected = CLEAN.replace("1.25", mark), TABLE | {"y": [0.5, np.nan, -3.5]}
    with pytest.warns(sae.DataWarning, match="read as missing"):
        same(read(content), expected)
    same(read(content, missing=mark), expected)


def test_marks_of_the_callers_own(read):
    table = read("area,y,n\nA,-99.0,-99\nB,0.5,withheld\nC,1.5,3\n", missing=[-99, "withheld"])
    assert table.isna().sum().tolist() == [0, 1, 2]
    factor = "area,kind\n1,town\n2,NA\n3,town\n"
    with pytest.warns(sae.DataWarning, match="'NA' was kept"):
        assert read(factor)["kind"][1] == "NA"
    assert read(factor, missing="NA")["kind"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("cell", ["about 1.25", "1.25%", "(1.25)", "1.25-", "1.25²", '"1,25"'])
def test_a_number_that_cannot_be_read_is_named(read, cell):
    with pytest.warns(sae.DataWarning, match="'y' looks numeric"):
        assert read(CLEAN.replace("1.25", cell))["y"][1] == cell.strip('"')


def test_booleans(read):
    table = read("a,b,c\nTRUE,true,Yes\nFALSE,NA,No\n")
    assert table["a"].dtype == bool and table["b"].tolist() == [True, pd.NA] and table["c"].tolist() == ["Yes", "No"]


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [('a,n\nA,"1,234"\nB,56\n', 1234, 1.234), ("a;n\nA;1,234\nB;56\n", 1234, 1.234), ("a\tn\nA\t1.234\n", 1.234, 1234)],
)
def test_an_ambiguous_number_is_asked_about(read, content, point, comma):
    with pytest.raises(sae.DataError, match=r"Column 'n' .* decimal="):
        read(content)
    assert read(content, decimal=".")["n"][0] == read(content, thousands=",")["n"][0] == point
    assert read(content, decimal=",")["n"][0] == read(content, thousands=".")["n"][0] == comma


def test_other_cells_settle_an_ambiguous_number(read):
    assert read("a;n;y\nA;1.234;0,5\n")["n"][0] == 1234
    assert read("a;n;y\nA;1.234;0.5\n")["n"][0] == 1.234
    assert read("a;n\nA;1,234\nB;1,234,567\nC;12,34,567\n")["n"].tolist() == [1234, 1234567, 1234567]
    assert read("a,n\nA,1.234\n")["n"][0] == 1.234
    with pytest.raises(sae.DataError, match="decimal="):
        read("n;x;y\n1.234;0.5;0,5\n")
    with pytest.warns(sae.DataWarning, match="'y' were read with decimal commas"):
        read("x;y\n0.5;0,5\n")


def test_a_code_page_is_guessed_aloud_or_asked_about(read):
    with pytest.warns(sae.DataWarning, match="Line 2 .* 'Curaçao'.* encoding="):
        assert read("a,y\nCuraçao,1\n".encode("cp1252"))["a"][0] == "Curaçao"
    for name, encoding in [("Москва", "cp1251"), ("北京", "gbk"), ("서울", "cp949")]:
        content = f"a,y\n{name},1\n".encode(encoding)
        with pytest.raises(sae.DataError, match="Line 2 is not UTF-8.* encoding="):
            read(content)
        assert read(content, encoding=encoding)["a"][0] == name


def test_names_that_are_numbers_or_absent(read):
    assert list(read("area,2019,2020\nA,1,2\nB,3,4\n")) == ["area", "2019", "2020"]
    assert list(read("area,inf\nA,1\n")) == ["area", "inf"]
    assert list(read(",1,2\n1,0,1\n2,1,0\n")) == ["column_1", "1", "2"]
    assert list(read("area,,n\nA,1,2\nB,3,4\n")) == ["area", "column_2", "n"]
    assert list(read('area,"Median\nincome"\nA,1\n')) == ["area", "Median income"]
    same(read("Pairs\nfrom,to\nA,B\nB,C\n"), {"from": ["A", "B"], "to": ["B", "C"]})
    same(read("area\nNew York\nKent\n"), {"area": ["New York", "Kent"]})


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("area,y\n", {}, "no rows of data"),
        ("A,1.5\nB,2.5\n", {}, "numbers where column names are due"),
        ("1,2\n2,3\n", {}, "numbers where column names are due"),
        ("area,y,y\nA,1,2\n", {}, "Several columns are called 'y'"),
        ("area,y\nA,1,5\nB,2,5\n", {}, "Row"),
        (CLEAN.replace("New York", "York, New"), {}, "Row 3 .* 4 cells.* quotation marks"),
        (CLEAN[:-5], {}, "Row 4 .* 2 cells.* complete"),
        (CLEAN.replace("New", '"New'), {}, "quotation mark"),
        (CLEAN.replace("New", '"New').replace("Avon", 'Avon"'), {}, "Row 3 opens a quotation mark"),
        ("a,y\nCuraçao,1\n".encode() + b"Cura\xe7ao,2\n", {}, "Line 3 is not UTF-8"),
        (CLEAN.encode("utf-16")[:-1], {}, "not valid utf-16"),
        (bytes(range(256)), {}, "not a text file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "cut short"),
        ("<!DOCTYPE html>\n<table>", {}, "HTML"),
        (CLEAN, {"text": "aera"}, "Did you mean 'area'"),
        ("Area,AREA\nA,1\n", {"text": "area"}, "could be any of"),
        (CLEAN, {"sheet": "a"}, "sheet= does not apply"),
        (CLEAN, {"encoding": "latin-99"}, "not known"),
        (CLEAN, {"header": 0}, "counted from 1"),
        (CLEAN, {"header": 9}, "Row 9 is empty"),
        (CLEAN, {"separator": "ab"}, "one sign"),
        (CLEAN, {"decimal": ",", "thousands": ","}, "cannot both"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(sae.DataError, match=message):
        read(content, **options)


def test_a_wrong_path(tmp_path):
    (tmp_path / "survey.csv").write_text(CLEAN)
    with pytest.raises(sae.DataError, match=r"no file .* Did you mean .*survey\.csv"):
        sae.read_table(tmp_path / "survy.csv")
    with pytest.raises(sae.DataError, match="Cannot read"):
        sae.read_table(tmp_path)


@pytest.mark.parametrize("name", ["milk", "nhis", "corn", "corn_counties", "schools", "schools_sample"])
def test_clean_files_agree_with_pandas(name):
    path = ROOT / "bayes_sae" / "datasets" / f"{name}.csv"
    pd.testing.assert_frame_equal(sae.read_table(path), pd.read_csv(path), rtol=1e-14)


def random_file(rng):
    """A table, its bytes in a random dialect, and the options that state the dialect."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rows = pick(2, 5, 40, 400)
    names = ["Kent", "NA", "São Tomé", "York, North", 'The "Fens"', "a;b", "St. Mary's", "=1+1"]
    table = pd.DataFrame(
        {
            "area": [f"{i:05d}" for i in rng.permutation(rows)],
            "place name": [pick(*names) + f" {i}" * (i > 0) for i in range(rows)],
            "rate": rng.normal(0, 10.0 ** rng.integers(-6, 7), rows),
            "income": np.round(rng.uniform(0, 3e6, rows), 2),
            "people": rng.integers(0, pick(50, 5000, 10**7), rows),
        }
    )
    table.loc[1:, "rate"] = table["rate"][1:].mask(rng.random(rows - 1) < 0.2)
    table = table[list(rng.permutation(table.columns))]
    decimal, separator, mark = pick(".", ","), pick(",", ";", "\t", "|"), pick("", "NA", "..", ":")
    thousands = pick("", " ", "\xa0", "'", "," if decimal == "." else ".")
    signs = str.maketrans({",": thousands, ".": decimal})

    def cell(value):
        return value if isinstance(value, str) else mark if value != value else f"{value:,}".translate(signs)

    text, pad, spare = io.StringIO(), pick("", " "), [""] * pick(0, 0, 2)
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=pick("\n", "\r\n"))
    fill = [""] * pick(0, 4 + len(spare))
    writer.writerows(pick([], [["Table 1: rates, by area; 2020", *fill]], [["Rates", *fill], ["", *fill]]))
    for row in [table.columns, *table.itertuples(index=False)]:
        writer.writerow([cell(value) + pad for value in row] + spare)
        writer.writerows([["", *fill]] * (rng.random() < 0.05))
    writer.writerows(pick([], [["Source: a survey, 2020", *fill]], [[], ["Notes", *fill], ["1 Rounded.", *fill]]))
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    return table, text.getvalue().encode(encoding), {"encoding": encoding, "separator": separator, "decimal": decimal}


@pytest.mark.parametrize("seed", range(5))
def test_any_dialect_reads_back_equal(read, seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        table, content, options = random_file(rng)
        same(read(content, **options), table)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Line .* is not UTF-8")
            same(read(content), table)
