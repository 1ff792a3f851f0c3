"""What `df=` and `variance_model=` gain when variances come from 3 to 8 records, and what they cost with 30 to 80."""

import numpy as np
import pandas as pd

import bayes_sae as sae
from validation._common import exact, nuts, run
from validation._page import side_by_side

# A multiplier of the sample sizes, and the standard deviation of the log of the records' variances.
SETTINGS = {
    "3 to 8, variances differ": (1, 0.6),
    "3 to 8, one variance": (1, 0),
    "3 to 8, variances differ greatly": (1, 1.5),
    "30 to 80, variances differ": (10, 0.6),
}


def model(table, variance="estimated", **options):
    return sae.FayHerriot("direct ~ x", table, area="area", variance=variance, **options)


ESTIMATORS = {
    "plugged in": lambda table: exact(model(table)),
    "`df=`": lambda table, random_seed: nuts(model(table, df="df"), random_seed),
    "`variance_model=`": lambda table, random_seed: nuts(model(table, df="df", variance_model="~ log(n)"), random_seed),
    "true variances": lambda table: exact(model(table, "true")),
}


def study(replicates, setting):
    """48 areas of normal records, with σv = 1 and sampling variances near 1 whatever the sample size."""
    multiplier, spread = SETTINGS[setting]
    n = multiplier * np.resize(np.arange(3, 9), 48)

    def design(rng):
        x, variance = rng.normal(size=48), 5 * multiplier * rng.lognormal(0, spread, 48) / n
        truth = 10 + x + rng.normal(size=48)
        table = pd.DataFrame({"area": range(48), "x": x, "n": n, "df": n - 1, "true": variance})
        estimated = variance * rng.chisquare(n - 1) / (n - 1)
        return table.assign(direct=rng.normal(truth, variance**0.5), estimated=estimated), pd.Series(truth)

    return run(design, ESTIMATORS, replicates)


def tables(replicates=60):
    studies = {setting: study(replicates, setting) for setting in SETTINGS}
    return {f"{replicates} data sets each": side_by_side(studies, ["records an area"])}
