"""A problem as the PyMC model that NUTS samples. Each part adds its own terms, with the tools here.

Every number that depends on the data must enter as `pm.Data`, and never as a constant: see `_density`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical._pilot import Pilot
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.effects._group import coarse_to_fine
from bayes_sae.hierarchical.likelihoods._likelihood import Likelihood
from bayes_sae.hierarchical.nuts._banded import Factor
from bayes_sae.hierarchical.nuts._sparse import Matrix

_LARGE = 100_000  # Entries, beyond which a matrix that is mostly zeros is worth multiplying as a sparse one.


@dataclass(frozen=True)
class Noisy:
    """Normal data on some levels' effects: `residual ~ N(effect, noise)`, at the `levels` that have any."""

    levels: Array
    residual: Tensor
    noise: Tensor

    @classmethod
    def pooled(cls, name: str, levels: Array, information: Tensor, pull: Tensor) -> "Noisy":
        """From sums over finer data whose whole density has been added, so that these means' share is taken off."""
        pm.Potential(name, 0.5 * (pull**2 / information - pt.log(information)))
        return cls(levels, pull / information, 1 / information)


class Graph:
    """The model, with the starting region of each free variable.

    The coefficients are `pilot.alpha + pilot.root @ z`, so that z is near standard normal.
    """

    def __init__(self, problem: Problem[Likelihood], pilot: Pilot) -> None:
        self.problem, self.pilot = problem, pilot
        self.start: dict[str, tuple[Any, Any]] = {}
        self._products: dict[int, tuple[Array, Tensor]] = {}
        self.model = pm.Model(model=None)  # It must not join a model that the caller has open.
        with self.model:
            self.scales = {name: self._scale(name) for name in problem.priors.scales}
            self._z = self._scores()
            self._add_prior_of_terms()
            problem.likelihood.add_to(self)

    def _scores(self) -> Tensor:
        """z, which has the groups' effects and then the terms' coefficients."""
        pieces: list[Tensor] = []
        start = 0
        for group in coarse_to_fine(self.problem.effects.groups):
            pieces.append(group.sample(self, pieces, start))
            start += len(group.labels)
        terms = self.free("z", len(self.problem.basis.terms), 2.0)
        return pt.concatenate([pm.Deterministic("group_z", pt.concatenate(pieces)), terms]) if pieces else terms

    def _add_prior_of_terms(self) -> None:
        priors, basis, z = self.problem.priors, self.problem.basis, self._z
        centre, root = self.pilot.alpha[: len(basis.terms)], self.pilot.root[: len(basis.terms)]
        wide = priors.wide if len(priors.wide) else np.zeros((1, len(centre)))
        standard = pm.Data("wide_centre", wide @ centre) + pm.Data("wide", wide @ root) @ z
        pm.Potential("wide_prior", -0.5 * pt.sum(pt.sqr(standard)))
        for i, (term, prior) in enumerate(priors.terms.items()):
            j = basis.terms.index(term)
            level = pm.Data(f"level{i}", float(basis.coefficients(centre)[j]))
            prior.impose(f"stated{i}", level + pm.Data(f"row{i}", basis.to_terms[j] @ root) @ z)

    def _scale(self, name: str) -> Tensor:
        """A scale is declared in the data's units, and used on the working scale. Its name here is its place."""
        parameter, peak, label = self.problem.priors.scales[name], self.pilot.peak, self._label(name)
        self.start[label] = peak.axes[name], min(1, 2 * peak.widths[name])
        return parameter.prior.declare(label, as_data=True) / pm.Data(f"{label}_unit", parameter.unit)

    def _label(self, name: str) -> str:
        return f"scale{list(self.problem.priors.scales).index(name)}"

    @property
    def wanted(self) -> list[str]:
        """The free variables that `samples` reads."""
        return ["z", *map(self._label, self.problem.priors.scales)]

    def samples(self, variables: dict[str, Array]) -> Samples:
        """From the draws of those, and of the deterministics, which are the parts' latent values."""
        parameters = self.problem.priors.scales
        scales = {name: parameter.from_axis(variables[self._label(name)][0]) for name, parameter in parameters.items()}
        latents = {name: values for name, values in variables.items() if name not in [*self.wanted, "group_z"]}
        z = np.vstack([variables[name] for name in ("group_z", "z") if name in variables])
        return Samples(self.pilot.alpha + z.T @ self.pilot.root.T, scales, latents)

    # For a likelihood: the two ways to deal with the effects.

    def integrate_effects(self, levels: Array, residual: Tensor, noise: Tensor) -> None:
        """Add the density of normal data at the innermost levels, with the effects integrated out."""
        effects, data = self.problem.effects, Noisy(levels, residual, noise)
        for effect in reversed(effects.inner):
            data = effect.integrate(self, data)
        effects.area.integrate(self, data)

    def sample_effects(self) -> Tensor:
        """Declare the effects with their priors, and return their total at the innermost levels."""
        effects = self.problem.effects
        total = effects.area.sample(self, self.pilot.areas)
        for effect, data in zip(effects.inner, self.pilot.seen[1:], strict=True):
            total = total[self.unnamed(effect.parent)]
            total = total + effect.sample(self, data, total)
        return total

    # For any part.

    def free(self, name: str, count: int, spread: float = 1.0) -> Tensor:
        """Declare standard scores, whose density the caller adds. Chains start within `spread` of 0."""
        self.start[name] = np.zeros(count), spread
        return pm.Flat(name, shape=pm.Data(f"{name}_shape", np.array([count]))[0])

    def precisions(self, name: str, df: Array) -> Tensor:
        """The gamma precisions that turn normal variables into Student-t ones."""
        self.start[f"{name}_gamma"] = np.zeros(len(df)), np.minimum(1, np.sqrt(2 / df))
        half = pm.Data(f"{name}_half_df", df / 2)
        return pm.Deterministic(name, pm.Gamma(f"{name}_gamma", half, half))

    def times(self, rows: Array) -> Tensor:
        """`rows @ (alpha - pilot.alpha)`. Parts that ask about the same array share one product."""
        if id(rows) not in self._products:
            self._products[id(rows)] = rows, self._product(rows)
        return self._products[id(rows)][1]

    def _product(self, rows: Array) -> Tensor:
        if rows.size > _LARGE and np.count_nonzero(rows) < rows.size / 4:
            step = self.unnamed(self.pilot.root) @ self._z
            return self.matrix(f"product{len(self._products)}", sparse.csr_array(rows)).times(step)
        return self._z @ self.unnamed((rows @ self.pilot.root).T)  # A few long rows multiply faster than many short.

    def unnamed(self, values: Array) -> Tensor:
        """`pm.Data` under a name of its own."""
        return pm.Data(f"data{len(self.model.named_vars)}", values)

    def matrix(self, name: str, matrix: sparse.sparray) -> Matrix:
        return Matrix(name, matrix)

    def factor(self, band: Tensor) -> Factor:
        return Factor(band)

    def at(self, values: Tensor, levels: Array, count: int) -> Tensor:
        """Some of `count` levels' values. A number stands for all of them."""
        return values if len(levels) == count or getattr(values, "ndim", 0) == 0 else values[self.unnamed(levels)]
