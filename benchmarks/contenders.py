"""Each tool's route from a data frame to a table of areas. Imports are inside, so a first fit pays for them."""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.tables import COVARIATES, MRP_GROUPS

TERMS = " + ".join(COVARIATES)
MRP_TERMS = " + ".join(["male", "vote", *(f"(1|{group})" for group in MRP_GROUPS)])
LABELS = {"nuts": "**NUTS**", "exact": "**exact**", "eblup": "**EBLUP**", "jackknife": "**jackknife**"}
LABELS |= {"best_predictor": "**EBP**", "textbook": "textbook", "bambi": "Bambi", "svy_sae": "svy-sae"}
LABELS |= {name: name for name in ("samplics", "metafor", "lme4", "glmer")}
SAMPLER = {"draws": 1000, "tune": 400, "chains": 4, "cores": 2, "random_seed": 1, "progressbar": False}


@dataclass
class Answer:
    estimate: Any
    draws: Any = None
    """Gives the draws of sigma_v and of the areas, chains first, and the number of divergences. It is not timed."""
    seconds: float | None = None
    """Set by a tool that times itself."""


def our_model(data, population=None, edges=None):
    import bayes_sae as sae

    options = {"area": "area", "neighbors": None if edges is None else pd.DataFrame(edges)}
    if "year" in data:
        return sae.FayHerriot("y ~ x", data, time="year", variance="variance", **options)
    if "cluster" in data:
        return sae.NestedError("y ~ x", data, cluster="cluster", population=population, **options)
    if "vote" in data:
        return sae.LogitNormal(f"y ~ {MRP_TERMS}", data, population=population, size="people", **options)
    if "yes" in data:
        return sae.LogitNormal(f"yes ~ {TERMS}", data, population=population, size="people", **options)
    if population is not None:
        return sae.NestedError(f"y ~ {TERMS}", data, population=population, **options)
    if "k" in data:
        return sae.LogitNormal(f"k ~ {TERMS}", data, trials="n", **options)
    return sae.FayHerriot(f"y ~ {TERMS}", data, variance="variance", **options)


def _ours(fit):
    def draws():
        return fit._posterior.parameter_draws()["sigma_v"], fit.draws, fit.info.get("divergences", 0)

    return Answer(fit.summary()["estimate"], None if fit._posterior.is_on_a_grid else draws)


def nuts(**tables):
    return _ours(our_model(**tables).fit(**SAMPLER))


def exact(**tables):
    return _ours(our_model(**tables).fit("exact", **SAMPLER))


def eblup(**tables):
    return Answer(our_model(**tables).eblup("reml").summary()["estimate"])


def jackknife(**tables):
    return Answer(our_model(**tables).eblup("moments", mse="jackknife").summary()["estimate"])


def best_predictor(**tables):
    return Answer(our_model(**tables).eblup(mse="naive").summary()["estimate"])


def _sampled(trace, sigma_v, theta):
    """The same four columns that `summary` gives."""
    flat = theta.reshape(-1, theta.shape[-1])
    table = [flat.mean(axis=0), flat.std(axis=0), *np.quantile(flat, [0.025, 0.975], axis=0)]
    return Answer(table[0], lambda: (trace.posterior[sigma_v], theta, int(trace.sample_stats["diverging"].sum())))


def textbook(data, population=None, edges=None):
    import pymc as pm

    from models import fay_herriot, logit_normal, nested_error, spatial

    x = data[COVARIATES].to_numpy()
    if population is not None:
        model = nested_error.build(data["y"].to_numpy(), x, data["area"].to_numpy(), population[COVARIATES].to_numpy())
    elif "k" in data:
        arrays = data["k"].to_numpy(), data["n"].to_numpy(), x
        model = logit_normal.build(*arrays) if edges is None else spatial.build_logit_normal(*arrays, edges)
    else:
        arrays = data["y"].to_numpy(), np.sqrt(data["variance"].to_numpy()), x
        model = fay_herriot.build(*arrays) if edges is None else spatial.build_fay_herriot(*arrays, edges)
    trace = pm.sample(model=model, nuts_sampler="nutpie", compute_convergence_checks=False, **SAMPLER)
    return _sampled(trace, "sigma_v", trace.posterior["theta"].to_numpy())


