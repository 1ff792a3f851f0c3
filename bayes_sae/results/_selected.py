"""Some areas of a posterior, read without holding the draws of the others."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sae._arrays import Array
from bayes_sae._limits import check_memory
from bayes_sae.results._periods import Period
from bayes_sae.results._posterior import Draws, Posterior

if TYPE_CHECKING:
    from bayes_sae.results._estimates import Estimates


def draws_of(posterior: Posterior, rows: Array) -> Array:
    """These rows' draws, as areas by samples."""
    samples = posterior.shape[0] * posterior.shape[1]
    check_memory(len(rows) * samples, f"{samples:,} draws of {len(rows):,} areas", "Fit with fewer draws.")
    values = np.empty((len(rows), samples))
    for run, block in posterior.area_blocks():
        inside = (rows >= run.start) & (rows < run.stop)
        values[inside] = block[rows[inside] - run.start]
    return values


@dataclass(eq=False)
class OnePeriod(Posterior):
    """It holds the period's draws. Its tables are the source's, which may be more exact than the draws."""

    source: Posterior
    period: Period

    def __post_init__(self) -> None:
        self.shape, self.n_areas = self.source.shape, len(self.period.rows)
        self._held = Draws(self.shape, draws_of(self.source, self.period.rows))
        self.values = self._held.values

    def area_blocks(self) -> Iterator[tuple[slice, Array]]:
        return self._held.area_blocks()

    def summarise(self, prob: float) -> Array:
        return self.source.summarise(prob)[:, self.period.rows]

    def parameter_draws(self) -> xr.Dataset:
        return self.source.parameter_draws()

    def parameters(self, prob: float) -> pd.DataFrame:
        return self.source.parameters(prob)

    def sigma_v_prior(self, sigma_v: Array) -> Array | None:
        return self.source.sigma_v_prior(sigma_v)

    def closed_form(self) -> "Estimates | None":
        whole = self.source.closed_form()
        return None if whole is None else whole.at(self.period.name)
