"""The work around a fit: reading files, direct estimates, questions about the draws, and the report."""

import csv
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_sae as sae
from benchmarks import tables
from benchmarks._measure import in_a_process, peak, table, timed

QUESTIONS = ("ranks", "top", "spread", "constrained_bayes", "triple_goal", "benchmark")


def _measured(work):
    return {"s": timed(work)[1], "GB": peak()}


def write_records(folder, count=1_000_000):
    """An area code with leading zeros, three decimals, an integer and a category."""
    rng = np.random.default_rng(0)
    codes, area = np.char.zfill(np.arange(3143).astype(str), 5), rng.integers(3143, size=count)
    x = rng.normal(size=count)
    y = x + rng.normal(size=3143)[area] + 3 * rng.normal(size=count)
    data = pd.DataFrame({"area": codes[area], "y": y, "x": x, "weight": rng.uniform(1, 9, count)}).round(3)
    data = data.assign(age=rng.integers(18, 90, count), tenure=rng.choice(["owns", "rents"], count))
    data.to_csv(f"{folder}/clean.csv", index=False)
    data.to_csv(f"{folder}/quoted.csv", index=False, sep=";", decimal=",", quoting=csv.QUOTE_ALL)
    data.to_csv(f"{folder}/numbered.csv", index_label="record")
    pd.DataFrame({"area": codes, "x": 0.0}).to_csv(f"{folder}/areas.csv", index=False)
    return {}


def reading(path, by_pandas=False):
    read = pd.read_csv if by_pandas else sae.read_table
    return _measured(lambda: read(path))


def command(folder):
    from bayes_sae.cli import main

    words = ["fit", "nested-error", f"{folder}/clean.csv", "--formula", "y ~ x", "--area", "area", "--method", "exact"]
    words += ["--weights", "weight", "--population", f"{folder}/areas.csv", "--out", f"{folder}/estimates.csv"]
    found = _measured(lambda: main(words))
    assert Path(folder, "estimates.csv").exists()
    return found


def direct(records=1_000_000):
    rng = np.random.default_rng(0)
    cluster = rng.integers(50_000, size=records)
    area = (cluster + rng.integers(2, size=records)) % 3143
    data = pd.DataFrame({"area": area, "cluster": cluster, "stratum": cluster % 100})
    data, estimator = data.assign(y=rng.normal(size=records), weight=rng.uniform(1, 9, records)), sae.direct
    design = {"weights": "weight", "strata": "stratum", "cluster": "cluster"}
    return _measured(lambda: estimator(data, "y", area="area", **design).summary())


def question(name):
    import xarray as xr

    values = np.random.default_rng(0).normal(np.linspace(0, 9, 3143), 1, (4, 1000, 3143))
    fit = sae.Fit.from_draws(xr.DataArray(values, dims=("chain", "draw", "area")))
    if name == "benchmark":
        ask, options = sae.benchmark, {"target": 4.6, "weights": 1, "method": "difference"}
    else:
        ask, options = getattr(sae.ensemble, name), {}
    return _measured(lambda: ask(fit, **options))


def report(folder):
    model = sae.FayHerriot("y ~ x1", **tables.direct(np.random.default_rng(0), 3143), area="area", variance="variance")
    fit, path = model.fit("exact", random_seed=1), Path(folder, "report.html")
    return _measured(lambda: sae.report(fit, path)) | {"megabytes": path.stat().st_size / 1e6}


def timings():
    with tempfile.TemporaryDirectory() as folder:
        in_a_process(write_records, folder)
        rows = {
            "`pandas.read_csv`": in_a_process(reading, f"{folder}/clean.csv", True),
            "`read_table`": in_a_process(reading, f"{folder}/clean.csv"),
            "… quoted, with decimal commas": in_a_process(reading, f"{folder}/quoted.csv"),
            "… with record numbers": in_a_process(reading, f"{folder}/numbered.csv"),
            "`bayes-sae fit nested-error --method exact`": in_a_process(command, folder),
            "`direct`, 50,000 clusters": in_a_process(direct),
        }
        rows |= {f"`{name}`": in_a_process(question, name) for name in QUESTIONS}
        page = in_a_process(report, folder)
    return table(rows | {f"`report`, of {page.pop('megabytes'):.1f} MB": page}, "task")
