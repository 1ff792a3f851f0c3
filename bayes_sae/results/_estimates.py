"""The result of a closed form."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_sae._arrays import Array
from bayes_sae._errors import check_prob
from bayes_sae.data._areas import Areas
from bayes_sae.results._info import Info
from bayes_sae.results._periods import Period
from bayes_sae.results._result import Result, require_areas

Interval = Callable[[float], tuple[Array, Array]]
"""Maps a normal quantile, such as 1.96, to lower and upper limits."""


@dataclass(frozen=True, repr=False, eq=False)
class Estimates(Result):
    """Point estimates with mean squared errors, from a closed form. Read-only, and not built by hand.

    `summary()` and `parameters()` give the same tables as those of a `Fit`. `details()` and `info` hold
    what is particular to the method.
    """

    _title: str
    _areas: Areas
    _estimate: Array
    _mse: Array
    _parameters: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Name to estimate and standard error. For a standard deviation such as `sigma_v`, both are of the *variance*."""
    _details: Mapping[str, Array] = field(default_factory=dict)
    _info: Mapping[str, Any] = field(default_factory=dict)
    _interval: Interval | None = None
    """By default, the estimate plus or minus so many standard errors, kept within the areas' bounds."""
    _summarised: tuple[str, ...] = ("mse",)
    """The columns that `summary` adds to the common ones: `mse`, or any of the details."""
    _source: Any = None

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """One row an area. A negative MSE stays visible in `mse`, and leaves `se` and the interval missing."""
        check_prob(prob)
        require_areas(self._areas)
        table = self._areas.table(self._estimate, root(self._mse), *self._limits(ndtri(0.5 + prob / 2)))
        extra = {"mse": self._mse, **self._details}
        return table.assign(**{name: extra[name].copy() for name in self._summarised})

    def parameters(self, prob: float = 0.95) -> pd.DataFrame:
        """One row a parameter, with Wald intervals. That of a standard deviation is formed on its square."""
        check_prob(prob)
        z = ndtri(0.5 + prob / 2)
        rows, terms = {}, self._info.get("coefficient_covariance", ())
        for name, (value, se) in self._parameters.items():
            rows[name] = [value, se, value - z * se, value + z * se]
            if name.startswith("sigma_") and name not in terms:
                sd, lower, upper = np.sqrt(np.maximum([value, value - z * se, value + z * se], 0))
                rows[name] = [sd, se / (2 * sd) if sd > 0 else np.nan, lower, upper]
        columns = ["estimate", "se", "lower", "upper"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="parameter"), columns, dtype=float)

    def at(self, time: Any) -> "Estimates":
        """One period of estimates over time, indexed by area. `time` is a number or a date, or either as text."""
        require_areas(self._areas)
        period = Period.find(self._areas, time, "at()")
        return Estimates(
            f"{self._title}, at {period.name}",
            period.areas,
            self._estimate[period.rows],
            self._mse[period.rows],
            self._parameters,
            {name: values[period.rows] for name, values in self._details.items()},
            self._info,
            partial(self._limits_of, period.rows),
            self._summarised,
        )

    def details(self) -> pd.DataFrame:
        """The method's own working for each area, such as the shrinkage weight."""
        return pd.DataFrame(dict(self._details), index=self._areas.labels.copy())

    @property
    def info(self) -> Mapping[str, Any]:
        """Facts about the fit as a whole, such as whether its iteration converged."""
        return Info.of(self._info)

    def _limits(self, z: float) -> tuple[Array, Array]:
        if self._interval is not None:
            return self._interval(z)
        margin = z * root(self._mse)
        low, high = self._areas.bounds
        return np.clip(self._estimate - margin, low, high), np.clip(self._estimate + margin, low, high)

    def _limits_of(self, rows: Array, z: float) -> tuple[Array, Array]:
        lower, upper = self._limits(z)
        return lower[rows], upper[rows]


def root(mse: Array) -> Array:
    """The standard error, which is missing where the MSE is negative."""
    return np.sqrt(np.where(mse >= 0, mse, np.nan))
