"""Repeated samples from the 6,194 California schools, where no model holds and the truth is known."""

import bayes_sae as sae
from validation._common import exact, nuts, run
from validation._page import by_estimator

SCHOOLS = sae.datasets.load("schools").assign(met=lambda table: 1.0 * (table["met_target"] == "Yes"))
ALLOCATION = {"E": 100, "M": 50, "H": 50}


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
        "FayHerriot on meals": fay_herriot,
        "FayHerriot on meals, pooled variances": lambda sample: fay_herriot(sample, variance="pooled"),
        "NestedError": lambda sample: exact(nested(sample, formula)),
        "NestedError, weighted": lambda sample: exact(nested(sample, formula, weights="weight")),
        "NestedError, REML EBLUP": lambda sample: nested(sample, formula).eblup(),
        "NestedError with api99": lambda sample: exact(nested(sample, f"{formula} + api99")),
    }
    design = sae.studies.stratified(SCHOOLS, "api00", area="county", strata="stype", n=ALLOCATION)
    return run(design, estimators, replicates)


def proportions(replicates):
    def posterior(sample, random_seed):
        return nuts(sae.LogitNormal("met ~ stype", sample, area="county", population=SCHOOLS), random_seed)

    design = sae.studies.stratified(SCHOOLS, "met", area="county", strata="stype", n=ALLOCATION)
    return run(design, {"direct": lambda sample: direct(sample, "met"), "LogitNormal": posterior}, replicates)


def tables(replicates=200, fits=40):
    columns = ["coverage", "bias", "rmse", "relative_mse", "no_estimate", "no_interval", "failures"]
    shares = proportions(fits)
    return {
        f"County means of `api00`, {replicates} samples": by_estimator(means(replicates), columns, bias=1, rmse=1),
        f"Share of schools that met their target, {fits} samples": by_estimator(shares, [*columns, "diverged"]),
    }
