"""Poverty indicators over a census, against svy-sae."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._measure import in_a_process, peak, table, timed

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


def ours(census, areas, names):
    from bayes_sae import NestedError, indicators

    def work(sample, census):
        formula = f"income ~ {' + '.join(COVARIATES)}"
        fit = NestedError(formula, sample, area="area", population=census, transform="log").fit("exact", random_seed=1)
        tables = {name: one.summary() for name, one in indicators(fit, names, threshold=LINE, random_seed=1).items()}
        return tables["head_count"]["estimate"].sort_index().tolist()

    work(sample_of(10), households(1000, 10, 2)[0])  # Imports all that is needed.
    tables = sample_of(areas), census if isinstance(census, str) else households(census, areas, 2)[0]
    estimate, seconds = timed(lambda: work(*tables))
    return {"estimate": estimate, "s": seconds, "GB": peak()}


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

    estimates, seconds = zip(*(timed(lambda count=count: work(count)) for count in replicates), strict=True)
    found = {"estimate": estimates[0], "s": seconds[0], "GB": peak()}
    if len(replicates) > 1:
        _, plain, few = seconds
        found["s"] = plain + DEFAULT_REPLICATES / FEW_REPLICATES * (few - plain)
    return found


def write_parquet(folder, files, areas):
    """Ten files of a million households are written, and the rest are links to those."""
    for i in range(files):
        if i < 10:
            households(1_000_000, areas, 2 + i)[0].to_parquet(f"{folder}/{i}.parquet", use_dictionary=False)
        else:
            Path(f"{folder}/{i}.parquet").hardlink_to(f"{folder}/{i % 10}.parquet")
    return {}


def contests():
    """Rows that have the same census must agree."""
    with tempfile.TemporaryDirectory() as folder:
        in_a_process(write_parquet, folder, 100, 300)
        jobs = {
            ("250,000 in 300 areas", "**two, with intervals**"): (ours, 250_000, 300, TWO),
            ("250,000 in 300 areas", "svy-sae, two with MSE"): (svy_sae, 250_000, 300, 0, 0, FEW_REPLICATES),
            ("2.5 million in 3,000", "**seven, with intervals**"): (ours, 2_500_000, 3000, None),
            ("2.5 million in 3,000", "svy-sae, two without MSE"): (svy_sae, 2_500_000, 3000, 0),
            ("100 million in 300, Parquet", "**seven, with intervals**"): (ours, folder, 300, None),
        }
        rows, first = {key: in_a_process(*job) for key, job in jobs.items()}, {}
    for (census, _), row in rows.items():
        if "missing" in row:
            row["s"] = row.pop("missing")
            continue
        estimate = row.pop("estimate")
        if np.std(np.subtract(first.setdefault(census, estimate), estimate)) > np.std(estimate) / 10:
            sys.exit(f"svy-sae gives other head counts for {census}.")
    return table(rows, "households", "indicators")
