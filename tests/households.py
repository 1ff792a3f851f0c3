"""Simulated censuses of incomes, and the indicators written out as their definitions have them."""

import numpy as np
import pandas as pd

import bayes_sae as sae

FORMULA = "income ~ schooling + urban"
LINE = 900.0


def census(sizes, seed=0, sigma_cluster=0.0):
    """Skewed and binary covariates, households of unequal size that are poorer when large, and villages of 25."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(len(sizes)), sizes)
    table = pd.DataFrame({"area": area, "region": area // 4, "schooling": rng.gamma(3, 1, len(area))})
    table["urban"] = 1 * (rng.random(len(area)) < rng.uniform(0.1, 0.9, len(sizes))[area])
    table["persons"] = 1 + rng.poisson(3 - table["urban"])
    table["village"] = table.groupby("area").cumcount() // 25
    village = table.groupby(["area", "village"]).ngroup()
    logs = 6.5 + 0.2 * table["schooling"] + 0.5 * table["urban"] + rng.normal(0, 0.2, len(sizes))[area]
    logs += sigma_cluster * rng.standard_normal(village.max() + 1)[village]
    return table.assign(income=np.exp(logs + rng.normal(0, 0.5, len(area))))


def survey(table, each=15, unsampled=()):
    sample = table[~table["area"].isin(unsampled)].sample(frac=1, random_state=1).groupby("area").head(each)
    return sample.sort_index()


def model(sample, table, formula=FORMULA, **options):
    return sae.NestedError(formula, sample, area="area", population=table, **{"transform": "log", **options})


def by_definition(incomes, persons, line=LINE):
    """For rows of households' incomes, with each household written out once for each of its persons."""
    y = np.sort(np.repeat(np.atleast_2d(incomes), persons, axis=1), axis=1)
    n, lack = y.shape[1], np.maximum(1 - y / line, 0)
    in_fifth = np.clip(n / 5 - np.arange(n), 0, 1)
    quantiles = np.quantile(y, [0.5, 0.1], axis=1, method="averaged_inverted_cdf")
    return {
        "mean": y.mean(axis=1),
        "head_count": (y < line).mean(axis=1),
        "poverty_gap": lack.mean(axis=1),
        "poverty_severity": (lack**2).mean(axis=1),
        "gini": y @ (2 * np.arange(n) + 1 - n) / (n * y.sum(axis=1)),
        "quintile_share": (y @ in_fifth[::-1]) / (y @ in_fifth),
        "median": quantiles[0],
        "quantile_10": quantiles[1],
    }


NAMES = list(by_definition(np.ones(5), 1))


def brute_force(fit, table, rng, back=np.exp, persons=None):
    """Every household of `table` drawn for each of a fit's draws, from the parameters and effects that it shows."""
    drawn = fit.idata["posterior"]
    count = drawn.sizes["chain"] * drawn.sizes["draw"]

    def flat(name):
        return drawn[name].to_numpy().reshape(count, -1)

    effect, beta, sigma_e = flat("z") * flat("sigma_v"), flat("beta"), flat("sigma_e")
    x = np.column_stack([np.ones(len(table)), table[["schooling", "urban"]]])
    village, pieces = table.groupby(["area", "village"]).ngroup().to_numpy(), []
    for rows in np.array_split(np.arange(count), 1 + count * len(table) // 500_000):
        t = beta[rows] @ x.T + effect[rows][:, table["area"]] + sigma_e[rows] * rng.standard_normal((len(rows), len(x)))
        if "u_trade" in drawn:
            t += flat("u_trade")[rows][:, table["trade"]]
        if "sigma_cluster" in drawn:
            t += (flat("sigma_cluster")[rows] * rng.standard_normal((len(rows), village.max() + 1)))[:, village]
        pieces.append(pd.DataFrame(by_definition(back(t), 1 if persons is None else table[persons])))
    return pd.concat(pieces)
