"""How the sampling errors of one area's periods are related."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError
from bayes_sae.hierarchical._part import Part
from bayes_sae.hierarchical.effects._series import Series, Triangle, previous


@dataclass(frozen=True)
class IndependentErrors(Part):
    def differenced(self, carry: Any, noise: Any, module: Any, constant: Callable[[Array], Any]) -> Any:
        """The band of the covariance of `e[t] - carry[t] * e[t - 1]`, for errors whose variances are `noise`.

        `module` is NumPy or PyTensor, and `constant` makes an array fit for it.
        """
        carried = carry * previous(noise, module)
        return module.stack([noise + carry * carried, -carried], axis=1)

    def correlate(self, z: Array) -> Array:
        """Turn independent standard normals, a row for each sampled row in order of time, into standardised errors."""
        return z


@dataclass(frozen=True)
class CorrelatedErrors(IndependentErrors):
    series: Series
    """The sampled rows."""
    band: Array
    """Their errors' correlations."""
    stated: str

    @classmethod
    def read(cls, given: Any, series: Series) -> "CorrelatedErrors":
        """From `error_correlation`: a list by lag, or one number for an AR(1)."""
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim > 1 or not values.size or not (np.abs(values) < 1).all():
            raise DataError(
                "error_correlation must be a number between -1 and 1, or a list of such numbers that starts at lag 1, "
                f"such as [0.8, 0.6, 0.4, 0.2]; it is {given!r}."
            )
        back, same_area = series.earlier(series.longest)
        lag = np.where(same_area, np.round(series.when[:, None] - series.when[back], 9), 0)
        if (lag % 1 > 0).any() and not (isinstance(given, Real) and values >= 0):
            raise DataError(
                "Some periods are not whole steps apart, so error_correlation must be one number of 0 or more."
            )
        by_lag = np.r_[1, values, 0]
        band = same_area * (values**lag if values.ndim == 0 else by_lag[np.minimum(lag, len(by_lag) - 1).astype(int)])
        stated = f"{values:g} to the power of the lag" if values.ndim == 0 else f"{values.tolist()} by lag"
        errors = cls(series, band[:, : np.flatnonzero((np.abs(band) > 1e-12).any(axis=0))[-1] + 1], stated)
        try:
            errors.correlate(np.zeros((len(band), 1)))
        except np.linalg.LinAlgError:
            raise DataError(
                f"error_correlation={given!r} is not positive definite over these periods: no errors could be "
                "correlated so. For overlapping estimates, give the share of years in common at each lag."
            ) from None
        return errors

    def equations(self) -> list[str]:
        return [f"an area's sampling errors have the correlation {self.stated}"]

    @property
    def options(self) -> list[str]:
        return ["error_correlation="]

    @cached_property
    def _factor(self) -> Triangle:
        return Triangle.factor(self.band)

    def correlate(self, z: Array) -> Array:
        return self._factor.times(z)

    @cached_property
    def _places(self) -> tuple[Array, Array, Array]:
        """The band with two more diagonals, each entry's other row, and where that row's entry with `t - 1` is."""
        band = np.pad(self.band, [(0, 0), (0, 2)])
        entry = np.arange(band.size).reshape(band.shape)
        return band, self.series.earlier(band.shape[1])[0], np.column_stack([entry[:, 1], previous(entry)[:, :-1]])

    def differenced(self, carry: Any, noise: Any, module: Any, constant: Callable[[Array], Any]) -> Any:
        band, back, before = map(constant, self._places)
        covariance = band * module.sqrt(noise[:, None] * noise[back])
        one_side = covariance - carry[:, None] * covariance.ravel()[before]
        return one_side[:, :-1] - carry[back[:, :-1]] * one_side[:, 1:]

    @cached_property
    def precision(self) -> sparse.csr_array:
        """The inverse of the correlations. Areas are independent, so one solve serves every area's k-th row."""
        area, count = self.series.area, len(self.series.area)
        first, slots = np.searchsorted(area, area), np.arange(self.series.longest)
        solved = self._factor.solve_transposed(self._factor.solve(1.0 * ((np.arange(count) - first)[:, None] == slots)))
        row, slot = np.nonzero(slots < np.bincount(area)[area, None])
        return sparse.csr_array((solved[row, slot], (row, first[row] + slot)), (count, count))