def bambi(data, population=None):
    import bambi as bmb
    from scipy.special import expit

    response, family = ("y", "gaussian") if population is not None else ("p(k, n)", "binomial")
    model = bmb.Model(f"{response} ~ {TERMS} + (1|area)", data, family=family)
    trace = model.fit(inference_method="nutpie", compute_convergence_checks=False, **SAMPLER)
    posterior, areas = trace.posterior, data if population is None else population
    slopes = np.stack([posterior[name] for name in COVARIATES], axis=-1)
    linear = posterior["Intercept"].to_numpy()[..., None] + slopes @ areas[COVARIATES].to_numpy().T
    effects = posterior["1|area"]
    linear += effects.to_numpy()[..., np.argsort(effects[effects.dims[-1]].to_numpy().astype(int))]
    return _sampled(trace, "1|area_sigma", expit(linear) if population is None else linear)


def svy_sae(data, population=None):
    import polars as pl
    import svy_sae

    frame = pl.from_pandas(data)
    if population is None:
        result = svy_sae.AreaLevel(frame).fh("y", x=COVARIATES, area="area", variance="variance")
    else:
        result = svy_sae.UnitLevel(frame).eblup("y", COVARIATES, "area", pl.from_pandas(population))
    return Answer([p.pred for p in sorted(result.prediction, key=lambda p: int(p.area))])


def samplics(data):
    from samplics.sae import EblupAreaModel

    model, x, area = EblupAreaModel(), data[COVARIATES].to_numpy(), data["area"].to_numpy()
    model.fit(data["y"].to_numpy(), x, area, np.sqrt(data["variance"].to_numpy()), re_std_start=1.0)
    model.predict(x, area)
    return Answer([model.area_est[label] for label in area])


def _r(package, code, untimed="invisible()", **tables):
    """Time some R code, after the package and the data are loaded. It leaves the areas in `estimate`."""
    with tempfile.TemporaryDirectory() as folder:
        script = [f"if (!suppressMessages(require({package}))) quit(status = 3)"]
        for name, table in tables.items():
            table.to_csv(Path(folder) / name, index=False)
            script.append(f"{name} <- read.csv('{name}', colClasses = 'numeric')")
        script += [
            f"took <- system.time({{{code}}})[['elapsed']]",
            untimed,
            "cat(format(c(took, estimate), digits = 12))",
        ]
        try:
            done = subprocess.run(["Rscript", "-e", "; ".join(script)], cwd=folder, capture_output=True, text=True)
        except FileNotFoundError:
            raise ModuleNotFoundError(name="R") from None
    if done.returncode == 3:
        raise ModuleNotFoundError(name=package)
    done.check_returncode()
    numbers = np.array(done.stdout.split(), dtype=float)
    return Answer(numbers[1:], seconds=numbers[0])


def lme4(**tables):
    return _r("lme4", f"estimate <- predict(lmer(y ~ {TERMS} + (1 | area), data), population)", **tables)


def glmer(**tables):
    """Only the fit is timed. glmer gives conditional modes, so the means are then summed over a grid of effects."""
    fit = f"fit <- glmer(cbind(k, n - k) ~ {TERMS} + (1 | area), data, binomial, nAGQ = 25)"
    means = (
        "u <- seq(-7, 7, 0.05); p <- plogis(outer(predict(fit, re.form = NA), getME(fit, 'theta') * u, '+')); "
        "w <- matrix(dbinom(data$k, data$n, p), nrow(p)); estimate <- (w * p) %*% dnorm(u) / w %*% dnorm(u)"
    )
    return _r("lme4", fit, means, **tables)


def metafor(**tables):
    return _r("metafor", f"estimate <- blup(rma(y, variance, mods = ~ {TERMS}, data = data))$pred", **tables)
