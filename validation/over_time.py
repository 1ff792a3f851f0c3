"""Repeated surveys: coverage of levels, changes and forecasts, what other years add, and overlapping samples."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bayes_sae as sae
from validation._common import SEED, nuts, run
from validation._page import shares, side_by_side

AREAS, YEARS, WINDOW = 40, 8, 3
LAST = YEARS - 2
"""The last year that was surveyed. The one after it is forecast."""
OVERLAP = [1 - lag / WINDOW for lag in range(1, WINDOW)]
# The standard deviation of the lasting effects, and the correlation of the passing ones. None is a random walk.
LAWS = {
    "rho 0.7": (0.3, 0.7),
    "rho 0": (0.3, 0),
    "rho 0.98": (0.3, 0.98),
    "random walk": (0.3, None),
    "years unrelated": (0, 0),
}


def panel(rng, law, window=1):
    """Means of 5 to 150 skewed records, with a tenth of the earlier years missing.

    With a `window`, each estimate's error is the mean of that many years' errors.
    """
    sigma_v, rho = LAWS[law]
    passing = rng.normal(0, 0.12 if rho is None else 0.25, (AREAS, YEARS))
    for year in range(1, YEARS):
        kept, new = (1, 1) if rho is None else (rho, np.sqrt(1 - rho**2))
        passing[:, year] = kept * passing[:, year - 1] + new * passing[:, year]
    x = rng.normal(size=(AREAS, 1)) + rng.normal(0, 0.3, (AREAS, YEARS))
    truth = 0.5 * x + rng.normal(0, sigma_v, (AREAS, 1)) + passing
    n = np.geomspace(5, 150, AREAS).round()[:, None]
    yearly = rng.gamma(2 * n / window, size=(AREAS, YEARS + window - 1)) * window / n - 2  # A record's variance is 2.
    errors = np.mean([yearly[:, lag : lag + YEARS] for lag in range(window)], axis=0)
    seen = (np.arange(YEARS) == LAST) | ((np.arange(YEARS) < LAST) & (rng.random((AREAS, YEARS)) > 0.1))
    index = pd.MultiIndex.from_product([range(AREAS), range(YEARS)], names=["area", "year"])
    columns = {"x": x, "y": np.where(seen, truth + errors, np.nan), "variance": np.where(seen, 2 / n, np.nan)}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    return table.reset_index(), pd.DataFrame(truth)


def model(table, **options):
    return sae.FayHerriot("y ~ x", table, area="area", time="year", variance="variance", **options)


def covered(law, window, options, replicate):
    """One fit by NUTS: how many of its intervals cover, and whether any attempt at it diverged."""
    rng = np.random.default_rng([SEED, replicate])
    table, truth = panel(rng, law, window)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sae.SaeWarning)
        fit = nuts(model(table, **options), rng)
    targets = {
        "level": (fit.at(LAST), truth[LAST]),
        "change in a year": (sae.change(fit, LAST - 1, LAST), truth[LAST] - truth[LAST - 1]),
        f"change in {LAST} years": (sae.change(fit, 0, LAST), truth[LAST] - truth[0]),
        "forecast": (fit.at(LAST + 1), truth[LAST + 1]),
    }
    summaries = {name: (result.summary(), true) for name, (result, true) in targets.items()}
    found = {name: true.between(table["lower"], table["upper"]).mean() for name, (table, true) in summaries.items()}
    return found | {"diverged": float(fit.info["divergences"] + fit.info["retries"] > 0)}


def coverage(replicates, law, window=1, **options):
    """One row a replicate."""
    return pd.DataFrame(Parallel()(delayed(covered)(law, window, options, i) for i in range(replicates)))


def last_year(rng, law, window=1):
    table, truth = panel(rng, law, window)
    return table, truth[LAST]


def year_apart(table):
    return sae.FayHerriot("y ~ x", table[table["year"] == LAST], area="area", variance="variance").eblup()


def all_years(table, **options):
    return model(table, **options).eblup().at(LAST)


def gain(replicates, law):
    options = {"time_effects": "random-walk"} if law == "random walk" else {}
    estimators = {"each year apart": year_apart, "`time=`": partial(all_years, **options)}
    return run(partial(last_year, law=law), estimators, replicates)


def overlap(replicates):
    estimators = {
        "each year apart": year_apart,
        "`time=`": all_years,
        "`error_correlation=`": partial(all_years, error_correlation=OVERLAP),
    }
    return run(partial(last_year, law="rho 0.7", window=WINDOW), estimators, replicates)


def tables(replicates=100, fits=20):
    posteriors = {law: coverage(fits, law) for law in ("rho 0.7", "rho 0", "rho 0.98")}
    posteriors["random walk"] = coverage(fits, "random walk", time_effects="random-walk")
    posteriors["overlap, ignored"] = coverage(fits, "rho 0.7", WINDOW)
    posteriors["overlap, given"] = coverage(fits, "rho 0.7", WINDOW, error_correlation=OVERLAP)
    diverged = sum(found.pop("diverged").sum() for found in posteriors.values())
    closed_forms = {law: gain(replicates, law) for law in LAWS} | {"overlap": overlap(replicates)}
    return {
        f"The posterior, {fits} panels each; {diverged:.0f} fits diverged": shares(posteriors, ["setting"]),
        f"The last year's EBLUP, {replicates} panels each": side_by_side(closed_forms, ["setting"]),
    }
