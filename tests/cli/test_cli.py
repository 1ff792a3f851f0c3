"""The command gives what the library gives, and fails in plain words."""

import inspect
import io
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import bayes_sae as sae
from bayes_sae.cli._arguments import EBLUP, MODELS, READING
from bayes_sae.cli._messages import with_flags
from bayes_sae.hierarchical.priors._distribution import Prior

MILK = "fit fay-herriot milk.csv --formula 'direct ~ C(major_area)' --area area --se se"
CORN = "fit nested-error corn.csv --formula 'corn ~ corn_pixels' --area county --population corn_counties.csv"
QUICK = "--seed 1 --draws 300 --chains 2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for path in (ROOT / "bayes_sae" / "datasets").glob("*.csv"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)


@pytest.fixture
def table(run):
    return lambda command: pd.read_csv(io.StringIO(run(f"{command} --out -").out), index_col=0)


def same(found, result, prob=0.95):
    pd.testing.assert_frame_equal(found, result.summary(prob), rtol=1e-8)


def milk_model(**options):
    return sae.FayHerriot("direct ~ C(major_area)", sae.datasets.load("milk"), area="area", se="se", **options)


def start(command, **streams):
    return subprocess.Popen([sys.executable, "-m", "bayes_sae", *shlex.split(command)], text=True, **streams)


def test_help_loads_no_numerical_library():
    code = "import sys; from bayes_sae.cli import main; main(['fit', 'fay-herriot', '-h']); print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "--moe-level" in printed
    assert not {"numpy", "pandas", "scipy", "pymc"} & set(printed.splitlines()[-1].split())


@pytest.mark.parametrize("model", MODELS)
def test_every_argument_has_a_flag(model):
    name, _, flags = MODELS[model]
    assert set(inspect.signature(getattr(sae, name)).parameters) == {"data", *flags}
    assert set(inspect.signature(sae.read_table).parameters) == {"path", *READING}
    arguments = set(inspect.signature(getattr(sae, name).eblup).parameters)
    assert arguments - {"self", "method", "random_seed", "progressbar"} == set(EBLUP[model]) - {"estimator"}


def test_demo_prints_the_posterior_beside_the_eblup(run):
    printed = run("demo")
    assert "0 divergences" in printed.out and "Warning" not in printed.err
    first = next(line for line in printed.out.splitlines() if line.startswith("1 "))
    eblup = milk_model().eblup(mse="jackknife").summary().iloc[0]
    assert f"{eblup['estimate']:#.4g}" in first and f"{eblup['se']:#.4g}" in first


def test_fay_herriot_agrees_with_the_library(table):
    same(table(f"{MILK} --method exact --prob 0.8"), milk_model().fit("exact"), 0.8)
    model = milk_model(priors="flat", transform="log")
    same(table(f"{MILK} --method exact --priors flat --transform log"), model.fit("exact"))
    eblup = milk_model().eblup("ml", mse="bootstrap", replicates=30, random_seed=4)
    same(table(f"{MILK} --method eblup --estimator ml --mse bootstrap --replicates 30 --seed 4"), eblup)


def test_a_prior_of_ones_own(table):
    scale, intercept = Prior("HalfNormal", {"sigma": 0.05}), Prior("Normal", {"mu": -1, "sigma": 0.5})
    model = milk_model(priors={"sigma_v": scale, "Intercept": intercept})
    priors = "--priors 'sigma_v=HalfNormal(0.05)' --priors 'Intercept = Normal(-1, sigma=0.5)'"
    same(table(f"{MILK} --method exact {priors}"), model.fit("exact"))


