"""The result of a Bayesian fit."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sae import _compat
from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, EstimateWarning, check_prob, listing, warn
from bayes_sae._limits import check_memory
from bayes_sae.data._areas import Areas
from bayes_sae.files._paths import check_target
from bayes_sae.results._coordinates import coordinates
from bayes_sae.results._foreign import read_draws
from bayes_sae.results._info import Info
from bayes_sae.results._netcdf import Saved, write_fit
from bayes_sae.results._periods import Period
from bayes_sae.results._posterior import Draws, Posterior, by_area
from bayes_sae.results._result import Result, require_areas
from bayes_sae.results._selected import OnePeriod


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """A posterior over areas. Read-only; made by a model's `fit`, by `load`, or by `Fit.from_draws`."""

    _title: str
    _areas: Areas
    _posterior: Posterior
    _info: Mapping[str, Any] = field(default_factory=dict)
    """Plain values only: it is saved as JSON."""
    _source: Any = None
    _tables: dict[float, Array] = field(default_factory=dict, init=False)

    @classmethod
    def from_draws(
        cls,
        draws: Any,
        *,
        var_name: str = "theta",
        direct: pd.Series | None = None,
        direct_se: pd.Series | None = None,
        bounds: tuple[float, float] = (-np.inf, np.inf),
    ) -> "Fit":
        """Bring back the posterior of a model of your own.

        `draws` is what `pm.sample` returned, or a `DataArray` over chain, draw and one dimension of area
        labels; `var_name` names the areas' values. `direct` and `direct_se` are Series indexed by area.
        Give `bounds=(0, 1)` for proportions, so that benchmarking and constrained Bayes respect them.
        A trace of a model's `to_pymc()` brings all three with it.
        """
        return cls("Posterior of a custom model", *read_draws(draws, var_name, direct, direct_se, bounds))

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """One row an area: the posterior mean, standard deviation and equal-tailed interval."""
        check_prob(prob)
        require_areas(self._areas)
        if prob not in self._tables:
            _, se, lower, upper = self._tables[prob] = self._posterior.summarise(prob)
            if prob >= 0.9 and self._areas.bounds == (0, np.inf) and (wild := se > upper - lower).any():
                warn(
                    f"The posterior of areas {listing(self._areas.labels[wild])} has so long a tail that its "
                    "mean and standard error are unreliable. Use the interval, or a tighter prior on sigma_v.",
                    EstimateWarning,
                )
        return self._areas.table(*self._tables[prob])

    def parameters(self, prob: float = 0.95) -> pd.DataFrame:
        """One row a parameter, on the scale on which the model is linear."""
        check_prob(prob)
        return self._posterior.parameters(prob)

    def at(self, time: Any) -> "Fit":
        """One period of a fit over time, indexed by area: the areas that have a row for it.

        `time` is a number or a date, or either as text. The draws of the other periods need not fit in memory.
        """
        require_areas(self._areas)
        period = Period.find(self._areas, time, "at()")
        return Fit(f"{self._title}, at {period.name}", period.areas, OnePeriod(self._posterior, period), self._info)

    @property
    def draws(self) -> xr.DataArray:
        """Joint draws of the areas on the original scale, over chain, draw and area."""
        return self._theta().assign_coords(coordinates(self._areas.labels, "area"))

    @cached_property
    def idata(self) -> Any:
        """The installed ArviZ's own container. The areas are `theta`, and the coefficients `beta`.

        The fit of a model also has the free variables of its `to_pymc()`, so that PyMC can work on the two together.
        """
        posterior = self._posterior_group().merge(self._posterior.latent_draws(), join="override", compat="override")
        return _compat.container({"posterior": posterior, **self._posterior.groups()})

    @property
    def info(self) -> Mapping[str, Any]:
        """How the fit was made: the model, the method, the seed, convergence figures and any warnings."""
        return Info.of(self._info)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, which `bayes_sae.load`, xarray and ArviZ can open."""
        check_target(path)
        count = len(self._areas) * int(np.prod(self._posterior.shape))
        check_memory(3 * count, "Saving the draws", "Fit with fewer draws, or write the summary with write_table.")
        if few := self._info.get("disclosure"):
            warn(
                f"The file holds means and sums of records, and {' and '.join(few)} have only one or two records each, "
                "whose values can be worked out from it. Treat it as confidential."
            )
        model, others = self._posterior.stored()
        saved = Saved(
            self._title, dict(self._info), self._areas, model, {"posterior": self._posterior_group(), **others}
        )
        write_fit(saved, self.summary() if len(self._areas) else None, path)

    @property
    def _values(self) -> Array:
        """The draws as a read-only array of areas by samples."""
        require_areas(self._areas)
        return self._posterior.values

    def _with_values(self, title: str, areas: Areas, values: Array) -> "Fit":
        """A fit whose draws were worked out from this one's, sample by sample."""
        posterior = Draws(self._posterior.shape, values, self._posterior.parameter_draws())
        return Fit(title, areas, posterior, self._info)

    def _theta(self) -> xr.DataArray:
        return by_area(self._values, self._posterior.shape, self._areas.labels, "theta")

    def _posterior_group(self) -> xr.Dataset:
        posterior = self._posterior.parameter_draws().copy(deep=True)
        return posterior.assign(theta=self._theta()) if len(self._areas) else posterior


def require_fit(fit: Any, purpose: str) -> None:
    """Refuse anything but a posterior."""
    if not isinstance(fit, Fit):
        raise DataError(f"{purpose} needs a posterior, not {type(fit).__name__}. Pass the result of a model's fit().")
