"""The pieces of `to_pymc()` that the models share: plain PyMC in the data's own units, to be read and extended."""

from typing import Any

import numpy as np

from bayes_sae.hierarchical._graphs import pm, pt
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical._spatial import Field


def new_model(problem: Problem) -> Any:
    """An empty model. `effect_area` has every area; `area` leaves out those that are only in the sample."""
    labels = problem.areas.labels
    coords = {"area": labels[: problem.predicted], "effect_area": labels, "sampled_area": labels[problem.areas.sampled]}
    return pm.Model(coords={"term": problem.basis.terms, **coords})


def coefficients(problem: Problem) -> Any:
    """Declare `beta`, and return the coefficients of the decorrelated covariates `problem.x`, in the data's units."""
    priors, basis = problem.priors, problem.basis
    if priors.flat_coefficients:
        alpha = pm.Flat("beta_standardised", shape=len(basis.terms))
    else:
        pieces = [prior.declare(f"beta[{term}]".replace("/", "_"))[None] for term, prior in priors.terms.items()]
        if len(priors.wide):
            pieces.append(pm.Normal("beta_standardised", shape=len(priors.wide)))
        matrix, offset = priors.mixing(basis)
        alpha = offset + pt.dot(matrix, pt.concatenate(pieces))
    pm.Deterministic("beta", basis.offset + pt.dot(basis.to_terms, alpha), dims="term")
    return basis.scale * alpha


def area_effects(problem: Problem) -> Any:
    """Declare `sigma_v` and the non-centred effects `v`."""
    scales, effects = problem.priors.scales, problem.effects
    sigma_v = scales["sigma_v"].declare("sigma_v")
    z = pm.Normal("z", dims="effect_area") if effects.nu is None else pm.StudentT("z", effects.nu, dims="effect_area")
    if effects.field is not None:
        share = scales["spatial_share"].declare("spatial_share")
        z = pt.sqrt(share) * _field(effects.field) + pt.sqrt(1 - share) * z
    return pm.Deterministic("v", sigma_v * z, dims="effect_area")


def _field(field: Field) -> Any:
    """The scaled ICAR field. Each part's mean has a standard normal prior, and is taken off unless it is an island."""
    raw = pm.Flat("field_raw", dims="effect_area")
    sizes = np.bincount(field.part)
    totals = pt.inc_subtensor(pt.zeros(len(sizes))[field.part], raw)
    gaps = raw[field.edges[:, 0]] - raw[field.edges[:, 1]]
    pm.Potential("field_prior", -0.5 * (pt.sum(field.stiffness * gaps**2) + pt.sum(totals**2 / sizes)))
    return pm.Deterministic("field", raw - (totals * (sizes > 1) / sizes)[field.part], dims="effect_area")
