"""Informative weights: 40 areas of about 30 records, selected according to their residuals."""

import numpy as np
import pandas as pd

import bayes_sae as sae
from validation._common import exact, run
from validation._page import by_setting

STRENGTHS = {"ignorable": (1, "noise"), "moderate": (0.5, "residual"), "strong": (1.5, "residual")}


def model(survey, **options):
    sample, areas = survey
    return sae.NestedError("y ~ x", sample, area="area", population=areas, size="units", **options)


ESTIMATORS = {
    "no weights": lambda survey: exact(model(survey)),
    'weight_scaling="area"': lambda survey: exact(model(survey, weights="weight")),
    'weight_scaling="overall"': lambda survey: exact(model(survey, weights="weight", weight_scaling="overall")),
    "pseudo-EBLUP (IWEE)": lambda survey: model(survey, weights="weight").eblup("iwee"),
}


def study(replicates, selection):
    """A new population each time, with σv = 1 and σe = 2. Ignorable weights vary, but with pure noise."""
    strength, on = STRENGTHS[selection]

    def design(rng):
        area = np.repeat(np.arange(40), 500)
        x, residual, noise = rng.normal(size=(3, len(area)))
        y = 1 + x + rng.normal(size=40)[area] + 2 * residual
        units = pd.DataFrame({"area": area, "x": x, "y": y, "residual": residual, "noise": noise})
        sample, truth = sae.studies.informative(units, "y", area="area", n=1200, strength=strength, on=on)(rng)
        return (sample, units.groupby("area", as_index=False)["x"].mean().assign(units=500)), truth

    return run(design, ESTIMATORS, replicates)


def tables(replicates=150):
    studies = {selection: study(replicates, selection) for selection in STRENGTHS}
    columns = ["coverage", "bias", "rmse", "width", "failures"]
    return {f"{replicates} populations for each kind of selection": by_setting(studies, "selection", columns)}
