"""Estimates with the right spread, ranks and benchmarking, for 50 normal areas whose two variances are both 1."""

from functools import partial

import numpy as np
import pandas as pd

import bayes_sae as sae
from validation._common import run
from validation._page import by_estimator, side_by_side

REGION = pd.Series(np.arange(50) // 5)


def survey(rng):
    """The direct estimates, their model and its posterior; and the truth."""
    truth = pd.Series(rng.normal(20, 1, 50))
    direct = truth + rng.normal(size=50)
    model = sae.FayHerriot("y ~ 1", {"area": range(50), "y": direct, "se": np.ones(50)}, area="area", se="se")
    return direct, model, model.fit(method="exact", draws=250, random_seed=rng), truth


def spread(replicates):
    def design(rng):
        direct, _, fit, truth = survey(rng)
        return (direct, fit), truth

    estimators = {
        "direct": lambda data: data[0],
        "posterior means": lambda data: data[1],
        "`constrained_bayes`": lambda data: sae.ensemble.constrained_bayes(data[1]),
        "`triple_goal`": lambda data: sae.ensemble.triple_goal(data[1]),
    }
    return run(design, estimators, replicates)


def ranks(replicates):
    """The true ranks and the true range are scored as if they were areas."""

    def design(rng):
        *_, fit, truth = survey(rng)
        return fit, pd.concat([truth.rank(), pd.Series({"range": np.ptp(truth)})]).rename(str)

    estimators = {
        "`ranks`": lambda fit: sae.ensemble.ranks(fit).rename(index=str, columns={"rank": "estimate"}),
        "range from `spread`": lambda fit: sae.ensemble.spread(fit).loc[["range"]],
    }
    return run(design, estimators, replicates)


def benchmarking(replicates, source):
    """By ratio, to the means of regions of five areas."""
    se = pd.Series(0 if source == "the truth" else np.sqrt(1 / 5), range(10))

    def design(rng):
        direct, model, fit, truth = survey(rng)
        values = {"the truth": truth, "another survey": truth + rng.normal(size=50), "the same survey": direct}[source]
        return (model, fit, partial(sae.benchmark, target=values.groupby(REGION).mean(), weights=1, by=REGION)), truth

    estimators = {
        "not benchmarked": lambda data: data[1],
        "`Fit`": lambda data: data[2](data[1]),
        "`Fit`, with `target_se`": lambda data, random_seed: data[2](data[1], target_se=se, random_seed=random_seed),
        "EBLUP": lambda data: data[2](data[0].eblup()),
    }
    return run(design, estimators, replicates)


def tables(replicates=200):
    sources = {name: benchmarking(replicates, name) for name in ("the truth", "another survey", "the same survey")}
    columns = {"coverage": "coverage", "relative_mse": "MSE", "range_bias": "bias of the range"}
    return {
        f"Estimates, {replicates} data sets": by_estimator(spread(replicates), columns),
        "Ranks and the range": by_estimator(ranks(replicates), {"coverage": "coverage"}),
        "Benchmarking": side_by_side(sources, ["targets from"]),
    }
