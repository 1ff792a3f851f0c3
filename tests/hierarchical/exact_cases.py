"""Models that are hard for an exact fit, each in another way."""

import numpy as np
import pandas as pd
import preliz as pz
import simulated

import bayes_sae as sae


def binary(table, **options):
    return sae.LogitNormal("k ~ x", table, area="area", trials="n", **options)


def poisson(table, **options):
    return sae.PoissonLogNormal("k ~ x", table, area="area", exposure="n", **options)


def binary_records(**options):
    sample, population = simulated.records(3, 20, 1, 25)
    cells = population.assign(x=lambda t: t["x"] - 1).merge(pd.DataFrame({"step": [0, 2]}), how="cross")
    sample, cells = sample.assign(y=sample["y"] > 10.5), cells.assign(x=cells["x"] + cells["step"])
    return sae.LogitNormal("y ~ x", sample, area="area", weights="w", population=cells, size="N", **options)


def on_a_broken_map(sigma_v=1.0):
    """Two parts, two islands and three unsampled areas."""
    edges, surface = simulated.lattice(6)
    table = simulated.area_table(2, 38, sigma_v)
    table.loc[:35, "y"] += sigma_v * surface
    table.loc[[3, 20, 37], ["y", "variance"]] = np.nan
    edges = pd.DataFrame(edges[(edges < 12).all(axis=1) | (edges >= 12).all(axis=1)])
    return sae.FayHerriot("y ~ x", table, area="area", variance="variance", neighbors=edges)


def households(formula="y ~ x", options=None, **sizes):
    sample, cells = simulated.households(1, **sizes)
    return sae.NestedError(formula, sample, area="area", population=cells, size="N", cluster="cluster", **options or {})


def over_time(table, formula="y ~ x", **options):
    return sae.FayHerriot(formula, table, area="area", time="year", variance="variance", **options)


def everything():
    sample, cells = simulated.households(2, size=12)
    sample["year"] = 2020 + np.arange(len(sample)) // 2 % 3
    options = {"cluster": "cluster", "time": "year", "weights": "w", "neighbors": pd.DataFrame(simulated.lattice(4)[0])}
    return sae.NestedError("y ~ x + (1|age)", sample, area="area", population=cells, size="N", **options)


CASES = {
    "binary": lambda: binary(simulated.counts(1)),
    "binary, 5 areas": lambda: binary(simulated.counts(1, 5)),
    "binary, no events": lambda: binary(simulated.counts(1, 12).assign(k=0)),
    "binary, no variance": lambda: binary(simulated.counts(1, 40, sigma_v=0, trials=(100, 5000))),
    "binary, a large variance": lambda: binary(simulated.counts(1, 40, sigma_v=3, trials=(1, 10))),
    "binary records": binary_records,
    "binary, stated priors": lambda: binary_records(priors={"x": pz.Laplace(0, 0.5), "sigma_v": pz.HalfNormal(1)}),
    "Poisson": lambda: poisson(simulated.counts(1, 40, -4, trials=(1, 1e5))),
    "Poisson, 5 areas": lambda: poisson(simulated.counts(2, 5, -2)),
    "Poisson, no events": lambda: poisson(simulated.counts(1, 12).assign(k=0)),
    "map": on_a_broken_map,
    "map, no variance": lambda: on_a_broken_map(0),
    "clusters": households,
    "clusters, no variance": lambda: households(sigma_cluster=0),
    "clusters, 5 areas": lambda: households(areas=5),
    "groups": lambda: households("y ~ x + (1|age) + (1|region)", {"weights": "w"}),
    "time": lambda: over_time(simulated.panel(1)),
    "time, rho near 1": lambda: over_time(simulated.panel(1, 60, rho=0.98)),
    "a walk, overlapping": lambda: over_time(simulated.panel(1), time_effects="random-walk", error_correlation=[0.5]),
    "everything": everything,
}
