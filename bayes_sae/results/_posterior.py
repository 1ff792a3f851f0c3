"""The numbers behind a `Fit`: draws of the areas, a block at a time, and draws of the parameters."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sae._arrays import Array, blocks
from bayes_sae._limits import check_memory
from bayes_sae.data._labels import as_flat

if TYPE_CHECKING:
    from bayes_sae.results._estimates import Estimates


class Posterior:
    """A source of draws. Subclasses may replace the tables by something more exact."""

    shape: tuple[int, int]
    """Chains, and draws a chain."""
    n_areas: int

    def area_blocks(self) -> Iterator[tuple[slice, Array]]:
        """Runs of areas, each with its draws as areas by samples. Every call gives the same numbers."""
        raise NotImplementedError

    def parameter_draws(self) -> xr.Dataset:
        """`beta` over chain, draw and term, and each other parameter over chain and draw."""
        raise NotImplementedError

    def latent_draws(self) -> xr.Dataset:
        """Any further variables for ArviZ's posterior group, which are neither parameters nor saved."""
        return xr.Dataset()

    def groups(self) -> dict[str, xr.Dataset]:
        """ArviZ groups other than the posterior."""
        return {}

    def stored(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """What a saved file needs beside the draws: the model as plain values, and groups of arrays."""
        return {}, self.groups()

    def sigma_v_prior(self, sigma_v: Array) -> Array | None:
        """The prior density of sigma_v at these values, if the model is known and that prior is proper."""
        return None

    def closed_form(self) -> "Estimates | None":
        """The same model's REML EBLUP, if it has one."""
        return None

    @cached_property
    def values(self) -> Array:
        """All the draws, as a read-only array of areas by samples."""
        samples = self.shape[0] * self.shape[1]
        check_memory(
            self.n_areas * samples,
            f"{samples:,} draws of {self.n_areas:,} areas",
            "summary() does not need them; for the rest, fit with fewer draws.",
        )
        values = np.empty((self.n_areas, samples))
        for rows, block in self.area_blocks():
            values[rows] = block
        values.flags.writeable = False
        return values

    def summarise(self, prob: float) -> Array:
        """Rows of the areas' means, standard deviations, and lower and upper limits."""
        return np.concatenate([describe(block, prob) for _, block in self.area_blocks()], axis=1)

    def parameters(self, prob: float) -> pd.DataFrame:
        """The same four figures for each parameter."""
        rows = flatten(self.parameter_draws())
        figures = [describe(draws.reshape(1, -1), prob)[:, 0] for draws in rows.values()]
        return interval_table(figures, pd.Index(list(rows), name="parameter"))


@dataclass(eq=False)
class Draws(Posterior):
    """Draws that are simply held: those of a user's own model, or worked out from another fit."""

    shape: tuple[int, int]
    held: Array
    """Areas by samples."""
    dataset: xr.Dataset = field(default_factory=xr.Dataset)
    other_groups: dict[str, xr.Dataset] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.n_areas = len(self.held)
        self.held.flags.writeable = False
        self.values = self.held

    def area_blocks(self) -> Iterator[tuple[slice, Array]]:
        return ((rows, self.held[rows]) for rows in blocks(*self.held.shape))

    def parameter_draws(self) -> xr.Dataset:
        return self.dataset

    def groups(self) -> dict[str, xr.Dataset]:
        return self.other_groups


@dataclass(eq=False)
class Scaled(Posterior):
    """Another posterior with each area multiplied by a number. Tables that were exact stay exact."""

    source: Posterior
    factors: Array

    def __post_init__(self) -> None:
        self.shape, self.n_areas = self.source.shape, self.source.n_areas

    def area_blocks(self) -> Iterator[tuple[slice, Array]]:
        return ((rows, block * self.factors[rows, None]) for rows, block in self.source.area_blocks())

    def summarise(self, prob: float) -> Array:
        return self.source.summarise(prob) * self.factors

    def parameter_draws(self) -> xr.Dataset:
        return self.source.parameter_draws()

    def parameters(self, prob: float) -> pd.DataFrame:
        return self.source.parameters(prob)

    def stored(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        model, groups = self.source.stored()
        return (model, {**groups, "scaling": xr.Dataset({"factors": ("area", self.factors)})}) if model else ({}, {})


def describe(draws: Array, prob: float) -> Array:
    """Rows of the mean, standard deviation and equal-tailed limits of each row of draws."""
    ordered = np.sort(draws, axis=1)  # NumPy's vectorised sort beats the partition inside np.quantile.
    last = ordered.shape[1] - 1
    limits = []
    for place in (last * (1 - prob) / 2, last * (1 + prob) / 2):
        below, above = ordered[:, int(place)], ordered[:, min(int(place) + 1, last)]
        limits.append(below + (above - below) * (place % 1))
    middle = ordered[:, last // 2].copy()
    ordered -= middle[:, None]  # A constant row then has exactly its own mean, and a variance of 0.
    shift = ordered.mean(axis=1)
    squares = np.einsum("ij,ij->i", ordered, ordered) - (last + 1) * shift**2
    return np.array([middle + shift, np.sqrt(np.maximum(squares, 0) / max(last, 1)), *limits])


def flatten(dataset: xr.Dataset) -> dict[str, Array]:
    """Each scalar parameter's draws, as chains by draws. Coefficients go by their terms."""
    rows = {}
    for name, variable in dataset.data_vars.items():
        if variable.ndim == 2:
            rows[str(name)] = variable.to_numpy()
            continue
        for i, label in enumerate(variable[variable.dims[2]].to_numpy()):
            rows[str(label) if name == "beta" else f"{name}[{label}]"] = variable.to_numpy()[:, :, i]
    return rows


def interval_table(rows: Array | Iterable[Array], index: pd.Index) -> pd.DataFrame:
    """A table from rows of estimate, standard error, and lower and upper limit."""
    return pd.DataFrame(rows, index, ["estimate", "se", "lower", "upper"], dtype=float)


def by_area(values: Array, shape: tuple[int, int], labels: pd.Index, name: str) -> xr.DataArray:
    """A view of an array of areas by samples, over chain, draw and area, with labels that ArviZ can hold."""
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1]), "area": as_flat(labels).to_numpy()}
    cube = np.moveaxis(values.reshape(len(labels), *shape), 0, -1)
    return xr.DataArray(cube, coords, ("chain", "draw", "area"), name=name)
