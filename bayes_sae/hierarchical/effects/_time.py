"""An area's passing effect in each period, beside its lasting one: an AR(1) (Rao and Yu 1994), or a random walk.

Both are `u[t] = carry[t] * u[t - 1] + shock[t]`. Taking that difference of the data leaves a banded covariance, so all
the work grows only as the number of rows does.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_sae._arrays import Array, membership
from bayes_sae.hierarchical._evidence import Evidence, Normal
from bayes_sae.hierarchical._part import Rows, Samples, Scales, Variables
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.effects._errors import CorrelatedErrors, IndependentErrors
from bayes_sae.hierarchical.effects._inner import InnerEffect
from bayes_sae.hierarchical.effects._series import Series, Triangle, following, previous
from bayes_sae.hierarchical.priors._parameter import Parameter

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph, Noisy


@dataclass(frozen=True)
class TimeEffect(InnerEffect):
    """Its levels are the rows of the summary. A subclass gives the law of one step."""

    when: Array
    step: str
    sampled: Array
    errors: IndependentErrors

    symbol = "u_it"
    moves_target = True

    def carry(self, length: Any, scales: Scales) -> Any:
        """How much of the effect is left after so many steps."""
        raise NotImplementedError

    def shock(self, length: Any, carry: Any, scales: Scales) -> Any:
        """The variance that is added meanwhile. The `carry` to an area's first row is 0."""
        raise NotImplementedError

    def parameters(self, scale: float) -> list[Parameter]:
        return [Parameter.standard_deviation("sigma_time", scale)]

    @property
    def options(self) -> list[str]:
        return ["time="]

    @property
    def correlated_errors(self) -> CorrelatedErrors | None:
        return self.errors if isinstance(self.errors, CorrelatedErrors) else None

    @cached_property
    def _all(self) -> Series:
        return Series.of(np.arange(len(self.parent)), self.parent, self.when)

    @cached_property
    def _seen(self) -> Series:
        return Series.of(np.flatnonzero(self.sampled), self.parent, self.when)

    @cached_property
    def _place(self) -> Array:
        """Each row's position in `_all`."""
        return np.argsort(self._all.rows)

    def _law(self, follows: Any, length: Any, scales: Scales) -> tuple[Any, Any]:
        carry = follows * self.carry(length, scales)
        return carry, self.shock(length, carry, scales)

    def _steps(self, series: Series, scales: Scales, constant: Any = np.asarray) -> tuple[Any, Any]:
        """Each row's carry and shock, at one setting of the scales."""
        follows, length, kind = map(constant, series.gaps)
        carry, shock = self._law(follows, length, scales)
        return carry[kind], shock[kind]

    def _sampled_steps(self, places: Any, samples: Samples) -> tuple[Array, Array]:
        """The same for some positions in `_all`, by samples."""
        follows, length, kind = self._all.gaps
        carry, shock = self._law(follows[:, None], length[:, None], samples.scales)
        return carry[kind[places]], shock[kind[places]]

    # Rows by samples.

    def fitted(self, rows: Rows, samples: Samples) -> Array:
        return samples.latents["time_effect"][rows]

    def variance(self, rows: Rows, samples: Samples) -> Array:
        return self.shock(self.when[rows, None] + 1, 0.0, samples.scales)

    def given_others(self, rows: Rows, samples: Samples) -> tuple[Array, Array]:
        place, order = self._place[rows], self._all.rows
        after = (place + 1) % len(order)  # Past the end this is an area's first row, to which nothing carries.
        (carry, shock), (onward, next_shock) = self._sampled_steps(place, samples), self._sampled_steps(after, samples)
        precision = 1 / shock + onward**2 / next_shock
        pull = carry * self.fitted(order[place - 1], samples) / shock
        pull += onward * self.fitted(order[after], samples) / next_shock
        return pull / precision, 1 / precision

    def fresh_latents(self, samples: Samples, rng: np.random.Generator) -> dict[str, Array]:
        series, values = self._all, np.zeros((len(self.parent), len(samples)), np.float32)
        slot = np.arange(len(series.area)) - np.searchsorted(series.area, series.area)
        for k in range(series.longest):
            places = np.flatnonzero(slot == k)
            carry, shock = self._sampled_steps(places, samples)
            drawn = np.sqrt(shock) * rng.standard_normal(shock.shape)
            values[series.rows[places]] = carry * values[series.rows[places - 1]] + drawn
        return {"time_effect": values}

    # Given the data in normal form.

    def _differenced(self, data: Evidence, scales: Scales) -> tuple[Triangle, Triangle]:
        """For the sampled rows: the matrix that differences them, and the factor of the differences' covariance."""
        carry, shock = self._steps(self._seen, scales)
        band = self.errors.differenced(carry, 1 / data.information[self._seen.rows], np, np.asarray)
        band[:, 0] += shock
        return _differences(carry), Triangle.factor(band)

    def absorb(self, data: Evidence, scales: Scales) -> Evidence:
        (difference, factor), rows = self._differenced(data, scales), self._seen.rows
        white = factor.solve(difference.times(np.column_stack([np.ones(len(rows)), data.columns[rows]])))
        constant = data.constant - factor.log_determinant - np.log(data.information[rows]).sum() / 2
        return Evidence.of_loadings(white[:, 0], white[:, 1:], self._seen.area, self.parents, data.gram, constant)

    def conditional(self, data: Evidence, residuals: Array, scales: Scales, normal: Normal) -> Array:
        """Draw effects and errors from their priors, and move the effects by what they miss of the data."""
        (difference, factor), rows = self._differenced(data, scales), self._seen.rows
        carry, shock = self._steps(self._all, scales)
        steps, seen = _differences(carry), self._place[rows]
        prior = steps.solve(np.sqrt(shock)[:, None] * normal(residuals.shape))
        errors = self.errors.correlate(normal(residuals[rows].shape)) / np.sqrt(data.information[rows, None])
        missed = factor.solve_transposed(factor.solve(difference.times(residuals[rows] - prior[seen] - errors)))
        weights = np.zeros(residuals.shape)
        weights[seen] = missed - following(self._steps(self._seen, scales)[0][:, None] * missed)
        return (prior + steps.solve(shock[:, None] * steps.solve_transposed(weights)))[self._place]

    def latents(self, values: Array) -> dict[str, Array]:
        return {"time_effect": values}

    # As PyMC models.

    def integrate(self, graph: "Graph", data: "Noisy") -> "Noisy":
        order = graph.unnamed(np.searchsorted(data.levels, self._seen.rows))
        residual, (carry, shock) = data.residual[order], self._steps(self._seen, graph.scales, graph.unnamed)
        band = self.errors.differenced(carry, data.noise[order], pt, graph.unnamed)
        factor = graph.factor(pt.inc_subtensor(band[:, 0], shock))
        loading, white = factor.solve(1 - carry), factor.solve(residual - carry * previous(residual, pt))
        levels, parent = np.unique(self._seen.area, return_inverse=True)
        total = graph.matrix("periods", membership(parent)).times
        pm.Potential("periods", -factor.log_determinant - 0.5 * pt.sum(white**2))
        return data.pooled("period_totals", levels, total(loading**2), total(loading * white))

    def sample(self, graph: "Graph", data: Evidence, outer: Tensor) -> Tensor:
        """Standard scores under the effects' joint normal posterior, given the pilot's data."""
        order, (carry, shock) = self._all.rows, self._steps(self._all, graph.scales, graph.unnamed)
        information = graph.unnamed(data.information[order])
        residual = (graph.unnamed(data.residual) - graph.times(data.x) - outer)[graph.unnamed(order)]
        diagonal = information + 1 / shock + following(carry**2 / shock, pt)
        factor = graph.factor(pt.stack([diagonal, -carry / shock], axis=1))
        values = factor.solve_transposed(factor.solve(information * residual) + graph.free("time_z", len(order), 1.5))
        pm.Potential("time_prior", -0.5 * (pt.log(shock) + (values - carry * previous(values, pt)) ** 2 / shock))
        pm.Potential("time_jacobian", -factor.log_determinant)
        return pm.Deterministic("time_effect", values[graph.unnamed(self._place)])

    def to_pymc(self, scales: Scales) -> Tensor:
        """Each value is the sum of the shocks so far, each carried to its time."""
        series = self._all
        shocks = pt.sqrt(self._steps(series, scales)[1]) * pm.Normal("time_z", dims="effect_period")[series.rows]
        back, same_area = series.earlier(series.longest)
        later, step = np.nonzero(same_area[:, 1:])
        earlier = back[later, step + 1]
        carried = self.carry(series.when[later] - series.when[earlier], scales) * shocks[earlier]
        return pm.Deterministic("u", pt.inc_subtensor(shocks[later], carried)[self._place], dims="effect_period")

    def pymc_values(self, samples: Samples) -> Variables:
        values, (carry, shock) = self.fitted(self._all.rows, samples), self._sampled_steps(slice(None), samples)
        return {"time_z": ("effect_period", ((values - carry * previous(values)) / np.sqrt(shock))[self._place])}


def _differences(carry: Array) -> Triangle:
    return Triangle.of(np.column_stack([np.ones(len(carry)), -carry]))
