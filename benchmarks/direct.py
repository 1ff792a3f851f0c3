"""The speed of `direct`, and the coverage of its intervals. Run: python benchmarks/direct.py"""

import time
import warnings

import numpy as np
import pandas as pd

import bayes_sae as sae


def seconds(rng, records=1_000_000):
    cluster = rng.integers(50_000, size=records)
    area = (cluster + rng.integers(2, size=records)) % 3143
    data = pd.DataFrame({"area": area, "cluster": cluster, "stratum": cluster % 100})
    data = data.assign(y=rng.normal(size=records), weight=rng.uniform(1, 9, records))
    direct, start = sae.direct, time.process_time()
    direct(data, "y", area="area", weights="weight", strata="stratum", cluster="cluster").summary()
    return time.process_time() - start


def coverage(rng, samples=500):
    schools = sae.datasets.load("schools")
    schools["awards"] = schools["awards"] == "Yes"
    schools["size"] = schools.groupby("stype")["stype"].transform("size")
    truth = schools.groupby("county")[["api00", "awards"]].mean()
    sizes, hits, modelled = {"E": 100, "M": 50, "H": 50}, [], []
    for _ in range(samples):
        sample = pd.concat([part.sample(sizes[kind], random_state=rng) for kind, part in schools.groupby("stype")])
        for response, variance in [("api00", "linearised"), ("api00", "pooled"), ("awards", "linearised")]:
            table = sae.direct(sample, response, area="county", strata="stype", fpc="size", variance=variance).summary()
            true = truth.loc[table.index, response]
            columns = {
                "case": f"{response}, {variance}",
                "records": pd.cut(table["n"], [0, 1, 4, 9, 200]),
                "direct": true.between(table["lower"], table["upper"]),
                "normal": (table["estimate"] - true).abs() <= 1.96 * table["se"].fillna(0),
            }
            hits.append(pd.DataFrame(columns))
            if response == "api00":
                model = sae.FayHerriot("estimate ~ 1", table, area="county", se="se", zero_variance="smooth")
                fit = model.fit(method="exact").summary()
                modelled.append((variance, true.between(fit["lower"], fit["upper"]).mean()))
    print(pd.concat(hits).groupby(["case", "records"], observed=True).mean().round(2))
    print(pd.DataFrame(modelled, columns=["variance", "Fay-Herriot"]).groupby("variance").mean().round(2))


if __name__ == "__main__":
    print(f"A million records in 3,143 areas: {seconds(np.random.default_rng(0)):.2f} s of processor time")
    warnings.simplefilter("ignore", sae.DataWarning)  # Each smoothing of a missing variance says so.
    coverage(np.random.default_rng(0))
