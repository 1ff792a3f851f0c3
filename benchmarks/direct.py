"""The speed of `direct`, and the coverage of its intervals. Run: python benchmarks/direct.py"""

import time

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
    schools = schools.assign(
        awards=schools["awards"] == "Yes", size=schools.groupby("stype")["stype"].transform("size")
    )
    truth = schools.groupby("county")[["api00", "awards"]].mean()
    hits = []
    for _ in range(samples):
        sizes = {"E": 100, "M": 50, "H": 50}
        sample = pd.concat([part.sample(sizes[kind], random_state=rng) for kind, part in schools.groupby("stype")])
        for response in truth:
            table = sae.direct(sample, response, area="county", strata="stype", fpc="size").summary()
            true = truth.loc[table.index, response]
            columns = {
                "response": response,
                "records": pd.cut(table["n"], [0, 1, 4, 9, 200]),
                "direct": true.between(table["lower"], table["upper"]),
                "normal": (table["estimate"] - true).abs() <= 1.96 * table["se"].fillna(0),
            }
            hits.append(pd.DataFrame(columns))
    return pd.concat(hits).groupby(["response", "records"], observed=True).mean()


if __name__ == "__main__":
    print(f"A million records in 3,143 areas: {seconds(np.random.default_rng(0)):.2f} s of processor time")
    print(coverage(np.random.default_rng(0)).round(2))
