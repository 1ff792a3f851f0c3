"""The closed forms of the binary and count models, beside their posteriors."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_sae as sae
from validation._common import nuts, run
from validation._page import by_group, side_by_side

AREAS = 50
WIDE = np.geomspace(0.1, 100_000, AREAS)
SCHOOLS = sae.datasets.load("schools").assign(poor=lambda table: 1.0 * (table["meals"] > 50))


def poisson(exposure, sigma, rng):
    """About 0.3 events for each unit of exposure."""
    x = rng.normal(size=AREAS)
    rate = 0.3 * np.exp(rng.normal(x / 4, sigma))
    table = pd.DataFrame({"area": range(AREAS), "x": x, "exposure": exposure, "events": rng.poisson(exposure * rate)})
    return sae.PoissonLogNormal("events ~ x", table, area="area", exposure="exposure"), pd.Series(rate)


def standardised(rng):
    """Three age groups in towns of skewed sizes, whose relative risks are gamma and not log-normal."""
    risk = rng.gamma(6, 1 / 6, AREAS)
    people = rng.lognormal(8, 1, (AREAS, 1)) * rng.dirichlet([10, 8, 4], AREAS)
    deaths = rng.poisson(people * np.array([0.0002, 0.001, 0.006]) * risk[:, None])
    cells = {"area": np.repeat(range(AREAS), 3), "age": [0, 1, 2] * AREAS}
    cells |= {"people": people.ravel(), "deaths": deaths.ravel()}
    rates = {0: 0.0002, 1: 0.001, 2: 0.006}
    table = sae.expected_counts(cells, area="area", count="deaths", exposure="people", strata="age", rates=rates)
    return sae.PoissonLogNormal("deaths ~ 1", table, area="area", exposure="expected"), pd.Series(risk)


def binomial(trials, log_odds, sigma, rng):
    """Every tenth area is unsampled."""
    x, n = rng.normal(size=AREAS), np.geomspace(*trials, AREAS).astype(int)
    chance = expit(rng.normal(log_odds + x / 2, sigma))
    events = np.where(np.arange(AREAS) % 10, rng.binomial(n, chance), np.nan)
    table = pd.DataFrame({"area": range(AREAS), "x": x, "n": n, "events": events})
    return sae.LogitNormal("events ~ x", table, area="area", trials="n"), pd.Series(chance)


def schools(rng):
    """A weighted, stratified sample of 400 real schools, and each county's true share of poor ones."""
    design = sae.studies.stratified(SCHOOLS, "poor", area="county", strata="stype", n={"E": 200, "M": 100, "H": 100})
    sample, truth = design(rng)
    return sae.LogitNormal("poor ~ stype", sample, area="county", weights="weight", population=SCHOOLS), truth


DESIGNS = {
    "Poisson, exposures of 0.1 to 100,000, σv 0.5": partial(poisson, WIDE, 0.5),
    "Poisson, exposures of 2 to 60, σv 0.2": partial(poisson, np.geomspace(2, 60, AREAS), 0.2),
    "Poisson, expected counts, gamma risks": standardised,
    "binomial, 2 to 200 trials, σv 0.5": partial(binomial, (2, 200), -1, 0.5),
    "binomial, 1% of 30 to 1,000 trials, σv 0.3": partial(binomial, (30, 1000), -4.6, 0.3),
    "binary, weighted sample of schools": schools,
}
ESTIMATORS = {
    "posterior": nuts,
    "jackknife": lambda model: model.eblup(progressbar=False),
    "naive": lambda model: model.eblup(mse="naive"),
    "bootstrap": lambda model, random_seed: model.eblup(
        mse="bootstrap", replicates=50, random_seed=random_seed, progressbar=False
    ),
}


def study(replicates, name, methods=tuple(ESTIMATORS), **options):
    return run(DESIGNS[name], {method: ESTIMATORS[method] for method in methods}, replicates, **options)


def tables(replicates=60):
    sizes = pd.cut(pd.Series(WIDE), [0, 3, 100, np.inf], labels=["under 3", "3 to 100", "over 100"])
    by_size = study(replicates, next(iter(DESIGNS)), ["posterior", "jackknife"], by=sizes.astype(str))
    studies = {name: study(replicates, name) for name in DESIGNS}
    return {
        f"{replicates} data sets each": side_by_side(studies, ["design"], ["coverage", "relative_mse", "no_interval"]),
        "The first design, by exposure": by_group(by_size),
    }
