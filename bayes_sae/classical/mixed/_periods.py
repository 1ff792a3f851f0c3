"""Rao and Yu's (1994) effects over time, as a mixed model whose readings are independent.

An area's readings are rotated so that its sampling errors and its passing effects are both uncorrelated.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bayes_sae._arrays import Array
from bayes_sae.classical.mixed._model import MixedModel, Variances
from bayes_sae.data._time import Panel


@dataclass(frozen=True)
class OverTime:
    """A model's `time_effects` and `error_correlation`, which its constructor has checked."""

    law: str
    error_correlation: Array | None = None

    def errors(self, lag: Array) -> Array:
        """The correlation of sampling errors so many steps apart."""
        if self.error_correlation is None:
            return 1.0 * (lag == 0)
        if self.error_correlation.ndim == 0:
            return self.error_correlation**lag
        return np.interp(lag, np.arange(len(self.error_correlation) + 2), np.r_[1, self.error_correlation, 0])


@dataclass(frozen=True)
class Periods:
    """`rows` is the model that takes each of the panel's pairs of area and period for an area of its own."""

    rows: MixedModel
    panel: Panel
    options: OverTime

    @cached_property
    def _place(self) -> Array:
        return self.panel.place[self.rows.readings.area]

    @cached_property
    def _when(self) -> Array:
        return self.panel.when[self.rows.readings.area]

    @cached_property
    def shortest_gap(self) -> float:
        """Between two readings of an area, in steps."""
        order = np.lexsort([self._when, self._place])
        return float(np.diff(self._when[order])[np.diff(self._place[order]) == 0].min().round(9))

    def _covariance(self, first: Array, second: Array, rho: float) -> Array:
        """That of the passing effects at two times, over `sigma_time^2`. A random walk starts a step early, at 0."""
        if self.options.law == "random-walk":
            return np.minimum(first, second) + 1
        return rho ** np.abs(first - second).round(9)

    def _batches(self) -> Iterator[Array]:
        """The positions of the readings, with a row an area, for the areas that have each number of them."""
        order = np.lexsort([self._when, self._place])
        count = np.bincount(self._place)[self._place[order]]
        for length in np.unique(count):
            yield order[count == length].reshape(-1, length)

    def _rotation(self, rho: float) -> tuple[sparse.csr_array, Array, float]:
        """The rotation, the passing effects' variances after it, and the log determinant of the errors' covariance."""
        sd, count = np.sqrt(self.rows.readings.noise), len(self._when)
        rotation, variances, determinant = sparse.csr_array((count, count)), np.empty(count), 2 * np.log(sd).sum()
        for batch in self._batches():
            first, second = np.broadcast_arrays(batch[:, :, None], batch[:, None, :])
            root = np.linalg.cholesky(self.options.errors(np.abs(self._when[first] - self._when[second]).round(9)))
            whiten = np.linalg.inv(root) / sd[second]
            passing = self._covariance(self._when[first], self._when[second], rho)
            variances[batch], axes = np.linalg.eigh(whiten @ passing @ whiten.mT)
            rotation += sparse.csr_array(((axes.mT @ whiten).ravel(), (first.ravel(), second.ravel())), rotation.shape)
            determinant += 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum()
        return rotation, variances.clip(0), float(determinant)

    @cached_property
    def _pairs(self) -> sparse.coo_array:
        """Predictands by readings, with an entry where the two are of one area."""
        shape = len(self.panel.places), len(self._place)
        members = sparse.csr_array((np.ones(shape[1]), (self._place, np.arange(shape[1]))), shape)
        return members[self.panel.place].tocoo()

    def at(self, rho: float) -> MixedModel:
        """The model at this correlation, which a random walk ignores."""
        rotation, variances, determinant = self._rotation(rho)
        given, wanted, pairs, when = self.rows.readings, self.rows.predictands, self._pairs, self.panel.when
        readings = replace(
            given,
            values=rotation @ given.values,
            area=self._place,
            areas=len(self.panel.places),
            loading=rotation @ given.loading,
            inner=variances,
            noise=np.ones(len(variances)),
            constant=given.constant + determinant,
        )
        link = sparse.csr_array(
            (self._covariance(when[pairs.row], self._when[pairs.col], rho), pairs.coords), pairs.shape
        )
        own = wanted.share**2 * self._covariance(when, when, rho)
        predictands = replace(wanted, area=self.panel.place, inner=own, link=link @ rotation.T)
        return replace(self.rows, readings=readings, predictands=predictands, inner="sigma_time")

    def simulated(self, rho: float, variances: Variances, rng: np.random.Generator) -> Self:
        """With new responses."""
        drawn, given = self.at(rho).simulated(variances, rng).readings, self.rows.readings
        values = np.column_stack([given.values[:, :-1], spsolve(self._rotation(rho)[0], drawn.values[:, -1])])
        return replace(self, rows=replace(self.rows, readings=replace(given, values=values, contrasts=drawn.contrasts)))
