"""Surveys of areas with given effects, for comparing an option of a model with the plain model."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import bayes_sae as sae
from validation._common import nuts, run

MODELS = ("FayHerriot", "LogitNormal")


def with_and_without(replicates, model, effects, variants):
    """Score the plain model, then each variant, which is a dict of arguments. `effects(rng)` draws the area effects.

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
        return build(table).fit("exact", random_seed=random_seed, cores=1)

    def extended(table, random_seed, options):
        return nuts(build(table, **options), random_seed)

    estimators = {name: partial(extended, options=options) for name, options in variants.items()}
    return run(design, {"plain": plain} | estimators, replicates)
