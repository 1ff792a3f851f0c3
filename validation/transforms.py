"""Fay-Herriot's transforms on data that are not normal on any scale: binomial rates, and means of skewed records."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import bayes_sae as sae
from validation._common import run
from validation._page import side_by_side

AREAS = 60
SCORES = ["coverage", "relative_mse", "bias"]


def sizes(rng, median):
    return rng.permutation(np.geomspace(median / 2, 2 * median, AREAS).round().astype(int))


def rates(rng, rate, median):
    x, n = rng.normal(size=AREAS), sizes(rng, median)
    truth = expit(logit(rate) + 0.3 * x + rng.normal(0, 0.3, AREAS))
    return pd.DataFrame({"area": range(AREAS), "x": x, "y": rng.binomial(n, truth) / n, "n": n}), pd.Series(truth)


def means(rng, median):
    """Of log-normal records whose coefficient of variation is 1.3, with each area's own standard error."""
    x, n = rng.normal(size=AREAS), sizes(rng, median)
    truth = np.exp(0.3 * x + rng.normal(0, 0.2, AREAS))
    records = pd.Series(np.repeat(truth, n) * rng.lognormal(-0.5, 1, n.sum())).groupby(np.repeat(range(AREAS), n))
    table = pd.DataFrame({"area": range(AREAS), "x": x, "y": records.mean(), "se": records.sem()})
    return table.assign(pooled=np.average(records.var(), weights=n - 1) / n), pd.Series(truth)


def fit(table, random_seed, kind=sae.FayHerriot, **options):
    return kind("y ~ x", table, area="area", **options).fit("exact", draws=250, random_seed=random_seed)


OF_RATES = {name: partial(fit, n_eff="n", transform=name) for name in ("logit", "arcsine")}
OF_RATES["`LogitNormal(n_eff=)`"] = partial(fit, kind=sae.LogitNormal, n_eff="n")
OF_MEANS = {"none": partial(fit, se="se"), "log": partial(fit, se="se", transform="log")}
OF_MEANS["none, pooled variances"] = partial(fit, variance="pooled")


def of_rates(replicates, rate, median):
    return run(partial(rates, rate=rate, median=median), OF_RATES, replicates)


def tables(replicates=60):
    binomial = {f"{p}, {n}": of_rates(replicates, p, n) for p, n in [(0.02, 50), (0.1, 30), (0.1, 120), (0.3, 60)]}
    skewed = {n: run(partial(means, median=n), OF_MEANS, replicates) for n in (8, 25, 100)}
    return {
        f"Proportions, {replicates} surveys each": side_by_side(binomial, ["rate, records"], SCORES, bias="{:+z.3f}"),
        "Skewed means near 1": side_by_side(skewed, ["records"], SCORES),
    }
