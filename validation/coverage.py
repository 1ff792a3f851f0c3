"""Coverage of default 95% intervals where the model holds, on surveys shaped like the bundled data sets."""

import numpy as np
import pandas as pd

import bayes_sae as sae
from validation._common import SEED, exact, nuts, run
from validation._page import side_by_side

load = sae.datasets.load


def milk(**options):
    return sae.FayHerriot("direct ~ C(major_area)", load("milk"), area="area", se="se", **options)


def nhis(transform):
    return sae.FayHerriot("direct ~ synthetic", load("nhis"), area="state", se="se", transform=transform)


def corn(**options):
    segments = load("corn").query("not outlier")
    formula = "corn ~ corn_pixels + soybean_pixels"
    return sae.NestedError(formula, segments, area="county", population=load("corn_counties"), **options)


def schools(model, formula, **options):
    return model(formula, load("schools_sample"), area="county", population=load("schools"), **options)


def counts(log_odds, smallest, largest):
    """60 areas with σv = 0.5, ten of them unsampled."""
    rng = np.random.default_rng(SEED)
    x, n = rng.normal(size=60), np.geomspace(smallest, largest, 60).astype(int)
    events = rng.binomial(n, 1 / (1 + np.exp(-rng.normal(log_odds + x / 2, 0.5))))
    table = pd.DataFrame({"area": range(60), "x": x, "n": n, "events": np.where(np.arange(60) % 6, events, np.nan)})
    return sae.LogitNormal("events ~ x", table, area="area", trials="n")


MODELS = {
    "FayHerriot, milk": milk,
    "FayHerriot, milk, log": lambda: milk(transform="log"),
    "FayHerriot, NHIS, logit": lambda: nhis("logit"),
    "FayHerriot, NHIS, arcsine": lambda: nhis("arcsine"),
    "NestedError, corn, model mean": corn,
    "NestedError, corn, finite mean": lambda: corn(size="segments"),
    "NestedError, schools": lambda: schools(sae.NestedError, "api00 ~ meals + stype"),
    "NestedError, schools, weighted": lambda: schools(sae.NestedError, "api00 ~ meals + stype", weights="pw"),
    "LogitNormal, 2 to 200 trials": lambda: counts(-1, 2, 200),
    "LogitNormal, rare events": lambda: counts(-4.5, 30, 1000),
    "LogitNormal, schools": lambda: schools(sae.LogitNormal, "awards ~ meals + stype"),
}
ESTIMATORS = {"NUTS": nuts, "exact": exact, "EBLUP": lambda model: model.eblup()}


def study(replicates, name, methods):
    """New surveys at the parameters that the model estimates on its real data."""
    model = MODELS[name]()
    fit = nuts(model, SEED) if isinstance(model, sae.LogitNormal) else exact(model)
    return run(sae.studies.from_fit(model, fit), {method: ESTIMATORS[method] for method in methods}, replicates)


def tables(replicates=300, fits=50):
    closed = [name for name in MODELS if not name.startswith("LogitNormal")]
    sampled = ["FayHerriot, milk", "NestedError, schools", *(name for name in MODELS if name not in closed)]
    by_nuts = {name: study(fits, name, ["NUTS"]) for name in sampled}
    others = {name: study(replicates, name, ["exact", "EBLUP"]) for name in closed}
    return {
        f"{fits} surveys each": side_by_side(by_nuts, ["model"]),
        f"{replicates} surveys each": side_by_side(others, ["model"]),
    }
