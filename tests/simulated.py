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
