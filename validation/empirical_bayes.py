"""The closed forms for proportions: their spread and their intervals, and Kott's with few areas."""

from functools import partial

import pandas as pd
from scipy.special import expit, logit

import bayes_sae as sae
from validation._common import run
from validation._page import side_by_side


def spread(replicates, mean, correlation):
    """Fifty samples of 30, with true rates from a beta distribution."""

    def design(rng):
        truth = rng.beta(mean * (1 / correlation - 1), (1 - mean) * (1 / correlation - 1), 50)
        return pd.DataFrame({"area": range(50), "p": rng.binomial(30, truth) / 30, "n": 30}), pd.Series(truth)

    names = ("empirical_bayes", "constrained_empirical_bayes", "spjotvoll_thomsen")
    estimators = {
        f"`{name}`": partial(getattr(sae.classical, name), response="p", area="area", n="n") for name in names
    }
    return run(design, estimators | {"direct": lambda table: table["p"]}, replicates)


def kott(replicates, sampled, sd):
    """Samples of 5 to 60 with unequal weights, ten unsampled areas, and rates near 0.1 whose logits have this sd."""
    groups = pd.Series(["sampled"] * sampled + ["unsampled"] * 10)

    def design(rng):
        truth, n = expit(rng.normal(logit(0.1), sd, len(groups))), rng.integers(5, 61, sampled)
        table = pd.DataFrame(
            {"p": rng.binomial(n, truth[:sampled]) / n, "n": n, "w": n * rng.lognormal(0, 0.5, sampled)}
        )
        return table.reindex(groups.index).reset_index(names="area"), pd.Series(truth)

    estimator = partial(sae.classical.kott, response="p", area="area", n_eff="n", weights="w")
    estimators = {"direct": lambda table: table["p"], "default": estimator, "`floor=0`": partial(estimator, floor=0)}
    return run(design, estimators, replicates, by=groups)


def tables(replicates=300):
    spreads = {setting: spread(replicates, *setting) for setting in [(0.4, 0.032), (0.4, 0.005), (0.05, 0.032)]}
    kotts = {(areas, sd): kott(replicates, areas, sd) for areas in (5, 10, 40) for sd in (0.2, 0.5, 1)}

    def of(group, *estimators):
        studies = {key: one.sel(group=group, drop=True).sel(estimator=list(estimators)) for key, one in kotts.items()}
        return side_by_side(studies, ["areas", "sd of logits"])

    unsampled = of("unsampled", "default").set_axis(["default, unsampled"], axis=1)
    return {
        f"With the bias of the range, {replicates} data sets each": side_by_side(
            spreads, ["mean", "ρ"], ["coverage", "relative_mse", "range_bias"]
        ),
        "Kott's estimator; MSE is relative to the direct estimate's": pd.concat(
            [of("sampled", "default", "`floor=0`"), unsampled], axis=1
        ),
    }
