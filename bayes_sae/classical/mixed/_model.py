"""A linear mixed model on the working scale, as readings that are independent given the area and group effects.

    y = x'alpha + loading * v + an error of variance  inner * sigma_inner^2 + noise * sigma_e^2

`alpha` has the terms' coefficients and then the groups' effects. A reading is a direct estimate, or the mean of an
area's or a cluster's records. The inner effect is the one inside the areas, the cluster's or the period's.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayes_sae._arrays import Array

Variances = dict[str, float]
"""Each *variance*, under the name of its row in `parameters()`."""


@dataclass(frozen=True)
class Contrasts:
    """The cross-products of records' `[x, y]` about their readings, and the degrees of freedom in them."""

    products: Array
    df: float

    def simulated(self, alpha: Array, variance: float, rng: np.random.Generator) -> "Contrasts":
        """The same covariates with new responses, drawn without the records."""
        values, vectors = np.linalg.eigh(self.products[:-1, :-1])
        x = (vectors * np.sqrt(values.clip(0))).T[values > 1e-11 * self.df]
        rows = np.column_stack([x, rng.normal(x @ alpha, np.sqrt(variance))])
        products = rows.T @ rows
        products[-1, -1] += variance * rng.chisquare(max(self.df - len(x), 1e-3))
        return Contrasts(products, self.df)


@dataclass(frozen=True, kw_only=True)
class Readings:
    """`values` has a row `[x, y]` for each, and `area` its position among all the `areas`."""

    values: Array
    area: Array
    areas: int
    loading: Array
    inner: Array
    noise: Array
    contrasts: Contrasts | None = None
    """Only records have these, and only they have a `sigma_e`."""
    constant: float = 0.0
    """What the data's own deviance has beyond that of the readings."""

    @property
    def count(self) -> float:
        """Of the observations behind them."""
        return len(self.values) + (0 if self.contrasts is None else self.contrasts.df)

    @cached_property
    def totals(self) -> sparse.csr_array:
        """Adds up the readings of each area, each times its loading."""
        return sparse.csr_array((self.loading, (self.area, np.arange(len(self.area)))), (self.areas, len(self.area)))


@dataclass(frozen=True, kw_only=True)
class Predictands:
    """Each is `x'alpha + share * v`, plus inner effects and records' errors.

    `inner` and `scatter` are the variances of those two, over the variances of single ones. Where the readings share
    its inner effect, `link` is their covariance with that effect, over the same variance.
    """

    x: Array
    area: Array
    share: Array
    inner: Array
    scatter: Array
    link: sparse.csr_array | None = None


@dataclass(frozen=True, kw_only=True)
class MixedModel:
    readings: Readings
    predictands: Predictands
    groups: dict[str, slice] = field(default_factory=dict)
    """The columns of each group, by the name of its variance."""
    inner: str = ""
    """The name of the inner effect's variance, if there is one."""

    @property
    def names(self) -> list[str]:
        """Those of the variances, in the order of a posterior's."""
        names = ["sigma_v", *self.groups]
        if self.inner:
            names.append(self.inner)
        return names if self.readings.contrasts is None else [*names, "sigma_e"]

    @property
    def terms(self) -> int:
        return min((columns.start for columns in self.groups.values()), default=self.readings.values.shape[1] - 1)

    def noise(self, variances: Variances) -> Array:
        """Each reading's variance, given the area and group effects."""
        readings = self.readings
        return readings.inner * variances.get(self.inner, 0) + readings.noise * variances.get("sigma_e", 1)

    def column_scales(self, variances: Variances) -> Array:
        """The standard deviation of each group's effects, and 1 for the terms and the response."""
        scales = np.ones(self.readings.values.shape[1])
        for name, columns in self.groups.items():
            scales[columns] = np.sqrt(variances[name])
        return scales

    def simulated(self, variances: Variances, rng: np.random.Generator) -> Self:
        """With new responses. The terms' coefficients are 0, as no error of prediction depends on them."""
        readings, alpha = self.readings, rng.normal(0, self.column_scales(variances)[:-1])
        alpha[: self.terms] = 0
        x, effects = readings.values[:, :-1], rng.normal(0, np.sqrt(variances["sigma_v"]), readings.areas)
        y = rng.normal(x @ alpha + readings.loading * effects[readings.area], np.sqrt(self.noise(variances)))
        contrasts = readings.contrasts and readings.contrasts.simulated(alpha, variances["sigma_e"], rng)
        return replace(self, readings=replace(readings, values=np.column_stack([x, y]), contrasts=contrasts))
