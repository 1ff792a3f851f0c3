"""`to_pymc()`: the whole hierarchy as plain PyMC in the data's own units, to be read and extended."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_sae._arrays import Array
from bayes_sae.data._labels import as_flat
from bayes_sae.data._time import lasting_labels
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical._problem import FittedProblem, Problem
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.likelihoods._likelihood import Likelihood
from bayes_sae.results._foreign import area_constants


def to_pymc(problem: Problem[Likelihood]) -> Any:
    """Each part declares its own variables."""
    effects = problem.effects
    with pm.Model(coords=_coords(problem)) as model:
        alpha = _coefficients(problem)
        scales = {name: scale.prior.declare(name) for name, scale in problem.priors.scales.items()}
        alpha = pt.concatenate([alpha, *(group.to_pymc(scales) for group in effects.groups)])
        of_areas, innermost = effects.to_pymc(scales)
        problem.likelihood.to_pymc(alpha, innermost, scales)
        if problem.predicted:
            theta = problem.target.to_pymc(alpha, of_areas, effects.spread(scales), scales)
            pm.Deterministic("theta", theta, dims="area")
            for name, values in area_constants(problem.reported).items():
                pm.Data(name, values, dims=None if name == "area_bounds" else "area")
    return model


def _coords(problem: Problem[Any]) -> dict[str, Any]:
    """`effect_area` has every area; `area` leaves out those that are only in the sample."""
    labels = as_flat(problem.areas.labels).to_numpy()
    return {
        "term": problem.basis.terms,
        "area": labels[: problem.predicted],
        "effect_area": as_flat(lasting_labels(problem.areas)).to_numpy(),
        "effect_period": labels,
        "effect_shared": [0],
        "sampled_area": labels[problem.areas.sampled],
        "effect_direction": np.arange(len(problem.basis.terms) - len(problem.priors.terms)),
        **{group.dimension: group.labels for group in problem.effects.groups},
    }


def _coefficients(problem: Problem[Any]) -> Tensor:
    """Declare `beta`, and return the coefficients of the working covariates, in the data's units."""
    priors, basis = problem.priors, problem.basis
    if priors.flat_coefficients:
        alpha = pm.Flat("beta_standardised", dims="effect_direction")
    else:
        pieces = [prior.declare(_stated_name(term))[None] for term, prior in priors.terms.items()]
        if len(priors.wide):
            pieces.append(pm.Normal("beta_standardised", dims="effect_direction"))
        matrix, offset = priors.mixing(basis)
        alpha = offset + pt.dot(matrix, pt.concatenate(pieces))
    pm.Deterministic("beta", basis.offset + pt.dot(basis.to_terms, alpha), dims="term")
    return basis.scale * alpha


def _stated_name(term: str) -> str:
    return f"beta[{term}]".replace("/", "_")


def free_variables(
    problem: FittedProblem, samples: Samples, effect: Array, theta: Array, shape: tuple[int, int]
) -> xr.Dataset:
    """A fit's draws as the free variables of `to_pymc`, apart from the scales, which it has already."""
    priors, basis, effects = problem.priors, problem.basis, problem.effects
    variables = effects.pymc_values(effect, samples) | problem.likelihood.pymc_values(samples)
    if problem.predicted:
        variables |= problem.target.pymc_values(theta, effect, effects.spread(samples.scales), samples)
    for group in effects.groups:
        variables |= group.pymc_values(samples, basis.scale)
    if len(priors.terms) < len(basis.terms):
        alpha = samples.alpha[:, : len(basis.terms)].T
        standardised = alpha if priors.flat_coefficients else priors.wide @ alpha
        variables["beta_standardised"] = "effect_direction", standardised
    coords, beta = _coords(problem), basis.coefficients(samples.alpha).reshape(*shape, -1)
    arrays = {
        name: xr.DataArray(values.T.reshape(*shape, -1), {dim: coords[dim]}, ("chain", "draw", dim))
        for name, (dim, values) in variables.items()
    }
    stated = {_stated_name(term): (("chain", "draw"), beta[..., basis.terms.index(term)]) for term in priors.terms}
    return xr.Dataset(arrays | stated)
