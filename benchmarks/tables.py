"""Simulated data of any size, with three covariates. Areas are numbered from 0."""

import numpy as np
import pandas as pd
from scipy.special import expit

COVARIATES = ["x1", "x2", "x3"]
SLOPES = np.array([1.0, -0.5, 0.25])


def _areas(rng, count):
    return pd.DataFrame(rng.normal(size=(count, 3)), columns=COVARIATES).assign(area=np.arange(count))


def milk(rng, size):
    """The real survey. A later fit must see other data, so the estimates are nudged."""
    from bayes_sae import datasets

    table = datasets.load("milk")
    regions = {name: 1.0 * (table["major_area"] == i + 2) for i, name in enumerate(COVARIATES)}
    y = table["direct"] + 1e-3 * rng.normal(size=43)
    return {"data": pd.DataFrame({"area": np.arange(43), "y": y, "variance": table["se"] ** 2, **regions})}


def direct(rng, size):
    table = _areas(rng, size).assign(variance=rng.uniform(0.3, 5, size))
    return {"data": table.assign(y=table[COVARIATES] @ SLOPES + rng.normal(0, np.sqrt(1 + table["variance"])))}


def counts(rng, size):
    """From 5 to 5,000 trials an area."""
    table = _areas(rng, size).assign(n=np.exp(rng.uniform(np.log(5), np.log(5000), size)).astype(int))
    chance = expit(0.3 * table[COVARIATES] @ SLOPES - 1.5 + 0.4 * rng.normal(size=size))
    return {"data": table.assign(k=rng.binomial(table["n"], chance))}


def records(rng, size):
    """About 30 records an area, up to 3,143 areas."""
    population = _areas(rng, min(size // 30, 3143))
    area = (
        rng.permutation(np.arange(size) % len(population)) if size < 1e5 else rng.integers(len(population), size=size)
    )
    data = pd.DataFrame({name: population[name].to_numpy()[area] + rng.normal(size=size) for name in COVARIATES})
    y = data.to_numpy() @ SLOPES + rng.normal(size=len(population))[area] + 3 * rng.normal(size=size)
    return {"data": data.assign(area=area, y=y), "population": population}


def mapped(rng, size):
    """Direct estimates on a grid, whose effects are a smooth surface plus a little noise."""
    side, cells = int(np.sqrt(size)), np.arange(size)
    across, down = cells[(cells % side < side - 1) & (cells + 1 < size)], cells[cells + side < size]
    edges = np.column_stack([np.append(across, down), np.append(across + 1, down + side)])
    table = _areas(rng, size).assign(variance=rng.uniform(0.3, 5, size))
    trend = table[COVARIATES] @ SLOPES + np.sin(cells // side / 6) + np.cos(cells % side / 6)
    return {"data": table.assign(y=trend + rng.normal(0, np.sqrt(0.25 + table["variance"]))), "edges": edges}
