"""Every closed form where sample sizes and weights are very unequal."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

import bayes_sae as sae
from validation._common import run
from validation._page import by_group

SIZES = np.append(np.geomspace(1, 500, 40).round().astype(int), [0] * 4)
AREAS = np.arange(len(SIZES))
GROUPS = pd.Series(np.select([SIZES == 0, SIZES < 20], ["unsampled", "under 20 records"], "20 or more"))
PARAMETERS = pd.Series({"x": 1.0, "sigma_v": 1.0, "sigma_e": 2.0})
# The standard deviations of the weights' logarithms, between areas and within them.
WEIGHTS = {"equal": (0, 0), "differ between areas": (1.5, 0.3), "differ within areas": (0, 1.2)}


def records(replicates, weights):
    """The nested-error EBLUPs, whose parameters are scored as if they were further areas."""
    between, within = WEIGHTS[weights]
    area = np.repeat(AREAS, SIZES)

    def design(rng):
        means, effects, levels = rng.normal(size=(3, len(AREAS)))
        x = rng.normal(means[area])
        y = rng.normal(x + effects[area], 2)
        sample = pd.DataFrame({"area": area, "x": x, "y": y, "w": rng.lognormal(between * levels[area], within)})
        population = pd.DataFrame({"area": AREAS, "x": means})
        model = sae.NestedError("y ~ x", sample, area="area", population=population, weights="w")
        return model, pd.concat([pd.Series(means + effects), PARAMETERS]).rename(str)

    def estimates(model, method):
        result = model.eblup(method)
        return pd.concat([result.summary(), result.parameters().drop("Intercept")]).rename(str)

    estimators = {method: partial(estimates, method=method) for method in ("reml", "ml", "moments", "igls", "iwee")}
    groups = pd.concat([GROUPS, PARAMETERS.index.to_series()]).rename(str)
    return run(design, estimators, replicates, by=groups)


def means(replicates):
    """The estimators that take one mean an area, and the two-stage predictors. σv is 1 and σe is 2."""
    area = np.repeat(AREAS, SIZES)
    clusters = pd.DataFrame({"area": AREAS, "size": 100_000})

    def design(rng):
        truth = rng.normal(size=len(AREAS))
        sample = pd.DataFrame({"area": area, "y": rng.normal(truth[area], 2)})
        table = sample.groupby("area")["y"].agg(y="mean", n="size", own_se="sem").reindex(AREAS).reset_index()
        model = sae.FayHerriot("y ~ 1", table.assign(variance=4 / table["n"]), area="area", variance="variance")
        return (model, table, sample), pd.Series(truth)

    def eblup(data, method, mse="analytic"):
        return data[0].eblup(method, mse=mse)

    def two_stage(data, method):
        return sae.classical.two_stage(data[2], "y", area="area", size="size", population=clusters, method=method)

    methods = ("reml", "ml", "moments", "fay-herriot", "adjusted")
    estimators = {f"FayHerriot, {method}": partial(eblup, method=method) for method in methods}
    estimators |= {
        f"FayHerriot, reml, {mse}": partial(eblup, method="reml", mse=mse) for mse in ("jackknife", "morris")
    }
    estimators["empirical_bayes"] = lambda d: sae.classical.empirical_bayes(d[1], "y", area="area", n="n", se="own_se")
    estimators |= {f"two_stage, {method}": partial(two_stage, method=method) for method in ("mean", "scott-smith")}
    return run(design, estimators, replicates, by=GROUPS)


def proportions(replicates):
    """Rates near 0.3, whose logits have a standard deviation of 0.5. Kott's weights differ between areas."""

    def design(rng):
        truth = expit(rng.normal(-0.9, 0.5, len(AREAS)))
        n = np.where(SIZES > 0, SIZES, np.nan)
        weights = n * rng.lognormal(0, 1.5, len(n))
        return pd.DataFrame({"area": AREAS, "p": rng.binomial(SIZES, truth) / n, "n": n, "w": weights}), pd.Series(
            truth
        )

    columns = {"response": "p", "area": "area", "n": "n"}
    estimators = {
        "empirical_bayes": partial(sae.classical.empirical_bayes, **columns),
        "constrained_empirical_bayes": partial(sae.classical.constrained_empirical_bayes, **columns),
        **{
            f"spjotvoll_thomsen, {name}": partial(sae.classical.spjotvoll_thomsen, area_variance=name, **columns)
            for name in ("weighted", "copas", "lahiri")
        },
        "kott": partial(sae.classical.kott, response="p", area="area", n_eff="n", weights="w"),
    }
    return run(design, estimators, replicates, by=GROUPS)


def tables(replicates=200):
    weighted = xr.concat([records(replicates, weights) for weights in WEIGHTS], "weights")
    worst = weighted.isel(weights=weighted["coverage"].argmin("weights")).drop_vars("first_failure")
    counts = {name: weighted[name].sum("weights") for name in ("failures", "diverged")}
    return {
        f"`NestedError`, the lowest of three weightings; {replicates} data sets each": by_group(worst.assign(counts)),
        "Means": by_group(means(replicates)),
        "Proportions": by_group(proportions(replicates)),
    }
