"""From records, a census workbook and a shapefile to a mapped report, and the manual's own shell examples."""

import io
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from figures import tiles
from helpers import ROOT, reference

import bayes_sae as sae

SAMPLE, SCHOOLS = sae.datasets.load("schools_sample"), sae.datasets.load("schools")
DIRECT = "direct schools_sample.csv --response API00 --area county --weights pw --strata stype --fpc fpc"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = [block for page in PAGES for block in re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.DOTALL)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for path in (ROOT / "bayes_sae" / "datasets").glob("*.csv"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)


def test_two_commands_make_a_mapped_report(run):
    census = SCHOOLS.groupby("county", as_index=False)["meals"].mean()
    census.rename(columns={"county": "NAME", "meals": "Free meals"}).to_excel("census.xlsx", index=False)
    tiles(census["county"]).set_crs(3857).to_file("counties.shp")
    run(f"{DIRECT} --variance pooled --out direct.csv")
    run(
        "fit fay-herriot direct.csv --formula 'estimate ~ free_meals' --area county --se se --method exact "
        "--population census.xlsx --population-rename NAME=county --shapes counties.shp --shapes-rename code=county "
        "--out out.csv --report report.html"
    )
    direct = sae.direct(SAMPLE, "api00", area="county", weights="pw", strata="stype", fpc="fpc", variance="pooled")
    joined = census.join(direct.summary(), on="county")
    expected = sae.FayHerriot("estimate ~ meals", joined, area="county", se="se").fit("exact").summary()
    pd.testing.assert_frame_equal(pd.read_csv("out.csv", index_col=0), expected, check_index_type=False)
    page = Path("report.html").read_text(encoding="utf-8")
    assert page.index("Coefficients of variation by area") < page.index("sample size") < page.index('id="model"')


def test_replicate_weights_are_named_as_a_series(run):
    reference("survey_replicate_records").to_csv("records.csv", index=False)
    flags = "--response y --area area --weights weight --where adult --replicate-method acs --out -"
    found = pd.read_csv(io.StringIO(run(f"direct records.csv {flags} --replicates acs1..acs24").out), index_col=0)
    theirs = reference("survey_replicates").query("method == 'acs' and case == 'where'").set_index("area")
    assert found.loc["a", "se"] == pytest.approx(theirs.loc["a", "se"], rel=1e-10)


def test_size_needs_no_population(run):
    corn = sae.datasets.load("corn").assign(N=500)
    corn.to_csv("corn.csv", index=False)
    printed = run("fit nested-error corn.csv --formula corn~1 --area county --size n --method eblup --out -").out
    expected = sae.NestedError("corn ~ 1", corn, area="county", size="N").eblup().summary()
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed), index_col=0), expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out a.nc", "holds a posterior"),
        ("--shapes a.shp", "--shapes needs --report"),
        ("--shapes milk.csv --report a.html", "must be a file of shapes"),
        ("--rename pw", "--rename must be OLD=NEW"),
        ("--rename wp=w", "no column 'wp' for --rename"),
        ("--rename pw=fpc", "two columns the name 'fpc'"),
        ("--fay 0.5", "--fay needs --replicate-method fay"),
        ("--wieghts pw", "Did you mean --weights"),
    ],
)
def test_bad_flags_are_named(run, flags, message):
    assert message in run(f"{DIRECT} {flags}", 2).err


MILK = "fit fay-herriot milk.csv --formula direct~1 --area area --se se --out o.csv"
RECORDS = "fit nested-error schools_sample.csv --formula api00~meals --area county --population schools.csv --out o.csv"


@pytest.mark.parametrize(
    ("command", "idle", "remedy"),
    [
        (f"{MILK} --method eblup", "--time-effects ar1", None),
        (f"{MILK} --method eblup", "--back-transform mean", "--transform log"),
        (f"{MILK} --method eblup", "--n-eff n", "--zero-variance smooth"),
        (f"{MILK} --method eblup --area-variance 0.1", "--estimator ml", None),
        (f"{MILK} --method exact", "--draws 50", "--out fit.nc"),
        (f"{RECORDS} --method eblup", "--weight-scaling area", "--weights pw"),
        (f"{RECORDS} --method eblup", "--pseudo", "--weights pw"),
        (f"{RECORDS} --method exact --seed 1 --draws 25 --indicators gini", "--threshold 600", "--indicators all"),
    ],
)
def test_a_flag_that_has_no_effect_says_so(run, command, idle, remedy):
    assert "no effect" not in run(command).err
    without = pd.read_csv("o.csv")
    assert f"{idle.split()[0]} has no effect" in run(f"{command} {idle}").err
    pd.testing.assert_frame_equal(pd.read_csv("o.csv"), without)
    assert remedy is None or "no effect" not in run(f"{command} {idle} {remedy}").err


@pytest.mark.parametrize("block", [block for block in BLOCKS if block.startswith("bayes-sae")], ids=lambda b: b[10:30])
def test_the_manuals_shell_examples_run(run, block):
    if "counties.gpkg" in block:
        shutil.copy("sids.csv", "deaths.csv")
        sae.datasets.shapes("sids").to_file("counties.gpkg")
    for line in filter(None, block.replace("\\\n", " ").splitlines()):
        run(line.removeprefix("bayes-sae "))
    for name, areas in {"estimates.xlsx": 43, "rates.csv": 57, "direct.csv": 40}.items():
        assert name not in block or len(sae.read_table(name)) == areas
