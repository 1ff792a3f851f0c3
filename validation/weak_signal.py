"""Bell's case: 51 areas whose sampling variances, 1 to 15, drown the variance between them."""

import numpy as np
import pandas as pd

import bayes_sae as sae
from validation._common import exact, run
from validation._page import side_by_side


def model(table, **options):
    return sae.FayHerriot("direct ~ x", table, area="area", variance="variance", **options)


ESTIMATORS = {
    "posterior": lambda table: exact(model(table)),
    "flat prior": lambda table: exact(model(table, priors="flat")),
    "moments, jackknife": lambda table: model(table).eblup("moments", mse="jackknife"),
    "REML, naive": lambda table: model(table).eblup("reml", mse="naive"),
    "REML, analytic": lambda table: model(table).eblup("reml"),
    "adjusted, analytic": lambda table: model(table).eblup("adjusted"),
}


def study(replicates, area_variance):
    variance = np.geomspace(1, 15, 51)

    def design(rng):
        x = rng.normal(17, 4, 51)
        truth = rng.normal(x, area_variance**0.5)
        table = {"area": range(51), "x": x, "direct": rng.normal(truth, variance**0.5), "variance": variance}
        return pd.DataFrame(table), pd.Series(truth)

    return run(design, ESTIMATORS, replicates)


def tables(replicates=300):
    studies = {f"{a:g}": study(replicates, a) for a in (0.25, 1, 4, 16)}
    return {f"{replicates} data sets each": side_by_side(studies, ["A"], ["coverage", "relative_mse", "no_interval"])}
