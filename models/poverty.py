"""Poverty mapping as a textbook writes it. Run this file to find each county's share of low-scoring schools.

    log(y_ij) ~ N(intercept + x_ij'beta + v_i, sigma_e^2),    v_i ~ N(0, sigma_v^2)

Each posterior draw gives one income for every household of the census, and so one value of any indicator.
"""

import numpy as np
import pymc as pm


def build(income: np.ndarray, x: np.ndarray, area: np.ndarray, areas: int) -> pm.Model:
    """`x` is standardised and has no intercept, and `area` is each record's position among the census's areas."""
    y = np.log(income)
    scale = y.std(ddof=1)
    with pm.Model() as model:
        intercept = pm.Normal("intercept", y.mean(), 10 * scale)
        beta = pm.Normal("beta", 0, 10 * scale, shape=x.shape[1])
        sigma_e = pm.Exponential("sigma_e", 1 / scale)
        v = pm.Deterministic("v", pm.Gamma("sigma_v", alpha=2, beta=2 / scale) * pm.Normal("z", shape=areas))
        pm.Normal("y", intercept + x @ beta + v[area], sigma_e, observed=y)
    return model


def head_counts(posterior, x: np.ndarray, area: np.ndarray, line: float, rng: np.random.Generator) -> np.ndarray:
    """Draws by areas, for a census with these covariates and areas."""
    names = ["intercept", "beta", "v", "sigma_e"]
    rates = []
    for intercept, beta, v, sigma_e in zip(*(np.concatenate(posterior[name].values) for name in names), strict=True):
        income = np.exp(rng.normal(intercept + x @ beta + v[area], sigma_e))
        rates.append(np.bincount(area, income < line) / np.bincount(area))
    return np.array(rates)


if __name__ == "__main__":
    import pandas as pd

    from bayes_sae import datasets

    sample, census = datasets.load("schools_sample"), datasets.load("schools")
    area, counties = pd.factorize(census["county"])
    meals = sample[["meals"]]
    ours, theirs = (((table[["meals"]] - meals.mean()) / meals.std()).to_numpy() for table in (sample, census))
    with build(sample["api00"].to_numpy(), ours, counties.get_indexer(sample["county"]), len(counties)):
        posterior = pm.sample(chains=4, nuts_sampler="nutpie", target_accept=0.95, random_seed=1).posterior
    rates = head_counts(posterior, theirs, area, 600, np.random.default_rng(1))
    print(pd.DataFrame({"estimate": rates.mean(axis=0), "se": rates.std(axis=0)}, counties).round(3))
