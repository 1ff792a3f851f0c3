"""How often each of the report's checks speaks up: under a right model, and under one fault at a time."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

import bayes_sae as sae
from validation._common import SEED

AREAS = 60


def effects(rng, sd, fault):
    """Normal ones, or with one area 6 standard deviations out, or log-normal ones."""
    values = rng.normal(size=AREAS)
    if fault == "outlying area":
        values[0] = 6
    if fault == "skewed effects":
        values = (np.exp(values) - 1.65) / 2.16
    return sd * values


def survey(rng, weights=None):
    """A population in cells of `x`, and a sample of 4 to 40 records an area.

    With `weights`, a unit's chance of being drawn varies at random, and is also greater if its `"x"` or its `"error"`
    is above 0.
    """
    values, area = np.arange(-7, 8) / 2, np.repeat(np.arange(AREAS), np.geomspace(40, 4, AREAS).astype(int))
    sizes = np.ceil(2000 * np.exp(-((values - rng.normal(0, 0.5, (AREAS, 1))) ** 2) / 2))
    drawn = (sizes * np.where((values > 0) & (weights == "x"), 3, 1)).cumsum(axis=1)[area]
    x = values[(drawn < rng.random((len(area), 1)) * drawn[:, -1:]).sum(axis=1)]
    high = rng.random(len(area)) < (2 / 3 if weights == "error" else 1 / 2)
    error = np.where(high, 1, -1) * np.abs(rng.normal(size=len(area)))
    favour = np.where((x > 0) & (weights == "x"), 3, 1) * np.where(high & (weights == "error"), 2, 1)
    weight = rng.lognormal(0, 0.5, len(area)) / favour / np.bincount(area)[area]
    sample = pd.DataFrame({"area": area, "x": x, "error": error, "w": weight, "cluster": np.arange(len(area)) // 5})
    cells = {"area": np.repeat(range(AREAS), len(values)), "x": np.tile(values, AREAS), "N": sizes.ravel()}
    return sample, pd.DataFrame(cells)


def fay_herriot(rng, fault=None):
    x, variance = rng.normal(size=AREAS), np.geomspace(0.1, 4, AREAS)
    y = rng.normal(x + effects(rng, 1, fault), np.sqrt(variance * (4 if fault == "variances 4 times too small" else 1)))
    table = pd.DataFrame({"area": range(AREAS), "x": x, "y": y, "variance": variance})
    return sae.FayHerriot("y ~ x", table, area="area", variance="variance")


def nested_error(rng, fault=None, weights=None, clusters=False, transform=None):
    table, cells = survey(rng, weights)
    x, error = table["x"], table["error"]
    if fault == "t errors, 5 df":
        error = rng.standard_t(5, len(x)) * 0.6**0.5
    if fault == "spread grows with x":
        error = error * np.exp(0.2 * x)
    y = x + effects(rng, 0.5, fault)[table["area"]] + error + (0.15 * x**2 if fault == "square left out" else 0)
    if clusters:
        y += rng.normal(0, 0.6, len(x))[table["cluster"]]
    table["y"] = np.exp(0.3 * y) if transform or fault == "log left out" else y
    options = {"weights": weights and "w", "cluster": "cluster" if clusters else None, "transform": transform}
    return sae.NestedError("y ~ x", table, area="area", population=cells, size="N", **options)


def logit_normal(rng, fault=None, weights=None, clusters=False, level=-1.5, slope=1.0):
    table, cells = survey(rng, weights)
    x = table["x"]
    log_odds = level + slope * x + effects(rng, 0.6, fault)[table["area"]]
    if fault == "square left out":
        log_odds += 0.3 * x**2
    if clusters:
        log_odds += rng.normal(0, 0.7, len(x))[table["cluster"]]
    table["y"] = rng.random(len(x)) < expit(log_odds)
    options = {"weights": weights and "w", "cluster": "cluster" if clusters else None}
    return sae.LogitNormal("y ~ x", table, area="area", population=cells, size="N", **options)


def poisson(rng, fault=None, cells=1, events=(100, 1)):
    """`events` is the range of the areas' expected counts."""
    area = np.repeat(np.arange(AREAS), cells)
    x, exposure = rng.normal(size=len(area)), np.geomspace(*events, AREAS)[area] / cells
    log_rate = 0.4 * x + effects(rng, 0.3, fault)[area]
    if fault == "square left out":
        log_rate += 0.15 * x**2
    if fault == "cells vary, sd 0.3":
        log_rate += rng.normal(0, 0.3, len(x))
    y = rng.poisson(exposure * np.exp(log_rate))
    if fault == "15% report none":
        y *= rng.random(len(x)) > 0.15
    table = pd.DataFrame({"area": area, "x": x, "y": y, "exposure": exposure})
    return sae.PoissonLogNormal("y ~ x", table, area="area", exposure="exposure")


