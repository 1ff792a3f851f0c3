"""Surveys of areas with given effects, for comparing an option of a model with the plain model."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import bayes_sae as sae
from validation._common import exact, nuts, run

MODELS = ("FayHerriot", "LogitNormal")


def with_and_without(replicates, model, effects, option, **settings):
    """Score the plain model, then the model with `option`. `effects(rng)` draws the area effects.

    Sampling variances run from 0.5 to 2. For proportions, near 0.3, the effects are halved and the samples run
    from 10 to 40, which gives about the same ratio of signal to noise.
    """

    def design(rng):
        effect = effects(rng)
        count = len(effect)
        x, variance = rng.normal(size=count), rng.permutation(np.geomspace(0.5, 2, count))
        table = pd.DataFrame({"area": range(count), "x": x})
        if model == "FayHerriot":
            truth = 10 + x + effect
            return table.assign(y=rng.normal(truth, variance**0.5), variance=variance), pd.Series(truth)
        truth, n = expit(logit(0.3) + (x + effect) / 2), np.rint(20 / variance).astype(int)
        return table.assign(y=rng.binomial(n, truth), n=n), pd.Series(truth)

    def build(table, **options):
        precision = {"variance": "variance"} if model == "FayHerriot" else {"trials": "n"}
        return getattr(sae, model)("y ~ x", table, area="area", **precision, **options)

    def plain(table, random_seed):
        return exact(build(table)) if model == "FayHerriot" else nuts(build(table), random_seed)

    def extended(table, random_seed):
        return nuts(build(table, **option), random_seed)

    return run(design, {"plain": plain, f"`{next(iter(option))}=`": extended}, replicates, **settings)


COLUMNS = ["relative_mse", "coverage", "width", "diverged", "warned", "failures"]
