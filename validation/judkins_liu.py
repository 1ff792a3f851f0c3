"""Judkins and Liu (2000), figures 1 and 2: the range of 50 proportions, with the posterior added."""

from dataclasses import dataclass
from functools import cached_property, partial

import pandas as pd
from scipy import stats

import bayes_sae as sae
from validation._common import nuts, run
from validation._page import side_by_side

MEAN = 0.5  # The paper does not state its own.


@dataclass
class Survey:
    """A sample, whose one posterior serves two estimators."""

    table: pd.DataFrame
    seed: int

    @cached_property
    def fit(self):
        return nuts(sae.LogitNormal("events ~ 1", self.table, area="state", trials="n"), self.seed)


def study(replicates, n, correlation, *, posterior=False):
    variance = correlation * MEAN * (1 - MEAN)
    sd = variance**0.5

    def design(rng):
        truth = stats.truncnorm.rvs(-MEAN / sd, (1 - MEAN) / sd, MEAN, sd, size=50, random_state=rng)
        events = rng.binomial(n, truth)
        table = pd.DataFrame({"state": range(50), "n": n, "events": events, "share": events / n})
        return Survey(table, int(rng.integers(2**31))), pd.Series(truth)

    def closed(function, **options):
        return lambda survey: function(survey.table, "share", area="state", n="n", **options)

    known = partial(closed, area_variance=variance, unit_variance=MEAN * (1 - MEAN) - variance)
    estimators = {
        "direct": lambda survey: survey.table["share"],
        "EB": closed(sae.classical.empirical_bayes),
        "CEB": closed(sae.classical.constrained_empirical_bayes),
        "ST": closed(sae.classical.spjotvoll_thomsen, area_variance="lahiri"),
        "EB, known": known(sae.classical.empirical_bayes),
        "CEB, known": known(sae.classical.constrained_empirical_bayes),
    }
    if posterior:
        estimators = {
            "posterior mean": lambda survey: survey.fit,
            "constrained posterior": lambda survey: sae.ensemble.constrained_bayes(survey.fit),
        }
    return run(design, estimators, replicates)


def tables(replicates=300, fits=30):
    settings = [(30, rho) for rho in (0.1, 0.05, 0.015, 0.005)] + [(n, 0.005) for n in (100, 400)]
    closed = {setting: study(replicates, *setting) for setting in settings}
    sampled = {setting: study(fits, *setting, posterior=True) for setting in settings}
    parts = [side_by_side(studies, ["n", "ρ"], ["range_bias", "range_rmse"]) for studies in (closed, sampled)]
    return {f"Bias and root MSE of the range; {replicates} samples, {fits} for the posterior": pd.concat(parts, axis=1)}
