"""Stanek and Singer (2008), figures 1 to 3: 30 of 100 clusters, with the plug-in added."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayes_sae as sae
from validation._common import run
from validation._page import side_by_side

SHAPES = {"uniform": stats.uniform, "normal": stats.norm, "gamma": stats.gamma(2)}


def quantiles(shape, count):
    """Evenly spaced quantiles with mean 0 and variance 1."""
    return stats.zscore(SHAPES[shape].ppf((np.arange(count) + 0.5) / count), ddof=1)


def study(replicates, *, n, correlation=0.5, shape="uniform", unequal=False, centre=0.0):
    """The variance of cluster means is 1. `n` is the units sampled in a cluster, or their fraction."""
    within = 1 / correlation - 1
    sizes = np.resize([10, 100, 40, 20, 70], 100) if unequal else np.full(100, 20)
    planned = np.rint(n * sizes) if n < 1 else n
    clusters = pd.DataFrame({"size": sizes, "planned": planned, "truth": centre + quantiles(shape, 100)})
    clusters = clusters.rename_axis("cluster").reset_index()
    units = clusters.loc[clusters.index.repeat(sizes), ["cluster", "truth"]]
    units["y"] = units["truth"] + within**0.5 * np.concatenate([quantiles("uniform", m) for m in sizes])
    draw = sae.studies.two_stage(units, "y", area="cluster", clusters=30, n=n)

    def design(rng):
        sample, truth = draw(rng)
        return sample, truth[sample["cluster"].unique()]

    predict = partial(sae.classical.two_stage, response="y", area="cluster", size="size", population=clusters)
    known = partial(predict, between=1, within=within)
    methods = ["mean", "mixed", "scott-smith"] + ([] if unequal else ["permutation"])
    estimators = {
        "oracle": partial(predict, method="expanded", within=within, oracle="truth", planned="planned"),
        **{method: partial(known, method=method) for method in methods},
        "scott-smith, estimated": partial(predict, method="scott-smith"),
        "plug-in": partial(predict, method="expanded"),
    }
    return run(design, estimators, replicates)


def tables(replicates=200):
    settings = {(shape, f): {"shape": shape, "n": f} for shape in SHAPES for f in (0.1, 0.6)}
    settings["centred on 10", 0.1] = {"n": 0.1, "centre": 10.0}
    settings |= {(f"correlation {r}", f): {"correlation": r, "n": f} for r in (0.05, 0.2, 0.8) for f in (0.1, 0.6)}
    settings |= {("10 to 100 units", n): {"n": n, "unequal": True} for n in (0.1, 0.6, 2, 8)}
    studies = {
        (name, f"{n:g}"): study(replicates, **options).drop_sel(estimator="oracle")
        for (name, n), options in settings.items()
    }
    table = side_by_side(studies, ["clusters", "f, or units"], ["relative_mse"])
    return {f"MSE relative to the oracle's, {replicates} samples each": table}
