"""`aggregate` with the sizes and the groups that a fit knows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from awkward import refused
from simulated import area_table, households

import bayes_sae as sae

SAMPLE, CELLS = (
    table.assign(region=table["region"].map("nesw".__getitem__), half=table["region"] // 2) for table in households(1)
)
CELLS = CELLS[::-1]
SIZES, REGION = CELLS.groupby("area")["N"].sum(), CELLS.groupby("area")["region"].first()
FORMULA = "x + (1|age) + (1|region) + (1|half)"


def with_draws(areas):
    """A fit of these areas, whose draws need no sampler."""
    values = np.random.default_rng(1).uniform(size=(4, 500, len(areas)))
    draws = xr.DataArray(values, {"area": np.arange(len(areas))}, ("chain", "draw", "area"))
    return replace(sae.Fit.from_draws(draws), _areas=areas)


@pytest.mark.parametrize(
    ("kind", "response", "options"),
    [(sae.NestedError, "y", {}), (sae.LogitNormal, "event", {}), (sae.PoissonLogNormal, "k", {"exposure": "w"})],
)
def test_a_group_and_the_sizes_are_known_also_after_saving(kind, response, options, tmp_path):
    sample = SAMPLE.assign(k=1 * SAMPLE["event"])
    model = kind(f"{response} ~ {FORMULA}", sample, area="area", population=CELLS, size="N", **options)
    fit = with_draws(model._problem.reported)
    fit.save(tmp_path / "fit.nc")
    expected = sae.aggregate(fit, by=REGION, weights=SIZES).summary()
    for result in (fit, sae.load(tmp_path / "fit.nc")):
        pd.testing.assert_frame_equal(sae.aggregate(result, by="region").summary(), expected)
    in_turn = sae.aggregate(sae.aggregate(fit, by="region"), by="half")
    pd.testing.assert_frame_equal(in_turn.summary(), sae.aggregate(fit, by="half").summary())
    with refused("by='age' is neither.*whole areas.*'region'.*'half'"):
        sae.aggregate(fit, by="age")


def test_direct_estimates_know_their_groups_but_no_sizes():
    table = area_table(1, 30).assign(region=np.arange(30) % 5).eval("y = y + 3 * region")
    result = sae.FayHerriot("y ~ x + (1|region)", table, area="area", variance="variance").eblup()
    with refused("does not know its areas' sizes. Give weights="):
        sae.aggregate(with_draws(result._areas), by="region")
    target = table.groupby("region")["y"].mean()
    adjusted = sae.benchmark(result, target=target, by="region", weights=1).summary()["estimate"]
    np.testing.assert_allclose(adjusted.groupby(table["region"]).mean(), target)
