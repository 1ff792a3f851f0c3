"""Seeded tables drawn from the models."""

import numpy as np
import pandas as pd
from scipy.special import expit


def area_table(seed, count=40, sigma_v=1.0):
    rng = np.random.default_rng(seed)
    x, variance = rng.normal(size=count), rng.uniform(0.3, 3, count)
    truth = 5 + 2 * x + sigma_v * rng.normal(size=count)
    y = truth + np.sqrt(variance) * rng.normal(size=count)
    return pd.DataFrame({"area": np.arange(count), "x": x, "y": y, "variance": variance, "truth": truth})


def records(seed, areas=15, least=2, most=8, sigma_v=1.0):
    """Records with unequal weights, and a population table of means and sizes that has one unsampled area."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(areas), rng.integers(least, most + 1, areas))
    means = rng.normal(size=areas + 1)
    x = means[area] + rng.normal(size=len(area))
    y = 10 + 2 * x + sigma_v * rng.normal(size=areas)[area] + 1.5 * rng.normal(size=len(area))
    sample = pd.DataFrame({"area": area, "x": x, "y": y, "w": rng.uniform(1, 5, len(area))})
    return sample, pd.DataFrame(
        {"area": np.arange(areas + 1), "x": means, "N": rng.integers(most + 4, most + 52, areas + 1)}
    )


def counts(seed, count=40, intercept=-1.0, sigma_v=0.5, trials=(3, 60)):
    rng = np.random.default_rng(seed)
    x, n = rng.normal(size=count), np.exp(rng.uniform(*np.log(trials), count)).round().astype(int)
    truth = expit(intercept + 0.4 * x + sigma_v * rng.normal(size=count))
    return pd.DataFrame({"area": np.arange(count), "x": x, "k": rng.binomial(n, truth), "n": n, "truth": truth})


def lattice(side):
    """The pairs of neighbours on a square grid, and a smooth surface over it."""
    cells = np.arange(side**2).reshape(side, side)
    edges = np.column_stack([np.append(cells[:-1], cells[:, :-1]), np.append(cells[1:], cells[:, 1:])])
    return edges, (np.sin(cells // side / 2) + np.cos(cells % side / 2)).ravel()


def households(seed, areas=16, sigma_cluster=0.5, sigma_group=0.5, levels=4, size=8):
    """Records in 1 to 5 clusters an area, and population cells. The last area, and the last age, have no record.

    Regions hold four areas each, and ages cross them. The cells are so large that their scatter does not count.
    """
    rng = np.random.default_rng(seed)
    cells = pd.MultiIndex.from_product([range(areas + 1), range(levels + 1), [0, 1]], names=["area", "age", "x"])
    cells = cells.to_frame(index=False).assign(N=lambda t: 1e6 * rng.integers(1, 9, len(t)))
    cells["region"] = np.minimum(cells["area"], areas - 1) // 4
    cells["mean"] = 0.6 * cells["x"] + rng.normal(0, 0.4, areas + 1)[cells["area"]]
    for group in ("age", "region"):
        cells["mean"] += rng.normal(0, sigma_group, cells[group].max() + 1)[cells[group]]
    home = np.repeat(np.arange(areas), rng.integers(1, 6, areas))
    cluster = np.repeat(np.arange(len(home)), rng.integers(size // 2, 3 * size // 2 + 1, len(home)))
    # Every area has as many of one sex as of the other, so that the covariate is standardised alike in any model.
    cluster = np.repeat(cluster, 2)
    rows = {"area": home[cluster], "age": rng.integers(levels, size=len(cluster)), "x": np.arange(len(cluster)) % 2}
    sample = pd.DataFrame(rows).assign(cluster=cluster).merge(cells.drop(columns="N"), how="left")
    linear = sample.pop("mean") + rng.normal(0, sigma_cluster, len(home))[cluster]
    sample["y"], sample["event"] = linear + rng.normal(size=len(sample)), rng.random(len(sample)) < expit(linear - 1)
    return sample.assign(w=rng.uniform(1, 4, len(sample))), cells.drop(columns="mean")


def panel(seed, areas=12, years=(2010, 2011, 2012, 2014, 2015, 2018), rho=0.6, sigma_time=0.8, kept=0.8):
    """A ragged panel in no order, as direct estimates and as counts. Some rows, and all of the last year, have none."""
    rng, lags = np.random.default_rng(seed), np.abs(np.subtract.outer(years, years))
    table = pd.MultiIndex.from_product([range(areas), years], names=["area", "year"]).to_frame(index=False)
    passing = rng.multivariate_normal(np.zeros(len(years)), sigma_time**2 * rho**lags, areas).ravel()
    table["x"], table["variance"] = rng.normal(size=len(table)), rng.uniform(0.1, 1, len(table))
    table["truth"] = 0.5 * table["x"] + rng.normal(size=areas)[table["area"]] + passing
    table["n"] = np.ceil(10 / table["variance"]).astype(int)
    responses = {
        "y": rng.normal(table["truth"], table["variance"] ** 0.5),
        "k": rng.binomial(table["n"], expit(table["truth"] / 2)),
    }
    lacking = (table["year"] == years[-1]) | (rng.random(len(table)) < 0.1)
    table = table.assign(**{name: np.where(lacking, np.nan, values) for name, values in responses.items()})
    return table.sample(frac=kept, random_state=seed).reset_index(drop=True)
