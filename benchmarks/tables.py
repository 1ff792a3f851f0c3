"""Simulated data of any size, as the arguments of a contender. Areas are numbered from 0."""

import numpy as np
import pandas as pd
from scipy.special import expit

COVARIATES = ["x1", "x2", "x3"]
SLOPES = np.array([1.0, -0.5, 0.25])
MRP_GROUPS = ["region", "ethnicity", "age", "education", "age_education"]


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


def counts(rng, size, surface=0, sd=0.4):
    """From 5 to 5,000 trials an area."""
    table = _areas(rng, size).assign(n=np.exp(rng.uniform(np.log(5), np.log(5000), size)).astype(int))
    chance = expit(0.3 * table[COVARIATES] @ SLOPES - 1.5 + surface + sd * rng.normal(size=size))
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


def answers(rng, size):
    """Yes/no records, 100 an area, whose covariates are continuous. The population has 20 cells an area."""
    centres, effects = _areas(rng, size // 100), rng.normal(0, 0.4, size // 100)
    data, population = (centres.loc[centres.index.repeat(n)].reset_index(drop=True) for n in (100, 20))
    for table in (data, population):
        table[COVARIATES] += rng.normal(size=(len(table), 3))
    chance = expit(0.3 * data[COVARIATES] @ SLOPES - 1 + effects[data["area"]])
    return {"data": data.assign(yes=rng.random(size) < chance), "population": population.assign(people=1000)}


def _grid(size):
    """The pairs of neighbours, and a smooth surface."""
    side, cells = int(np.sqrt(size)), np.arange(size)
    across, down = cells[(cells % side < side - 1) & (cells + 1 < size)], cells[cells + side < size]
    edges = np.column_stack([np.append(across, down), np.append(across + 1, down + side)])
    return edges, np.sin(cells // side / 6) + np.cos(cells % side / 6)


def _estimates_on(rng, edges, surface):
    table = _areas(rng, len(surface)).assign(variance=rng.uniform(0.3, 5, len(surface)))
    y = table[COVARIATES] @ SLOPES + surface + rng.normal(0, np.sqrt(0.25 + table["variance"]))
    return {"data": table.assign(y=y), "edges": edges}


def mapped(rng, size):
    """Direct estimates on a grid, whose effects are a smooth surface plus a little noise."""
    return _estimates_on(rng, *_grid(size))


def irregular(rng, size):
    """The same on scattered places, which crowd towards one side. Neighbours share a side of a Delaunay triangle."""
    from scipy.spatial import Delaunay

    places = rng.random((size, 2)) ** [1, 2] * np.sqrt(size)
    sides = Delaunay(places).simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
    return _estimates_on(rng, np.unique(np.sort(sides), axis=0), np.sin(places[:, 0] / 6) + np.cos(places[:, 1] / 6))


def count_map(rng, size):
    """From 5 to 5,000 trials an area, on a grid."""
    edges, surface = _grid(size)
    return counts(rng, size, 0.35 * surface, 0.2) | {"edges": edges}


def poll(rng):
    """50,000 answers from 50 unequal states, and 12,000 cells. With the states there are six groups."""
    levels = {"area": 50, "ethnicity": 4, "age": 6, "education": 5, "male": 2}
    cells = pd.MultiIndex.from_product(map(range, levels.values()), names=list(levels)).to_frame(index=False)
    cells = cells.eval("region = area % 5").eval("age_education = 5 * age + education")
    cells["vote"] = rng.normal(size=50)[cells["area"]]
    share = rng.lognormal(0, 0.9, 50)[cells["area"]] * np.array([0.65, 0.15, 0.12, 0.08])[cells["ethnicity"]]
    cells["people"] = np.ceil(1e5 * share * rng.lognormal(0, 0.5, len(cells)))
    linear = 0.3 * cells["male"] + 0.25 * cells["vote"] - 0.4
    for group, sd in zip(["area", *MRP_GROUPS], [0.2, 0.15, 0.4, 0.25, 0.3, 0.1], strict=True):
        linear += rng.normal(0, sd, cells[group].max() + 1)[cells[group]]
    rows = rng.choice(len(cells), 50_000, p=cells["people"] / cells["people"].sum())
    data = cells.iloc[rows].drop(columns="people").reset_index(drop=True)
    return {"data": data.assign(y=rng.binomial(1, expit(linear.to_numpy()[rows]))), "population": cells}


def households(rng, records=30_000, clusters=1_500):
    """Ten clusters an area on average, up to 3,143 areas."""
    count = min(clusters // 10, 3143)
    areas = pd.DataFrame({"area": np.arange(count), "x": rng.normal(size=count)})
    home = np.append(np.arange(count), rng.integers(count, size=clusters - count))
    cluster = np.arange(records) % clusters
    x = rng.normal(areas["x"].to_numpy()[home][cluster])
    effects = rng.normal(rng.normal(0, 0.3, count)[home], 0.45)
    y = rng.normal(0.5 * x + effects[cluster])
    return {"data": pd.DataFrame({"area": home[cluster], "cluster": cluster, "x": x, "y": y}), "population": areas}


def in_1500_clusters(rng, size):
    return households(rng, size)


def clusters_of_ten(rng, size):
    return households(rng, 10 * size, size)


def panel(rng, areas=3143):
    """Ten years of direct estimates, with lasting effects and an AR(1) whose correlation is 0.7."""
    data = pd.MultiIndex.from_product([range(areas), range(10)], names=["area", "year"]).to_frame(index=False)
    passing = rng.multivariate_normal(np.zeros(10), 0.5 * 0.7 ** np.abs(np.subtract.outer(range(10), range(10))), areas)
    data = data.assign(x=rng.normal(size=len(data)), variance=np.repeat(rng.uniform(0.1, 3, areas), 10))
    truth = data["x"] + (rng.normal(size=(areas, 1)) + passing).ravel()
    return {"data": data.assign(y=rng.normal(truth, np.sqrt(data["variance"])))}
