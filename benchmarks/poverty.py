"""Poverty indicators over a census. Each run has its own process: `python -m benchmarks.poverty JOB ARGUMENT...`."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from validation._page import markdown

COVARIATES = [f"x{i}" for i in range(8)]
LINE, DEFAULT_REPLICATES, FEW_REPLICATES = 700.0, 100, 2
TWO = ["head_count", "poverty_gap"]


def households(count, areas, seed):
    rng = np.random.default_rng(seed)
    x, area = rng.standard_normal((len(COVARIATES), count), dtype=np.float32), rng.integers(areas, size=count)
    x[4:] = x[4:] > 0.3
    logs = 6.7 + 0.15 * x.sum(axis=0) + np.random.default_rng(0).normal(0, 0.2, areas)[area]
    return pd.DataFrame({"area": area, **dict(zip(COVARIATES, x, strict=True))}), np.exp(rng.normal(logs, 0.5))


def sample_of(areas):
    table, income = households(20 * areas, areas, 1)
    return table.assign(income=income)


def timed(work):
    wall, processor = time.perf_counter(), time.process_time()
    estimate = work()
    return {"wall": time.perf_counter() - wall, "processor": time.process_time() - processor, "estimate": estimate}


def ours(census, areas, names):
    from bayes_sae import NestedError, indicators

    def work(sample, census):
        formula = f"income ~ {' + '.join(COVARIATES)}"
        fit = NestedError(formula, sample, area="area", population=census, transform="log").fit("exact", random_seed=1)
        tables = {name: one.summary() for name, one in indicators(fit, names, threshold=LINE, random_seed=1).items()}
        return tables["head_count"]["estimate"].sort_index().tolist()

    work(sample_of(10), households(1000, 10, 2)[0])  # Imports all that is needed.
    tables = sample_of(areas), census if isinstance(census, str) else households(census, areas, 2)[0]
    return timed(lambda: work(*tables))


def svy_sae(census, areas, *replicates):
    """One run for each number of bootstrap replicates. Only the first compiles."""
    import polars as pl
    from svy_sae import UnitLevel

    sample, census = pl.from_pandas(sample_of(areas)), pl.from_pandas(households(census, areas, 2)[0])
    options = {"x": COVARIATES, "area": "area", "pop_data": census, "transformation": "log", "threshold": LINE}

    def work(count):
        found = UnitLevel(sample).ebp("income", n_reps=count, rstate=1, **options).prediction
        rates = {int(p.area): float(p.pred) for p in found if "head" in str(p.indicator).lower()}
        return [rates[area] for area in sorted(rates)]

    runs = [timed(lambda count=count: work(count)) for count in replicates]
    if len(runs) == 1:
        return runs[0]
    _, plain, few = runs
    more = DEFAULT_REPLICATES / FEW_REPLICATES
    return plain | {key: plain[key] + more * (few[key] - plain[key]) for key in ("wall", "processor")}


def run(job, *arguments):
    command = [sys.executable, "-m", "benchmarks.poverty", job, *map(json.dumps, arguments)]
    done = subprocess.run(command, cwd=Path(__file__).parent.parent, stdout=subprocess.PIPE, text=True, check=True)
    found = json.loads(done.stdout.splitlines()[-1])
    print(
        f"{job}{arguments}: {found['wall']:.1f} s, {found['processor']:.1f} s, {found['peak']:.2f} GB", file=sys.stderr
    )
    return found


def from_parquet(files, areas):
    """Ten files of a million households are written, and the rest are links to those."""
    with tempfile.TemporaryDirectory() as folder:
        for i in range(files):
            if i < 10:
                households(1_000_000, areas, 2 + i)[0].to_parquet(f"{folder}/{i}.parquet", use_dictionary=False)
            else:
                Path(f"{folder}/{i}.parquet").hardlink_to(f"{folder}/{i % 10}.parquet")
        return run("ours", folder, areas, None)


def table(runs):
    """Rows that have the same census must agree."""
    for size in {size for size, _ in runs}:
        first, *others = (found["estimate"] for key, found in runs.items() if key[0] == size)
        if any(np.std(np.subtract(first, other)) > np.std(first) / 10 for other in others):
            sys.exit(f"svy-sae gives other head counts for {size}.")
    columns = {"wall": "wall time, s", "processor": "processor time, s", "peak": "peak, GB"}
    figures = pd.DataFrame(runs).T[list(columns)].rename(columns=columns).rename_axis(["households", "run"])
    return markdown(figures.map(lambda value: f"{value:,.0f}" if value >= 100 else f"{value:.3g}"))


def with_intervals():
    size, what = "250,000 in 300 areas", "**head count and gap, with intervals**"
    runs = {(size, what): run("ours", 250_000, 300, TWO)}
    if find_spec("svy_sae"):
        runs[size, "svy-sae, the same two with an MSE"] = run("svy_sae", 250_000, 300, 0, 0, FEW_REPLICATES)
    return table(runs | {("2.5 million in 300 areas", what): run("ours", 2_500_000, 300, TWO)})


def many_areas():
    size = "2.5 million in 3,000 areas"
    runs = {(size, "**all seven, with intervals**"): run("ours", 2_500_000, 3000, None)}
    if find_spec("svy_sae"):
        runs[size, "svy-sae, two with no MSE"] = run("svy_sae", 2_500_000, 3000, 0)
    return table(runs)


def in_pieces():
    return table({("100 million in 300 areas, from Parquet", "**all seven, with intervals**"): from_parquet(100, 300)})


CASES = {"poverty": with_intervals, "poverty-areas": many_areas, "poverty-parquet": in_pieces}

if __name__ == "__main__":
    result = {"ours": ours, "svy_sae": svy_sae}[sys.argv[1]](*map(json.loads, sys.argv[2:]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 2**20)
    print(json.dumps(result | {"peak": peak}))
