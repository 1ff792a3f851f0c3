"""Cluster and group effects as a textbook writes them. Run this file to fit a simulated household survey.

    eta_j = intercept + x_j'beta + sum_g u_g[level of j] + v[area of j] + c[cluster of j]

Each effect is normal, with a standard deviation of its own. The population is a table of cells. It has no clusters, so
an area's value averages over new ones.
"""

import numpy as np
import pandas as pd
import pymc as pm


def effect(name: str, count: int, scale: float):
    return pm.Gamma(f"sigma_{name}", alpha=2, beta=2 / scale) * pm.Normal(f"z_{name}", shape=int(count))


def predictors(sample: pd.DataFrame, cells: pd.DataFrame, groups: list[str], centre: float, scale: float, width: float):
    """The linear predictor of the records and of the cells. `area`, `cluster` and the groups are numbered from 0."""
    mean, sd = sample["x"].mean(), sample["x"].std(ddof=0)
    intercept, beta = pm.Normal("intercept", centre, width), pm.Normal("beta", 0, width)
    effects = {name: effect(name, cells[name].max() + 1, scale) for name in groups}
    effects["area"] = effect("v", cells["area"].max() + 1, scale)

    def of(table: pd.DataFrame):
        trend = intercept + beta * ((table["x"] - mean) / sd).to_numpy()
        return trend + sum(values[table[name].to_numpy()] for name, values in effects.items())

    if "cluster" not in sample:
        return of(sample), of(cells)
    return of(sample) + effect("cluster", sample["cluster"].max() + 1, scale)[sample["cluster"].to_numpy()], of(cells)


def shares(cells: pd.DataFrame) -> np.ndarray:
    """Areas by cells: each cell's share of its area."""
    counts = pd.get_dummies(cells["area"]).to_numpy().T * cells["N"].to_numpy()
    return counts / counts.sum(axis=1, keepdims=True)


def build_nested_error(sample: pd.DataFrame, cells: pd.DataFrame, groups: list[str]) -> pm.Model:
    scale = sample["y"].std()
    with pm.Model() as model:
        records, population = predictors(sample, cells, groups, sample["y"].mean(), scale, 10 * scale)
        pm.Normal("y", records, pm.Exponential("sigma_e", 1 / scale), observed=sample["y"].to_numpy())
        pm.Deterministic("theta", shares(cells) @ population)
    return model


def build_logit_normal(sample: pd.DataFrame, cells: pd.DataFrame, groups: list[str]) -> pm.Model:
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    with pm.Model() as model:
        records, population = predictors(sample, cells, groups, 0, 1, 2.5)
        pm.Bernoulli("y", logit_p=records, observed=sample["y"].to_numpy())
        # Setting the cluster effect to 0 would pull each probability away from one half.
        new_clusters = (model["sigma_cluster"] if "cluster" in sample else 0) * nodes
        chances = pm.math.invlogit(population[:, None] + new_clusters) @ (weights / weights.sum())
        pm.Deterministic("theta", shares(cells) @ chances)
    return model


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    census = pd.MultiIndex.from_product([range(20), range(5), [0, 1]], names=["area", "age", "x"]).to_frame(index=False)
    census["N"] = rng.integers(100, 1000, len(census))
    census["mean"] = census["x"] + rng.normal(0, 0.5, 20)[census["area"]] + rng.normal(0, 0.5, 5)[census["age"]]
    survey = census.groupby("area").sample(40, replace=True, weights="N", random_state=1).reset_index(drop=True)
    survey["cluster"] = survey.index // 10
    survey["y"] = survey["mean"] + rng.normal(0, 0.5, 80)[survey["cluster"]] + rng.normal(size=len(survey))
    with build_nested_error(survey, census, ["age"]):
        theta = pm.sample(chains=4, nuts_sampler="nutpie", target_accept=0.95, random_seed=1).posterior["theta"]
    table = pd.DataFrame({"truth": shares(census) @ census["mean"].to_numpy()})
    print(table.assign(estimate=theta.mean(("chain", "draw")), se=theta.std(("chain", "draw"))).round(2))
