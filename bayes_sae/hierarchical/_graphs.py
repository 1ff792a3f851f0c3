"""The pieces of PyMC graph that the sampler's models share. Every number enters as `pm.Data`; see `_nuts`."""

from typing import Any

import numpy as np

from bayes_sae import _compat
from bayes_sae._arrays import Array
from bayes_sae.hierarchical._effects import Samples
from bayes_sae.hierarchical._nuts import Run, Trace, sample
from bayes_sae.hierarchical._priors import unit
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical._spatial import Field

_compat.arviz()

import pymc as pm  # noqa: E402
import pytensor.tensor as pt  # noqa: E402


class Graph:
    """A model under construction, with the starting region of each free variable.

    `alpha` is sampled as `centre + root @ z`, from a rough posterior mean and covariance, so that z is near standard.
    """

    def __init__(self, problem: Problem, centre: Array, root: Array) -> None:
        self.problem, self.centre, self.root = problem, centre, root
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
        return pm.Data(name, rows @ self.root) @ z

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

    def effects(self, sigma_v: Any, information: Array) -> tuple[Any, Any]:
        """The mean and variance of each area's effect. `information` is roughly what its own data say of it."""
        effects = self.problem.effects
        mean, variance = 0.0, sigma_v**2
        if effects.field is not None:
            share = self.scale("spatial_share", 0.0, 1.0)
            spatial, variance = variance * share, variance * (1 - share)
            own = pm.Data("information", information)
            mean = pt.sqrt(spatial) * self._field(effects.field, spatial * own / (1 + variance * own))
        if effects.nu is not None:
            variance = variance / self.precisions("effect_precision", np.full(len(information), effects.nu))
        return mean, variance

    def _field(self, field: Field, information: Any) -> Any:
        """The unit field, each value sampled in units of its standard deviation given its neighbours and its data.

        Each part's mean is taken off, and is given a prior of its own, which leaves the field's density as it is.
        """
        sizes = np.bincount(field.part)
        part, island = pm.Data("part", field.part), pm.Data("island", field.island.astype(float))
        spread = 1 / pt.sqrt(pm.Data("field_precision", field.precision.diagonal() + field.island) + information)
        self.start["field_z"] = np.zeros(field.count), 1.0
        raw = spread * pm.Flat("field_z", shape=part.shape[0])
        gaps = raw[pm.Data("first", field.edges[:, 0])] - raw[pm.Data("second", field.edges[:, 1])]
        weights = pm.Data("part_weight", (sizes > 1) / sizes)
        totals = pt.inc_subtensor(pt.zeros_like(weights)[part], raw)
        typical = pt.mean(spread)
        squares = pt.sum(pm.Data("stiffness", field.stiffness) * gaps**2) + pt.sum(island * raw**2)
        squares += pt.sum(weights * totals**2) / typical**2
        jacobian = pt.sum(pt.log(spread)) - pm.Data("parts", float((sizes > 1).sum())) * pt.log(typical)
        pm.Potential("field_prior", jacobian - squares / 2)
        return pm.Deterministic("field", raw - (weights * totals)[part])

    def sample(self, run: Run) -> tuple[Samples, Trace]:
        """Run NUTS, and return its draws on the working scale."""
        priors, basis = self.problem.priors, self.problem.basis
        trace = sample(self.model, self.start, run, ["z", *priors.scales])
        samples = dict(trace.variables)
        samples["alpha"] = self.centre + samples.pop("z").T @ self.root.T
        for name, prior in priors.scales.items():
            samples[name] = prior.from_axis(samples[name][0]) / unit(name, basis)
        return samples, trace
