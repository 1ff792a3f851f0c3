"""Run the cases named, or all of them, print their tables, and with --write put them in docs/performance.md."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import direct, ensembles, levels, poverty
from validation._page import markdown, replace_block

ROOT = Path(__file__).parent.parent
NAMES = {"nuts": "NUTS", "eblup": "REML EBLUP", "jackknife": "moment jackknife", "textbook": "textbook PyMC"}
NAMES |= {"exact": "exact", "bambi": "Bambi", "svy_sae": "svy-sae", "best_predictor": "best predictor"}
OURS = ("nuts", "exact", "eblup", "jackknife", "best_predictor")
COMPILED = ("nuts", "textbook", "bambi")

# Each case: its table, its size, and the contenders. The first is the one that the others must agree with.
CASES = {
    "milk": ("milk", 43, ["nuts", "textbook"]),
    "fay-herriot": ("direct", 3143, ["nuts", "textbook", "exact", "jackknife"]),
    "eblup": ("direct", 3143, ["eblup", "svy_sae"]),
    "small-eblup": ("direct", 500, ["eblup", "svy_sae", "samplics", "metafor"]),
    "nested-error": ("records", 17_199, ["nuts", "bambi"]),
    "million": ("records", 1_000_000, ["eblup", "exact", "svy_sae", "lme4"]),
    "logit-normal": ("counts", 3143, ["nuts", "exact", "textbook", "bambi"]),
    "best-predictor": ("counts", 3143, ["best_predictor", "glmer"]),
    "binary-records": ("answers", 30_000, ["nuts", "exact"]),
    "map": ("mapped", 3143, ["nuts", "exact", "textbook"]),
    "irregular-map": ("irregular", 3143, ["nuts", "exact"]),
    "count-map": ("count_map", 3143, ["nuts", "textbook"]),
}
GROWTH = [("direct", 8_500, "nuts"), ("direct", 8_500, "exact"), ("direct", 8_500, "eblup")]
GROWTH += [("records", 1_000_000, "nuts"), ("records", 1_000_000, "exact"), ("mapped", 8_500, "exact")]
UNITS = {"direct": "areas", "records": "records", "mapped": "areas on a map"}
SMALL_FITS = {"50 counts": "counts", "a map of 50": "mapped"}


def process(table, size, name, mode, cache):
    """Run a worker whose compiled code is cached in this folder."""
    out = Path(cache) / "result.json"
    caches = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "benchmarks.worker", table, str(size), name, mode, str(out)]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | caches, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{name} failed on {table}:\n{done.stderr[-2000:]}")
    return json.loads(out.read_text())


def measure(table, size, name):
    with tempfile.TemporaryDirectory() as cache:
        machine = process(table, size, name, "first", cache).get("first") if name in COMPILED else None
        return process(table, size, name, "later", cache) | {"machine": machine}


def check_agreement(name, result, first):
    """Two samplers agree within Monte Carlo error; anything else to a fiftieth of the estimates' spread."""
    gap = np.abs(np.subtract(result["estimate"], first["estimate"]))
    allowed = np.std(first["estimate"]) / 50
    if "mcse" in first:
        allowed = 6 * np.hypot(first["mcse"], result.get("mcse", 0)) + (name == "jackknife") * allowed
    if not (gap <= allowed).all():
        sys.exit(f"{name} gives another answer: {np.max(gap / allowed):.1f} times the allowed gap.")


def figure(value):
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def compare(case):
    table, size, names = CASES[case]
    results, rows = {name: measure(table, size, name) for name in names}, {}
    for name, result in results.items():
        label = f"**{NAMES[name]}**" if name in OURS else NAMES.get(name, name)
        if "missing" in result:
            rows[label] = {"later fit, s": f"{result['missing']} is not installed"}
            continue
        check_agreement(name, result, results[names[0]])
        columns = {"first on a machine, s": "machine", "first in a process, s": "first", "later fit, s": "later"}
        row = {heading: result[key] for heading, key in columns.items()} | {"peak, GB": result["peak"]}
        if "ess" in result:
            seconds = result["later"]
            row |= {"sigma_v draws/s": result["ess"] / seconds, "worst area draws/s": result["worst"] / seconds}
        rows[label] = {heading: figure(value) for heading, value in row.items()}
        if "ess" in result:
            rows[label] |= {"R-hat": f"{result['r_hat']:.3f}", "divergences": str(result["divergences"])}
    frame = pd.DataFrame.from_dict(rows, orient="index").fillna("").reindex(list(rows)).rename_axis("tool")
    return markdown(frame.loc[:, (frame != "").any()])


def growth():
    rows = {}
    with tempfile.TemporaryDirectory() as cache:
        for table, size, name in GROWTH:
            for count in (size, 10 * size):
                result = process(table, count, name, "later", cache)
                key = NAMES[name], f"{count:,} {UNITS[table]}"
                rows[key] = {"later fit, s": figure(result["later"]), "peak, GB": figure(result["peak"])}
    return markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis(["method", "size"]))


def start_up():
    script = shutil.which("bayes-sae", path=Path(sys.executable).parent)
    programs = {f"`import {name}`": f"import {name}" for name in ("bayes_sae", "pandas", "pandas, scipy.stats")}
    for name, table in SMALL_FITS.items():
        programs[f"an exact fit of {name}"] = (
            "import numpy; from benchmarks import contenders, tables; "
            f"contenders.exact(**tables.{table}(numpy.random.default_rng(1), 50))"
        )
    commands = {name: [sys.executable, "-c", program] for name, program in programs.items()}
    commands["`bayes-sae --help`"] = [script, "--help"] if script else [sys.executable, "-m", "bayes_sae", "--help"]
    seconds = {name: [] for name in commands}
    for _ in range(7):
        for name, command in commands.items():
            start = time.perf_counter()
            subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
            seconds[name].append(time.perf_counter() - start)
    return markdown(pd.DataFrame(seconds).median().map(figure).rename_axis("command").to_frame("s"))


def main():
    others = {"growth": growth, "start-up": start_up, "direct": direct.timings, "ensembles": ensembles.timings}
    others |= {case: partial(levels.compare, case) for case in levels.CONTESTS} | {"more-clusters": levels.growth}
    others |= {"wider-panels": levels.panel_growth} | poverty.CASES
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join([*CASES, *others])}")
    parser.add_argument("--write", action="store_true")
    arguments, page = parser.parse_args(), ROOT / "docs" / "performance.md"
    if unknown := set(arguments.cases) - {*CASES, *others}:
        parser.error(f"no such case: {', '.join(unknown)}")
    for case in arguments.cases or [*CASES, *others]:
        block = others[case]() if case in others else compare(case)
        print(f"\n{case}\n\n{block}", flush=True)
        if arguments.write:
            page.write_text(replace_block(page.read_text(encoding="utf-8"), case, block), encoding="utf-8")


if __name__ == "__main__":
    main()
