"""Simulation-based calibration of the three PyMC models.

Parameters are drawn from the priors and data from the model. If the posterior is right, the rank of a true
value among its posterior draws is uniform. The data are drawn here, by code that shares nothing with the models.
"""

import warnings

import numpy as np
import pandas as pd
import preliz as pz
from joblib import Parallel, delayed
from scipy import stats
from scipy.special import expit

import bayes_sae as sae
from validation._common import SEED

AREAS = 12  # So few that the priors matter. The last one is unsampled.
PRIORS = {"Intercept": pz.Normal(-0.5, 0.7), "x": pz.Normal(0.3, 0.4), "sigma_v": pz.Gamma(4, 6)}
UNIT_PRIORS = PRIORS | {"sigma_e": pz.Gamma(8, 6)}


def fay_herriot(rng, table, linear, true, priors):
    variance = np.geomspace(0.1, 2, AREAS)
    table = table.assign(y=rng.normal(linear, variance**0.5), variance=variance)
    table.loc[AREAS - 1, "y"] = np.nan
    return sae.FayHerriot("y ~ x", table, area="area", variance="variance", priors=priors), linear


def nested_error(rng, table, linear, true, priors):
    area = np.repeat(np.arange(AREAS), 10)
    deviation = rng.normal(size=len(area))
    y = rng.normal(linear[area] + true["x"] * deviation, true["sigma_e"])
    units = pd.DataFrame({"area": area, "x": table["x"].to_numpy()[area] + deviation, "y": y})
    sample = units[(np.arange(len(area)) % 10 <= area % 5) & (area < AREAS - 1)]
    model = sae.NestedError("y ~ x", sample, area="area", population=units[["area", "x"]], priors=priors)
    return model, units.groupby("area")["y"].mean().to_numpy()


def logit_normal(rng, table, linear, true, priors):
    n = np.geomspace(2, 200, AREAS).astype(int)
    table = table.assign(y=rng.binomial(n, expit(linear)).astype(float), n=n)
    table.loc[AREAS - 1, "y"] = np.nan
    return sae.LogitNormal("y ~ x", table, area="area", trials="n", priors=priors), expit(linear)


MODELS = {
    "FayHerriot": (fay_herriot, PRIORS),
    "NestedError": (nested_error, UNIT_PRIORS),
    "LogitNormal": (logit_normal, PRIORS),
}


def replicate(name, number, wrong):
    """Each quantity's rank among 99 draws, and whether the fit diverged."""
    simulate, priors = MODELS[name]
    rng = np.random.default_rng([SEED, number])
    true = {key: float(prior.rvs(random_state=rng)) for key, prior in priors.items()}
    table = pd.DataFrame({"area": range(AREAS), "x": rng.normal(1, 1, AREAS)})
    linear = rng.normal(true["Intercept"] + true["x"] * table["x"], true["sigma_v"])
    model, areas = simulate(rng, table, linear, true, priors | wrong)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sae.ConvergenceWarning)  # A rank needs 99 effective draws, not 400.
        fit = model.fit(draws=990, chains=1, random_seed=number, progressbar=False, cores=1)
    posterior = fit.idata["posterior"]
    draws = {key: posterior[key] if key.startswith("sigma") else posterior["beta"].sel(term=key) for key in true}
    for key, area in {"first area": 0, "unsampled area": AREAS - 1}.items():
        draws[key], true[key] = fit.draws.sel(area=area), areas[area]
    ranks = {key: int((values.to_numpy().ravel()[::10] < true[key]).sum()) for key, values in draws.items()}
    return ranks | {"diverged": fit.info["divergences"] > 0}


def study(replicates, name, wrong=None):
    """Tests of uniform ranks, and the number of fits that diverged. `wrong` gives the model other priors."""
    ranks = pd.DataFrame(Parallel()(delayed(replicate)(name, i, wrong or {}) for i in range(replicates)))
    diverged = ranks.pop("diverged").sum()
    centred = (ranks - 49.5) / np.arange(100).std()
    squares = ((np.arange(100) - 49.5) / np.arange(100).std()) ** 2
    table = {
        "z of the mean rank": centred.mean() * replicates**0.5,
        "z of the spread": ((centred**2).mean() - 1) / squares.std() * replicates**0.5,
        "p of χ², 10 bins": ranks.apply(lambda r: stats.chisquare(np.bincount(r // 10, minlength=10)).pvalue),
    }
    return pd.DataFrame(table).rename_axis("quantity"), diverged


def tables(replicates=200):
    rows = {}
    for name in MODELS:
        tests, diverged = study(replicates, name)
        largest = tests.filter(like="z of").abs().max(axis=None)
        rows[name] = len(tests), f"{largest:.2f}", f"{tests['p of χ², 10 bins'].min():.2f}", diverged
    columns = ["quantities", "largest absolute z", "smallest p", "diverged"]
    return {f"{replicates} data sets each": pd.DataFrame(rows, columns).T.rename_axis("model")}
