"""You, Rao and Kovacevic (2003), tables 1 and 2: bias and error of weighted estimates of the parameters."""

import numpy as np
import pandas as pd
from scipy import stats

import bayes_sae as sae
from validation._common import SEED, run
from validation._page import joined, written

TRUTH = pd.Series({"β0": 50.0, "β1": 10.0, "σe²": 225.0, "σv²": 100.0})

SCALE = [1, 100, 1, 1]  # The slope's errors are tiny.

# In percent, for each sample size and estimator, in the order of TRUTH.
PUBLISHED_BIAS = {
    5: [[0.64, 0.005, 1.5, 3.2], [0.55, 0.007, 2.3, 3.6], [0.24, 0.013, 1.9, 3.8]],
    20: [[0.71, 0.007, 1.3, 3.3], [0.51, 0.007, 2.0, 3.3], [0.32, 0.008, 1.7, 3.5]],
}
PUBLISHED_ERROR = {
    5: [[5.1, 0.048, 12.6, 30.7], [4.2, 0.043, 12.8, 28.2], [8.5, 0.082, 16.7, 38.2]],
    20: [[2.7, 0.025, 6.0, 15.0], [2.0, 0.021, 6.0, 13.3], [6.5, 0.042, 8.8, 28.8]],
}


def population(rng, standardise):
    """x and y for 30 groups of 500 units."""
    x, effects = rng.exponential(200, (30, 500)), rng.normal(size=(30, 1))
    effects = stats.zscore(effects, ddof=1) if standardise else effects
    return x, 50 + 10 * x + 10 * effects + 15 * rng.normal(size=x.shape)


def estimator(method, weights):
    def estimate(sample):
        fit = sae.NestedError("y ~ x", sample, area="group", weights=weights).eblup(method, mse="naive")
        values = fit.parameters().loc[["Intercept", "x", "sigma_e", "sigma_v"], "estimate"] ** [1, 1, 2, 2]
        return 100 * values.set_axis(TRUTH.index) / TRUTH

    return estimate


def study(replicates, n, *, fresh):
    """Samples with replacement, in proportion to x. Figures are in percent of the true parameter."""
    fixed = population(np.random.default_rng(SEED), standardise=True)

    def design(rng):
        x, y = population(rng, standardise=False) if fresh else fixed
        chance = x / x.sum(axis=1, keepdims=True)
        rows = np.repeat(np.arange(30), n), np.concatenate([rng.choice(500, n, p=p) for p in chance])
        sample = {"group": rows[0], "x": x[rows], "y": y[rows], "weight": 1 / (n * chance[rows]), "one": 1.0}
        return pd.DataFrame(sample), pd.Series(100.0, TRUTH.index)

    estimators = {
        "GLS, F-C": estimator("moments", None),
        "IWEE(SRS)": estimator("iwee", "one"),
        "IWEE": estimator("iwee", "weight"),
    }
    return run(design, estimators, replicates, by="area")


def tables(replicates=500):
    ours = [{n: study(replicates, n, fresh=fresh) for n in (5, 20)} for fresh in (False, True)]

    def figures(studies, score):
        frames = {n: scores[score].transpose("estimator", "area").to_pandas() for n, scores in studies.items()}
        return pd.concat(frames, names=["n"])[TRUTH.index].abs().mul(SCALE)

    def table(score, published):
        parts = [written(figures(one, score), figures(one, f"{score}_mcse"), "{:.1f}") for one in ours]
        paper = pd.DataFrame([*published[5], *published[20]], parts[0].index[:-1], TRUTH.index).mul(SCALE)
        return joined(paper.map("{:.3g}".format), *parts).rename(columns={"β1": "β1, ×100"})

    return {
        f"Absolute relative bias in percent, {replicates} samples": table("bias", PUBLISHED_BIAS),
        "Relative error in percent": table("rmse", PUBLISHED_ERROR),
    }