def faults(design, *names):
    return {name: partial(design, fault=name) for name in names}


RIGHT = {
    "FayHerriot": {"plain": fay_herriot},
    "NestedError": {
        "plain": nested_error,
        "weights": partial(nested_error, weights="x"),
        "informative weights": partial(nested_error, weights="error"),
        "log": partial(nested_error, transform="log"),
        "clusters, weights": partial(nested_error, weights="x", clusters=True),
    },
    "LogitNormal": {
        "plain": logit_normal,
        "strong covariate": partial(logit_normal, level=-4.5, slope=4),
        "weights": partial(logit_normal, weights="x"),
        "clusters, weights": partial(logit_normal, weights="x", clusters=True),
    },
    "PoissonLogNormal": {
        "1 to 100 events": poisson,
        "0.3 to 5 events": partial(poisson, events=(5, 0.3)),
        "6 cells an area": partial(poisson, cells=6),
    },
}
WRONG = {
    "FayHerriot": faults(fay_herriot, "outlying area", "skewed effects", "variances 4 times too small"),
    "NestedError": faults(
        nested_error, "outlying area", "log left out", "t errors, 5 df", "spread grows with x", "square left out"
    ),
    "LogitNormal": faults(logit_normal, "outlying area", "square left out"),
    "PoissonLogNormal": faults(poisson, "outlying area", "15% report none")
    | faults(partial(poisson, cells=6), "square left out", "cells vary, sd 0.3"),
}


def alarms(design, seed):
    """Which checks speak up on one survey. The rules are the report's."""
    rng = np.random.default_rng([SEED, seed])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sae.SaeWarning)
        model = design(rng)
        try:
            fit = model.fit("exact", draws=250, random_seed=rng, cores=1)
        except sae.DataError:
            fit = model.fit(draws=500, chains=2, random_seed=rng, progressbar=False, cores=1)
        p_values, areas = sae.checks.p_values(fit, random_seed=rng)["p_value"], sae.checks.areas(fit)["p_value"]
        found = {"outlying areas": areas.min() < 0.05 / len(areas), "p_values": (abs(p_values - 0.5) > 0.49).any()}
        found["effects"] = sae.checks.shape(fit, "effects", random_seed=rng)["advice"].any()
        if not isinstance(model, sae.FayHerriot):
            found["records"] = sae.checks.shape(fit, random_seed=rng)["advice"].any()
        brown = sae.checks.brown(fit)
    found |= {"Brown: fit": brown["p_value"] < 0.01, "Brown: bias": brown["bias_p_value"] < 0.01}
    return {name: float(raised) for name, raised in found.items()} | {"any": float(any(found.values()))}


def study(replicates, design):
    """The share of surveys in which each check speaks up."""
    return pd.DataFrame(Parallel()(delayed(alarms)(design, seed) for seed in range(replicates))).mean()


def table(replicates, designs, heading):
    """A blank marks a check that the model does not have."""
    found = {(model, name): study(replicates, one) for model, cases in designs.items() for name, one in cases.items()}
    percent = (
        100
        * pd.DataFrame(found).T[
            ["outlying areas", "p_values", "effects", "records", "Brown: fit", "Brown: bias", "any"]
        ]
    )
    return percent.map("{:.0f}".format, na_action="ignore").rename_axis(["model", heading])


def tables(replicates=60):
    few = replicates // 3
    return {
        f"False alarms, in percent of {replicates} surveys": table(replicates, RIGHT, "design"),
        f"Power, in percent of {few} surveys": table(few, WRONG, "fault"),
    }
