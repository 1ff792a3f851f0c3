"""A rough posterior, by penalised quasi-likelihood, from which an engine takes its coordinates and its start.

A poor pilot can slow an engine, but cannot change the posterior.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._evidence import Evidence
from bayes_sae.hierarchical._part import Scales
from bayes_sae.hierarchical._peak import Peak
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical.effects._area import Absorbed, AreaEffect
from bayes_sae.hierarchical.effects._group import in_sampling_order
from bayes_sae.hierarchical.likelihoods._likelihood import Likelihood

_ROUNDS = 50
_TOO_FAR = 1e6  # A squared step in the coefficients so long that rounding may have spoilt the round that took it.


@dataclass(frozen=True)
class Pilot:
    alpha: Array
    root: Array
    """The coefficients' covariance is about `root @ root.T`."""
    peak: Peak
    seen: list[Evidence]
    """The data about `alpha` as each effect sees them, the area effect first."""
    firmness: tuple[Array, Array]
    """For each area, as in `Likelihood.firmness`."""

    @property
    def scales(self) -> Scales:
        return self.peak.scales

    @property
    def areas(self) -> Evidence:
        return self.seen[0]

    @classmethod
    def find(cls, problem: Problem[Likelihood]) -> "Pilot":
        effects, peak = problem.effects, Peak.guess(problem.priors.scales)
        near = _settled(problem, peak)
        if effects.area.rough() is not effects.area:
            near = replace(near, area=effects.area)
            peak.climb(near.log_likelihood, [parameter.name for parameter in effects.area.parameters(1.0)])
        seen, (coefficients, _) = near.solve(peak.scales)
        below, above = problem.likelihood.firmness() or (np.full(effects.levels, np.inf),) * 2
        firmness = effects.area_totals(below), effects.area_totals(above)
        seen = [data.moved(coefficients.step) for data in seen]
        return cls(
            near.alpha + coefficients.step, in_sampling_order(coefficients.root, effects.groups), peak, seen, firmness
        )


@dataclass(frozen=True)
class Near:
    """The model as a normal one, near some coefficients and effects. For a normal likelihood it is exact."""

    problem: Problem[Likelihood]
    area: AreaEffect
    alpha: Array
    data: Evidence
    prior: Array
    """The coefficients' prior, in the form of `Evidence.gram`."""

    @classmethod
    def at(cls, problem: Problem[Likelihood], alpha: Array, effect: Array) -> "Near":
        rows, centre = problem.priors.normal_form(problem.basis)
        rows = np.pad(rows, [(0, 0), (0, len(alpha) - rows.shape[1])])
        prior = np.column_stack([rows, centre - rows @ alpha])
        data = problem.likelihood.linearised(alpha, effect)
        return cls(problem, problem.effects.area.rough(), alpha, data, prior.T @ prior)

    def solve(self, scales: Scales) -> tuple[list[Evidence], Absorbed]:
        """The data as each effect sees them, and what is left once all are integrated out."""
        data = self.problem.likelihood.rescaled(self.data, scales)
        data = replace(data, gram=data.gram + self.prior)
        for group in self.problem.effects.groups:
            data = group.with_prior(data, self.alpha, scales)
        seen = self.problem.effects.outward(data, scales)
        return seen, self.area.absorb(seen[0], scales)

    def log_likelihood(self, scales: Scales) -> float:
        return self.solve(scales)[1].coefficients.log_likelihood


def _settled(problem: Problem[Likelihood], peak: Peak) -> Near:
    """Move the peak, the coefficients and the effects in turn, until the normal form of the data stops changing."""
    effects, stride = problem.effects, problem.likelihood.stride
    effect = np.zeros(effects.levels)
    near = Near.at(problem, problem.likelihood.first_guess(), effect)
    if problem.priors.terms:
        peak.look_afar(near.log_likelihood)
    unused = {p.name for p in effects.area.parameters(1.0)} - {p.name for p in near.area.parameters(1.0)}
    for _ in range(_ROUNDS):
        peak.climb(near.log_likelihood, [name for name in peak.axes if name not in unused])
        seen, (coefficients, _) = near.solve(peak.scales)
        step = coefficients.step / max(1, np.abs(near.data.x @ coefficients.step).max() / stride)
        area_effect = seen[0].effects(seen[0].residuals(step[:, None]), near.area.own_variance(peak.scales), np.zeros)
        means = effects.inward(area_effect, seen, step[:, None], peak.scales, np.zeros)[0][:, 0]
        effect = effect + np.clip(means - effect, -stride, stride)
        before, near = near, Near.at(problem, near.alpha + step, effect)
        if coefficients.distance < _TOO_FAR and np.allclose(near.data.information, before.data.information, rtol=0.05):
            break
    return near
