"""Repeated samples from the 6,194 California schools, where no model holds and the truth is known."""

from functools import partial

import pandas as pd
import preliz as pz

import bayes_sae as sae
from validation._common import exact, run
from validation._page import by_estimator, by_group

SCHOOLS = sae.datasets.load("schools").assign(met=lambda table: 1.0 * (table["met_target"] == "Yes"))
ALLOCATION = {"E": 100, "M": 50, "H": 50}
SIZES = pd.cut(SCHOOLS["county"].value_counts(), [0, 20, 100, 2000], labels=["under 21", "21 to 100", "over 100"])


def direct(sample, response, **options):
    return sae.direct(sample, response, area="county", weights="weight", strata="stype", fpc="fpc", **options)


def nested(sample, formula, **options):
    return sae.NestedError(formula, sample, area="county", population=SCHOOLS, **options)


def fay_herriot(sample, **options):
    counties = SCHOOLS.groupby("county")[["meals"]].mean().join(direct(sample, "api00", **options).summary())
    return exact(sae.FayHerriot("estimate ~ meals", counties, area="county", se="se", zero_variance="unsampled"))


def means(replicates):
    formula = "api00 ~ meals + ell + stype"
    estimators = {
        "direct": lambda sample: direct(sample, "api00"),
        "FayHerriot": fay_herriot,
        "FayHerriot, pooled variances": lambda sample: fay_herriot(sample, variance="pooled"),
        "NestedError": lambda sample: exact(nested(sample, formula)),
        "NestedError, weighted": lambda sample: exact(nested(sample, formula, weights="weight")),
        "NestedError, EBLUP": lambda sample: nested(sample, formula).eblup(),
        "NestedError with api99": lambda sample: exact(nested(sample, f"{formula} + api99")),
    }
    design = sae.studies.stratified(SCHOOLS, "api00", area="county", strata="stype", n=ALLOCATION)
    return run(design, estimators, replicates)


def proportions(replicates, **options):
    def posterior(sample, random_seed, priors=None):
        model = sae.LogitNormal("met ~ stype", sample, area="county", population=SCHOOLS, priors=priors)
        return model.fit("exact", random_seed=random_seed, cores=1)

    whole = sae.LogitNormal("met ~ stype", SCHOOLS, area="county").eblup(mse="naive")
    sigma_v = whole.parameters().loc["sigma_v", "estimate"]
    held = partial(posterior, priors={"sigma_v": pz.Gamma(mu=sigma_v, sigma=0.01)})
    estimators = {"direct": lambda sample: direct(sample, "met"), "LogitNormal": posterior}
    design = sae.studies.stratified(SCHOOLS, "met", area="county", strata="stype", n=ALLOCATION)
    return run(design, estimators | {f"LogitNormal, σv held at {sigma_v:.2f}": held}, replicates, **options)


def tables(replicates=200, fits=40):
    columns = {"coverage": "coverage", "rmse": "RMSE", "relative_mse": "MSE", "no_estimate": "no estimate"}
    by_size = proportions(fits, by=SIZES).sel(group=list(SIZES.cat.categories))
    return {
        f"County means of `api00`, {replicates} samples": by_estimator(means(replicates), columns),
        f"Share of schools that met their target, by schools in the county; {fits} samples": by_group(
            by_size, ["coverage", "relative_mse"]
        ),
    }
