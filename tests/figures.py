"""Results and shapes to draw."""

import numpy as np
import pandas as pd
import pytest

import bayes_sae as sae

AWKWARD = [r"$\frac$", "<b>x</b>", "_hidden", "$5 to $10"]


def simulate(count, outlier=0):
    """Areas of which the sixth is unsampled, and the first four have awkward names."""
    rng = np.random.default_rng(0)
    se = rng.uniform(0.5, 3, count)
    table = pd.DataFrame({"y": rng.normal(20, np.hypot(2, se)), "se": se})
    table.loc[3, "y"] += outlier
    table.loc[5] = np.nan
    return table.assign(name=[*AWKWARD, *(f"area {i}" for i in range(4, count))])


def analyse(count, outlier=0, **options):
    model = sae.FayHerriot("y ~ 1", simulate(count, outlier), area="name", se="se", **options)
    return model.fit(method="exact", draws=250, random_seed=0), model.eblup()


def tiles(labels):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    boxes = [shapely.box(i % 50, i // 50, i % 50 + 1, i // 50 + 1) for i in range(len(labels))]
    return geopandas.GeoDataFrame({"code": list(labels)}, geometry=boxes)
