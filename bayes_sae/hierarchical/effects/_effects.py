"""A model's effects together. Checks, targets and engines put their questions here, and each effect adds its answer."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._evidence import Evidence, Normal
from bayes_sae.hierarchical._part import Part, Rows, Samples, Scales, Variables
from bayes_sae.hierarchical._pymc import Tensor
from bayes_sae.hierarchical.effects._area import AreaEffect, Mixture
from bayes_sae.hierarchical.effects._errors import CorrelatedErrors
from bayes_sae.hierarchical.effects._group import GroupEffect
from bayes_sae.hierarchical.effects._inner import InnerEffect
from bayes_sae.hierarchical.priors._parameter import Parameter


@dataclass(frozen=True)
class Effects(Part):
    """The area effect, the effects inside it from the outermost in, and the groups, which are columns of `alpha`."""

    area: AreaEffect
    inner: tuple[InnerEffect, ...] = ()
    groups: tuple[GroupEffect, ...] = ()

    @property
    def _all(self) -> list[Part]:
        return [self.area, *self.groups, *self.inner]

    def parameters(self, scale: float) -> list[Parameter]:
        return [parameter for effect in self._all for parameter in effect.parameters(scale)]

    def equations(self) -> list[str]:
        return [line for effect in self._all for line in effect.equations()]

    @property
    def options(self) -> list[str]:
        return [option for effect in self._all for option in effect.options]

    @property
    def mixed_options(self) -> list[str]:
        """Those of the effects beside the area's own, and of the errors' correlation."""
        parts = [*self.groups, *self.inner, self.correlated_errors]
        return [option for part in parts if part is not None for option in part.options]

    @property
    def symbols(self) -> str:
        """The effects as they are printed after the covariates."""
        return " + ".join([*(group.symbol for group in self.groups), "v_i", *(effect.symbol for effect in self.inner)])

    @property
    def levels(self) -> int:
        """How many the innermost effect has."""
        return len(self.inner[-1].parent) if self.inner else self.area.count

    @property
    def correlated_errors(self) -> CorrelatedErrors | None:
        """The correlation of the sampling errors, if an effect allows for one."""
        return next((effect.correlated_errors for effect in self.inner if effect.correlated_errors), None)

    @cached_property
    def area_of_row(self) -> Array:
        """Each row of the summary's place among the area effect's levels."""
        place = np.arange(self.area.count)
        for effect in self.inner:
            place = place[effect.parent] if effect.moves_target else place
        return place

    def without_sample(self, sampled: Array) -> Array:
        """The rows whose area has no sampled row at all."""
        return np.bincount(self.area_of_row, sampled)[self.area_of_row] == 0

    def by_area(self) -> Self:
        return replace(self, inner=tuple(effect.by_area() for effect in self.inner))

    def with_fresh_groups(self, alpha: Array, scales: Scales, rng: np.random.Generator) -> Samples:
        """Samples of the terms' coefficients and the scales, completed with group effects from their prior."""
        return Samples(np.hstack([alpha, *(group.draw(scales, rng) for group in self.groups)]), scales)

    # Rows by samples. The groups are not in these totals, as they come with the covariates.

    def fitted(self, rows: Rows, samples: Samples) -> Array:
        """The total of the effects that `samples` hold."""
        total = samples.latents["effect"][self.area_of_row[rows]].astype(float)
        return total + sum(effect.fitted(rows, samples) for effect in self.inner)

    def of_areas(self, total: Array, samples: Samples) -> Array:
        """The areas' own effects, from the totals of all the rows."""
        first = np.unique(self.area_of_row, return_index=True)[1]
        return total[first] - sum(effect.fitted(first, samples) for effect in self.inner)

    def redrawn(self, samples: Samples, rng: np.random.Generator) -> Samples:
        """The same parameters, holding new effects from their prior."""
        samples = samples.with_latents(self.area.fresh_latents(len(samples), rng))
        mean, variance = self.area.given_latents(slice(None), samples)
        latents = {"effect": mean + np.sqrt(variance) * rng.standard_normal((self.area.count, len(samples)))}
        for effect in self.inner:
            latents |= effect.fresh_latents(samples, rng)
        return samples.with_latents(latents)

    def variance(self, rows: Rows, samples: Samples) -> Array:
        """The prior variance of the total, taking `sigma_v` for a standard deviation."""
        return samples.scales["sigma_v"] ** 2 + sum(effect.variance(rows, samples) for effect in self.inner)

    def spread(self, scales: Scales) -> Any:
        """The variance of the effects among the units of one row."""
        return sum(effect.spread(scales) for effect in self.inner)

    def noise(self, rows: Rows, samples: Samples) -> Any:
        """How much of that is left in the rows' direct estimates."""
        return sum(effect.noise(rows, samples) for effect in self.inner)

    def given_others(self, rows: Array, samples: Samples) -> Mixture:
        """The law of all that the effects add to some direct estimates, each given what was sampled of other rows."""
        inner = [effect.given_others(rows, samples) for effect in self.inner]
        inner_mean = sum(mean for mean, _ in inner)
        inner_variance = sum(variance for _, variance in inner) + self.noise(rows, samples)
        if len(self.area_of_row) > self.area.count:  # The area's other rows share its effect, so that is given too.
            yield 1.0, samples.latents["effect"][self.area_of_row[rows]] + inner_mean, inner_variance
            return
        for weight, mean, variance in self.area.given_others(self.area_of_row[rows], samples):
            yield weight, mean + inner_mean, variance + inner_variance

    def without_data(self, rows: Array, samples: Samples) -> tuple[Array, Array]:
        """The mean and variance of the total, where no data bear on the areas' own effects."""
        mean = self.area.shared(self.area_of_row[rows], samples) + sum(
            effect.fitted(rows, samples) for effect in self.inner
        )
        return np.asarray(mean), self.area.own_variance(samples.scales) * self.area.tails.inflation

    # In plain PyMC.

    def to_pymc(self, scales: Scales) -> tuple[Tensor, Tensor]:
        """Declare the effects. Returns their total for each row of the summary, and at the innermost levels."""
        rows = total = self.area.to_pymc(scales)
        for effect in self.inner:
            total = total[effect.parent] + effect.to_pymc(scales)
            rows = total if effect.moves_target else rows
        return rows, total

    def pymc_values(self, total: Array, samples: Samples) -> Variables:
        """The free variables that make these totals of the effects."""
        variables = self.area.pymc_values(self.of_areas(total, samples), samples)
        for effect in self.inner:
            variables |= effect.pymc_values(samples)
        return variables

    # Through the levels, at one setting of the scales.

    def outward(self, data: Evidence, scales: Scales) -> list[Evidence]:
        """From the data at the innermost levels, those that each effect sees: the area effect's first."""
        seen = [data]
        for effect in reversed(self.inner):
            seen.insert(0, effect.absorb(seen[0], scales))
        return seen

    def inward(
        self, area_effect: Array, seen: list[Evidence], steps: Array, scales: Scales, normal: Normal
    ) -> tuple[Array, dict[str, Array]]:
        """Given draws of the area effects and of the steps in the coefficients, as columns, draw the inner effects.

        Returns the total at the innermost levels, and the latent values that a fit keeps.
        """
        total, latents = area_effect, {"effect": area_effect}
        for effect, data in zip(self.inner, seen[1:], strict=True):
            total = total[effect.parent]
            values = effect.conditional(data, data.residuals(steps) - total, scales, normal)
            total, latents = total + values, latents | effect.latents(values)
        return total, latents

    def conditional(
        self, seen: list[Evidence], steps: Array, samples: Samples, scales: Scales, normal: Normal
    ) -> dict[str, Array]:
        """The latent values that a fit keeps, drawn for some samples that share their `scales`."""
        mean, variance = self.area.given_latents(slice(None), samples)
        area_effect = mean + seen[0].effects(seen[0].residuals(steps) - mean, variance, normal)
        kept = replace(self, inner=tuple(effect for effect in self.inner if effect.moves_target))
        return kept.inward(area_effect, seen[: len(kept.inner) + 1], steps, scales, normal)[1]

    def simulated(self, sample: Samples, rng: np.random.Generator) -> Array:
        """One sample's total at the innermost levels, with new values of the effects that a fit does not keep."""
        total = self.fitted(slice(None), sample)[:, 0]
        for effect in self.inner:
            if not effect.moves_target:
                total = total[effect.parent] + rng.normal(0, np.sqrt(effect.spread(sample.scales)), len(effect.parent))
        return total

    def area_totals(self, values: Array) -> Array:
        """Values at the innermost levels, added up by area."""
        for effect in reversed(self.inner):
            values = np.bincount(effect.parent, values, effect.parents)
        return values
