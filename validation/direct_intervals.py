"""The intervals of `direct` for California's counties, by how many of 200 sampled schools a county has."""

import pandas as pd

import bayes_sae as sae
from validation._common import run
from validation._page import side_by_side

SAMPLE = {"E": 100, "M": 50, "H": 50}
CLASSES = ["1", "2 to 4", "5 to 9", "10 or more"]


def study(replicates, response, variance):
    schools = sae.datasets.load("schools")
    schools["awards"] = schools["awards"] == "Yes"
    schools["size"] = schools.groupby("stype")["stype"].transform("size")
    truth = schools.groupby("county")[response].mean()

    def design(rng):
        """A county's class changes with the sample, so its label carries the class."""
        sample = pd.concat([part.sample(SAMPLE[kind], random_state=rng) for kind, part in schools.groupby("stype")])
        table = sae.direct(sample, response, area="county", strata="stype", fpc="size", variance=variance).summary()
        labels = table.index + ", " + pd.cut(table["n"], [0, 1, 4, 9, 200], labels=CLASSES).astype(str).to_numpy()
        return table.set_axis(labels), truth[table.index].set_axis(labels)

    def normal(table):
        margin = 1.96 * table["se"].fillna(0)
        return table.assign(lower=table["estimate"] - margin, upper=table["estimate"] + margin)

    groups = pd.Series({f"{county}, {name}": name for name in CLASSES for county in truth.index})
    estimators = {"`direct`": lambda table: table, "estimate ± 1.96 se": normal}
    return run(design, estimators, replicates, by=groups).reindex(group=CLASSES)


def tables(replicates=300):
    studies = {
        "mean": study(replicates, "api00", "linearised"),
        "mean, pooled": study(replicates, "api00", "pooled"),
        "share": study(replicates, "awards", "linearised"),
    }
    return {f"By records in the county, {replicates} samples": side_by_side(studies, ["target"], ["coverage"], "group")}
