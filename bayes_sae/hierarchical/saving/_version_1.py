"""The models in files of format version 1, which named their arrays by hand, rebuilt from today's parts."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_sae._arrays import Array
from bayes_sae.data._areas import Areas
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.surveys._targets import Targets
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical._problem import FittedProblem
from bayes_sae.hierarchical._scale import ResponseScale
from bayes_sae.hierarchical.effects._area import AreaEffect
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.effects._field import Field
from bayes_sae.hierarchical.effects._spatial import SpatialEffect
from bayes_sae.hierarchical.effects._tails import NormalTails, StudentTails
from bayes_sae.hierarchical.likelihoods._area_counts import AreaCounts
from bayes_sae.hierarchical.likelihoods._binomial import Binomial
from bayes_sae.hierarchical.likelihoods._estimates import EstimatedVariances, KnownVariances
from bayes_sae.hierarchical.likelihoods._likelihood import DirectModel
from bayes_sae.hierarchical.likelihoods._records import RecordMeans
from bayes_sae.hierarchical.priors._distribution import Prior
from bayes_sae.hierarchical.priors._priors import Priors
from bayes_sae.hierarchical.targets._linear import AreaMean, PopulationMean
from bayes_sae.hierarchical.targets._target import SavedDraws, Target
from bayes_sae.results._netcdf import unpack_areas

Arrays = dict[str, dict[str, Any]]
"""A variable called `part.name` is at `[part][name]`."""


def unpack(metadata: dict[str, Any], dataset: xr.Dataset, theta: Array) -> tuple[FittedProblem, Samples]:
    arrays: Arrays = {}
    for key, variable in dataset.items():
        part, name = str(key).split(".")
        arrays.setdefault(part, {})[name] = variable.to_numpy()
    areas, basis = unpack_areas(metadata["areas"], arrays["areas"]), Basis(**metadata["basis"], **arrays["basis"])
    effects = Effects(_area_effect(metadata["nu"], arrays, len(areas)))
    likelihood, target = _data(metadata, arrays, areas, basis, theta)

    stated = metadata["priors"]
    declared = effects.parameters(basis.scale) + likelihood.parameters(basis.scale)
    scales = {p.name: replace(p, prior=_prior(*stated["scales"][p.name])) for p in declared}
    terms = {name: _prior(*prior) for name, prior in stated["terms"].items()}
    wide = arrays["priors"]["wide"] if "priors" in arrays else np.zeros((0, len(basis.terms)))
    problem = FittedProblem(
        areas=areas,
        predicted=metadata["predicted"],
        basis=basis,
        priors=Priors(terms, wide, stated["wide_note"], scales),
        likelihood=likelihood,
        effects=effects,
        target=target,
    )
    drawn = arrays["samples"]
    return problem, Samples(drawn.pop("alpha"), {name: drawn.pop(name) for name in scales}, drawn)


def _area_effect(nu: float | None, arrays: Arrays, count: int) -> AreaEffect:
    tails = NormalTails() if nu is None else StudentTails(nu)
    return (
        SpatialEffect(count, tails, Field(count, **arrays["field"])) if "field" in arrays else AreaEffect(count, tails)
    )


def _data(
    metadata: dict[str, Any], arrays: Arrays, areas: Areas, basis: Basis, theta: Array
) -> tuple[DirectModel, Target]:
    data = arrays[metadata["family"]]
    if metadata["family"] == "binomial":
        tangent = {name: data[name] for name in ("y", "x", "level", "slope")}
        return AreaCounts(family=Binomial(), size=data["trials"], **tangent), SavedDraws(theta)
    scale = ResponseScale(basis.shift, basis.scale, metadata["transform"])
    means = {"y": data["y"], "x": data["x"], "noise": data["noise"], "seen": areas.sampled, "scale": scale}
    if "within" in data:
        population = Targets(**arrays["targets"])
        census = np.where(population.unseen == 0, areas.direct, np.nan)
        target = PopulationMean(scale=scale, census=census, population=population, predicted=metadata["predicted"])
        return RecordMeans(**means, within=data["within"], within_df=metadata["within_df"]), target
    own_mean = AreaMean(scale=scale, census=np.where(data["noise"] == 0, areas.direct, np.nan), x=data["x"])
    if "df" in data:
        return EstimatedVariances(**means, direct=areas.direct, df=data["df"]), own_mean
    return KnownVariances(**means, direct=areas.direct), own_mean


def _prior(family: str, arguments: dict[str, str]) -> Prior:
    return Prior(family, {name: float(value) for name, value in arguments.items()})
