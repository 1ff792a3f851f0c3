"""What `neighbors=` gains on a smooth map of 10 by 10 areas, and what it costs on one with no pattern."""

import numpy as np
from scipy import stats

from validation._effects import MODELS, with_and_without
from validation._page import side_by_side

PLACES = np.indices((10, 10)).reshape(2, -1).T
ADJACENT = np.abs(PLACES[:, None] - PLACES).sum(axis=2) == 1
NEIGHBOURS = {area: np.flatnonzero(row).tolist() for area, row in enumerate(ADJACENT)}


def smooth(rng):
    """Two waves, each one map long, in a random position."""
    return stats.zscore(np.sin(2 * np.pi * (PLACES / 10 + rng.random(2))).sum(axis=1))


def bym2(rng):
    """The model's own effects, with a spatial share of 0.7."""
    values, vectors = np.linalg.eigh(np.diag(ADJACENT.sum(axis=1)) - ADJACENT)
    root = (vectors[:, 1:] / values[1:] ** 0.5) @ vectors[:, 1:].T  # The one root that no library can rotate.
    spatial = root @ rng.normal(size=100) / stats.gmean((root**2).sum(axis=1)) ** 0.5
    return 0.7**0.5 * spatial + 0.3**0.5 * rng.normal(size=100)


MAPS = {"smooth": smooth, "BYM2, share 0.7": bym2, "no pattern": lambda rng: rng.normal(size=100)}


def study(replicates, model, kind):
    return with_and_without(replicates, model, MAPS[kind], {"`neighbors=`": {"neighbors": NEIGHBOURS}})


def tables(replicates=40):
    studies = {(model, kind): study(replicates, model, kind) for model in MODELS for kind in MAPS}
    return {f"{replicates} maps each": side_by_side(studies, ["model", "map"])}