def test_an_untidy_file_with_margins_of_error(table):
    milk = sae.datasets.load("milk").assign(se=lambda milk: 1.959963984540054 * milk["se"])
    milk.columns = ["AREA", "Major Area", "n", "Direct est.", "Margin of Error"]
    milk.to_csv("office.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    for formula in ("direct est. ~ C(major area)", "`DIRECT EST.` ~ C(MajorArea)"):
        flags = f"--formula '{formula}' --area area --moe margin_of_error --moe-level 0.95 --method exact"
        same(table(f"fit fay-herriot office.csv {flags}"), milk_model().fit("exact"))


def test_area_labels_come_back_as_written(run):
    labels = ["1.1", "1.10", "01001", "NA", "=1+1", "Łódź", "1E5"]
    sae.datasets.load("milk")[:7].assign(area=labels).to_csv("odd.csv", index=False)
    run("fit fay-herriot odd.csv --formula direct~1 --area area --se se --method exact --out a.csv --out a.xlsx")
    assert list(sae.read_table("a.csv")["area"]) == list(sae.read_table("a.xlsx")["area"]) == labels


def test_nested_error_agrees_with_the_library(table):
    corn, counties = sae.datasets.load("corn"), sae.datasets.load("corn_counties")
    model = sae.NestedError("corn ~ corn_pixels", corn, area="county", population=counties, size="segments")
    counties.rename(columns=lambda name: name.upper().replace("_", " ")).to_excel("census.xlsx", index=False)
    command = CORN.replace("corn_counties.csv", "census.xlsx --population-sheet 1 --size segments")
    same(table(f"{command} --method exact"), model.fit("exact"))
    same(table(f"{command} --method eblup --estimator moments"), model.eblup("moments"))


def test_population_means_with_standard_errors(table):
    corn, counties = sae.datasets.load("corn"), sae.datasets.load("corn_counties").assign(error=5.0)
    counties.to_csv("corn_counties.csv", index=False)
    errors = {"corn_pixels": "error"}
    model = sae.NestedError("corn ~ corn_pixels", corn, area="county", population=counties, population_se=errors)
    same(table(f"{CORN} --method eblup --population-se 'Corn Pixels=ERROR'"), model.eblup())


@pytest.mark.parametrize("kind", [int, float])
def test_numbered_areas_are_whole_and_in_the_order_of_their_numbers(table, kind):
    sae.datasets.load("corn").astype({"county": kind}).to_csv("corn.csv", index=False)
    found = table("fit nested-error corn.csv --formula corn~1 --area county --method exact")
    assert found.index.dtype == int and list(found.index) == list(range(1, 13))


def test_counts_have_an_exact_fit(table):
    counts = pd.DataFrame({"area": range(6), "k": [0, 3, 9, 4, 20, 7], "n": [5, 20, 30, 40, 50, 60]})
    counts.to_csv("counts.csv", index=False)
    found = table("fit logit-normal counts.csv --formula k~1 --area area --trials n --method exact --seed 1")
    same(found, sae.LogitNormal("k ~ 1", counts, area="area", trials="n").fit("exact", random_seed=1))


def test_logit_normal_takes_the_event_as_typed(run, table):
    rng = np.random.default_rng(2)
    records = pd.DataFrame({"area": np.repeat(np.arange(8), 40), "poor": 1 + (rng.random(320) < 0.2)})
    records.to_csv("records.csv", index=False)
    command = f"fit logit-normal records.csv --formula poor~1 --area area {QUICK}"
    assert "--event" in run(command, 2).err
    found = table(f"{command} --event 2")
    np.testing.assert_allclose(found["direct"], (records["poor"] == 2).groupby(records["area"]).mean())
    assert found["estimate"].between(0.1, 0.35).all()


def test_neighbours_as_pairs_or_as_a_matrix(run, table):
    pairs = pd.DataFrame({"from": range(1, 43), "to": range(2, 44)})
    pd.concat([pairs, pairs.set_axis(["to", "from"], axis=1)]).to_csv("pairs.csv", index=False)
    matrix = np.eye(43, k=1, dtype=int) + np.eye(43, k=-1, dtype=int)
    pd.DataFrame(matrix, range(1, 44), range(1, 44)).to_csv("matrix.csv")
    first, second = (
        table(f"{MILK} --seed 1 --draws 50 --chains 1 --neighbors {name}.csv") for name in ("pairs", "matrix")
    )
    pd.testing.assert_frame_equal(first, second)
    pairs.to_csv("bare.csv", index=False, header=False)
    assert "column names are due" in run(f"{MILK} --neighbors bare.csv", 2).err


def test_outputs(run):
    printed = run(f"{MILK} --method exact --seed 1 --out fit.nc --out fit.csv --report fit.html")
    assert printed.out == "" and "Wrote fit.html" in printed.err
    np.testing.assert_allclose(sae.load("fit.nc").summary()["estimate"], pd.read_csv("fit.csv")["estimate"])
    with open("fit.html", encoding="utf-8") as report:
        assert "sigma_v" in report.read()
    printed = run(f"{MILK} --method exact --quiet")
    assert "sigma_v" in printed.out and printed.err == ""


def test_messages_name_the_flags_of_the_file_at_fault(run):
    with open("corn_counties.csv", "a") as counties:
        counties.write("Total,,6809,1,1\n")
    printed = run(f"{CORN} --method exact --out -")
    assert re.search(r"^Warning: corn_counties.csv: Row 14 .* --population-last-row 14\.$", printed.err, re.M)
    assert len(printed.out.splitlines()) == 13
    message = """Area 'size=1' isn't usable: give zero_variance="smooth" or se=, or use fit(method="exact")."""
    assert (
        with_flags(message) == "Area 'size=1' isn't usable: give --zero-variance smooth or --se, or use --method exact."
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        (MILK.replace("milk", "mlik"), "no file mlik.csv. Did you mean milk.csv"),
        (MILK.replace("direct", "drect"), "'drect' for the formula in milk.csv. Did you mean 'direct'"),
        (MILK.replace("--area area", "--area aera"), "Did you mean 'area'"),
        (MILK.replace("~", "+"), "formula must be"),
        (MILK.replace("C(", "nonesuch("), "nonesuch"),
        (MILK.replace("--se se", ""), "--se"),
        (MILK.replace("--area area", "--area major_area"), "more than once"),
        (f"{MILK} --transfrom log", "Did you mean --transform"),
        (f"{MILK} --mse jackknife", "--mse does not apply to --method nuts"),
        (f"{MILK} --method eblup --priors flat", "--priors does not apply"),
        (f"{MILK} --method eblup --out a.nc", "holds a posterior"),
        (f"{MILK} --moe-level 0.9", "needs --moe"),
        (f"{MILK} --nu 3", "needs --effects"),
        (f"{MILK} --neighbors-sheet 1", "needs --neighbors"),
        (f"{MILK} --seed -1", "--seed must be"),
        (f"{MILK} --draws 0", "draws must be"),
        (f"{MILK} --tune -5", "tune must be"),
        (f"{MILK} --target-accept 2", "between 0 and 1"),
        (f"{MILK} --prob 95 --out -", "between 0 and 1"),
        (f"{MILK} --sheet 1", "--sheet does not apply"),
        (f"{MILK} --priors wide", "such as 'sigma_v=HalfNormal"),
        (f"{MILK} --priors 'sigma_v=Wide(1)'", "no distribution 'Wide'"),
        (f"{MILK} --priors 'sigma_v=HalfNormal(a)'", "must give numbers"),
        (f"{MILK} --priors 'sigma_v=HalfNormal(-1)'", "valid for HalfNormal"),
        (f"{MILK} --out a.txt", "must end in"),
        (f"{MILK} --report a.csv", "must end in .html"),
        (f"{MILK} --out absent/a.csv", "no folder"),
        (f"{MILK} --out a.csv --out ./a.csv", "two outputs"),
        (f"{MILK} --out ./milk.csv", "an input"),
        (f"{CORN} --out corn_counties.csv", "an input"),
        (CORN.replace("--population corn_counties.csv", "--out a.csv"), "--population"),
    ],
)
def test_bad_input_exits_with_2_before_any_fitting(run, command, message):
    before = {entry.name: entry.stat().st_mtime_ns for entry in os.scandir()}
    printed = run(command, 2)
    assert re.search(message, printed.err) and "Read " not in printed.err and printed.out == ""
    assert {entry.name: entry.stat().st_mtime_ns for entry in os.scandir()} == before


