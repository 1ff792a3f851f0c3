"""A problem and its samples as plain values and arrays. The names here are part of the saved format."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_sae._arrays import Array
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.surveys._targets import Targets
from bayes_sae.hierarchical._binomial import BinomialProblem
from bayes_sae.hierarchical._distributions import Prior
from bayes_sae.hierarchical._effects import Effects, Samples
from bayes_sae.hierarchical._gaussian import GaussianProblem
from bayes_sae.hierarchical._priors import Priors
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical._spatial import Field
from bayes_sae.results._netcdf import pack_areas, unpack_areas

# The arrays that are saved of each part. A logit-normal model's cells are left out, as a cell can be one record.
_ARRAYS = {
    "gaussian": ("y", "x", "records", "noise", "df", "within"),
    "binomial": ("y", "x", "records", "trials", "level", "slope"),
    "basis": ("centre", "rotation", "to_terms", "offset"),
    "targets": ("known", "x", "unseen", "scatter", "covariance"),
    "field": ("edges", "stiffness"),
}


def pack(problem: Problem, samples: Samples) -> tuple[dict[str, Any], xr.Dataset]:
    """Metadata, and a data set whose variables are named `part.array`."""
    basis, priors = problem.basis, problem.priors
    about, area_arrays = pack_areas(problem.areas)
    metadata: dict[str, Any] = {
        "family": "binomial",
        "areas": about,
        "predicted": problem.predicted,
        "basis": {"terms": basis.terms, "shift": basis.shift, "scale": basis.scale},
        "priors": {"terms": _plain(priors.terms), "scales": _plain(priors.scales), "wide_note": priors.wide_note},
        "nu": problem.effects.nu,
    }
    parts: dict[str, Any] = {"basis": basis, "field": problem.effects.field}
    if isinstance(problem, GaussianProblem):
        metadata |= {"family": "gaussian", "transform": problem.transform, "within_df": problem.within_df}
        parts["targets"] = problem.targets
    parts[metadata["family"]] = problem
    arrays: dict[str, Any] = {
        part: {name: getattr(owner, name, None) for name in _ARRAYS[part]} for part, owner in parts.items()
    }
    arrays |= {"areas": area_arrays, "samples": samples, "priors": {"wide": priors.wide if priors.wide.size else None}}
    variables = {
        f"{part}.{name}": ([f"{part}.{name}.{axis}" for axis in range(values.ndim)], values)
        for part, named in arrays.items()
        for name, values in named.items()
        if values is not None
    }
    return metadata, xr.Dataset(variables)


def unpack(metadata: dict[str, Any], dataset: xr.Dataset) -> tuple[Problem, Samples]:
    """The reverse of `pack`."""
    arrays: dict[str, dict[str, Any]] = {}
    for key, variable in dataset.items():
        part, name = str(key).split(".")
        arrays.setdefault(part, {})[name] = variable.to_numpy()
    areas, basis = unpack_areas(metadata["areas"], arrays["areas"]), Basis(**metadata["basis"], **arrays["basis"])
    stated = metadata["priors"]
    wide: Array = arrays["priors"]["wide"] if "priors" in arrays else np.zeros((0, len(basis.terms)))
    priors = Priors(_priors(stated["terms"]), wide, stated["wide_note"], _priors(stated["scales"]))
    effects = Effects(metadata["nu"], Field(len(areas), **arrays["field"]) if "field" in arrays else None)
    common = {"areas": areas, "predicted": metadata["predicted"], "basis": basis, "priors": priors, "effects": effects}
    if metadata["family"] == "binomial":
        return BinomialProblem(**common, **arrays["binomial"]), arrays["samples"]
    common |= {name: metadata[name] for name in ("transform", "within_df")}
    targets = Targets(**arrays["targets"]) if "targets" in arrays else None
    return GaussianProblem(**common, **arrays["gaussian"], targets=targets), arrays["samples"]


def _plain(priors: dict[str, Prior]) -> dict[str, Any]:
    """Arguments are written as text, since JSON has no infinity."""
    return {name: [p.family, {key: repr(float(v)) for key, v in p.arguments.items()}] for name, p in priors.items()}


def _priors(plain: dict[str, Any]) -> dict[str, Prior]:
    return {name: Prior(family, {k: float(v) for k, v in given.items()}) for name, (family, given) in plain.items()}
