"""The pieces of PyMC graph that the sampler's models share. Every number enters as `pm.Data`; see `_nuts`."""

from functools import partial
from typing import Any

import numpy as np

from bayes_sae import _compat
from bayes_sae._arrays import Array
from bayes_sae.hierarchical._effects import Samples
from bayes_sae.hierarchical._field_pilot import FieldPilot
from bayes_sae.hierarchical._nuts import Run, Trace, sample
from bayes_sae.hierarchical._priors import unit
from bayes_sae.hierarchical._problem import Problem

_compat.arviz()

import pymc as pm  # noqa: E402
import pytensor.tensor as pt  # noqa: E402

from bayes_sae.hierarchical._field_graph import unit_field  # noqa: E402


class Graph:
    """A model under construction, with the starting region of each free variable.

    `alpha` is sampled as `centre + root @ z`, from a rough posterior mean and covariance, so that z is near standard.
    A model with neighbours needs their `pilot`.
    """

    def __init__(self, problem: Problem, centre: Array, covariance: Array, pilot: FieldPilot | None = None) -> None:
        self.problem, self.centre, self.root, self.pilot = problem, centre, np.linalg.cholesky(covariance), pilot
        self.model = pm.Model()
        self.start: dict[str, Any] = {}

    def coefficients(self) -> Any:
        """Declare z, and the prior on the `alpha` that it stands for."""
        priors, basis = self.problem.priors, self.problem.basis
        wide = pm.Data("wide", priors.wide @ self.root if len(priors.wide) else np.zeros((1, len(self.root))))
        z = pm.Flat("z", shape=wide.shape[1])
        self.start["z"] = np.zeros(len(self.root)), 2.0
        at_centre = pm.Data("wide_centre", priors.wide @ self.centre if len(priors.wide) else np.zeros(1))
        pm.Potential("wide_prior", -0.5 * pt.sum(pt.sqr(at_centre + wide @ z)))
        for i, (term, prior) in enumerate(priors.terms.items()):
            j = basis.terms.index(term)
            level = pm.Data(f"level{i}", float(basis.coefficients(self.centre)[j]))
            prior.impose(f"stated{i}", level + pm.Data(f"row{i}", basis.to_terms[j] @ self.root) @ z)
        return z

    def times(self, name: str, rows: Array, z: Any) -> Any:
        """`rows @ (alpha - centre)`."""
        return z @ pm.Data(name, (rows @ self.root).T)  # A few long rows multiply faster than many short ones.

    def scale(self, name: str, centre: float, spread: float) -> Any:
        """Declare a scale in the data's units, starting about `centre` on its axis; return it on the working scale."""
        self.start[name] = centre, spread
        value = self.problem.priors.scales[name].declare(name, as_data=True)
        return value / pm.Data(f"{name}_unit", unit(name, self.problem.basis))

    def precisions(self, name: str, df: Array) -> Any:
        """The gamma precisions that turn normal variables into Student-t ones."""
        self.start[f"{name}_gamma"] = np.zeros(len(df)), np.minimum(1, np.sqrt(2 / df))
        half = pm.Data(f"{name}_half_df", df / 2)
        return pm.Deterministic(name, pm.Gamma(f"{name}_gamma", half, half))

    def effects(self, z: Any, sigma_v: Any) -> tuple[Any, Any]:
        """The mean and variance of each area's effect."""
        effects, count = self.problem.effects, len(self.problem.areas)
        mean, variance = 0.0, sigma_v**2
        if effects.field is not None:
            assert self.pilot is not None
            share = self.scale("spatial_share", self.pilot.axes["spatial_share"], 1.0)
            spatial, variance = variance * share, variance * (1 - share)
            self.start["field_z"] = np.zeros(count), 1.0
            mean = pt.sqrt(spatial) * unit_field(
                effects.field, self.pilot, (spatial, variance), partial(self.times, z=z)
            )
        if effects.nu is not None:
            variance = variance / self.precisions("effect_precision", np.full(count, effects.nu))
        return mean, variance

    def sample(self, run: Run) -> tuple[Samples, Trace]:
        """Run NUTS, and return its draws on the working scale."""
        priors, basis = self.problem.priors, self.problem.basis
        trace = sample(self.model, self.start, run, ["z", *priors.scales])
        samples = dict(trace.variables)
        samples["alpha"] = self.centre + samples.pop("z").T @ self.root.T
        for name, prior in priors.scales.items():
            samples[name] = prior.from_axis(samples[name][0]) / unit(name, basis)
        return samples, trace