def test_a_row_is_named_by_its_number_in_the_file(run):
    with open("milk.csv", "w") as file:
        file.write("Title\n\narea,major_area,direct,se\n1,1,0.5,0.1\n\n2,1,0.6,0.1\n3,1,about 1,0.1\n4,1,0.7,0.1\n")
    assert "'about 1' (rows 7)" in run(MILK, 2).err


def test_a_link_to_an_input_is_an_input(run):
    os.link("milk.csv", "hard.csv")
    os.symlink("milk.csv", "soft.csv")
    for name in ("hard.csv", "soft.csv"):
        assert "an input" in run(f"{MILK} --out {name}", 2).err


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_the_middle_of_a_write_leaves_no_file(number):
    rng, before = np.random.default_rng(0), {"many.csv", *os.listdir()}
    pd.DataFrame({"y": rng.normal(0, 2, 30_000), "se": 1.0}).to_csv("many.csv", index_label="area")
    command = "fit fay-herriot many.csv --formula y~1 --area area --se se --method eblup --quiet --out a.xlsx"
    # A shell makes background jobs ignore Ctrl-C, and these tests may be one.
    with start(command, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)) as process:
        while set(os.listdir()) == before:
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.01)
        process.send_signal(number)
        assert (process.stderr.read(), process.wait()) == ("Interrupted.\n", 128 + number)
    assert set(os.listdir()) == before


def test_a_closed_pipe_is_quiet():
    with start(f"{MILK} --method eblup --quiet --out -", stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)
