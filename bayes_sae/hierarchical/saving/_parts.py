"""A fitted problem and its samples as plain values and arrays, whatever its parts are.

A part is saved as the name of its class and its fields, so those names belong to the saved format.
"""

import pkgutil
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError
from bayes_sae.data._areas import Areas
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.surveys._targets import Targets
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical._problem import FittedProblem
from bayes_sae.hierarchical.targets._target import SavedDraws
from bayes_sae.results._netcdf import pack_areas, unpack_areas

_FOLDERS = ("likelihoods", "effects", "targets", "priors")


@cache
def _kinds() -> dict[str, type]:
    """The only classes that a file can ask for: the dataclasses in the parts' folders, and a few that hold them."""
    kinds: list[Any] = [FittedProblem, Samples, Basis, Targets]
    for folder in _FOLDERS:
        package = import_module(f"bayes_sae.hierarchical.{folder}")
        for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            kinds += vars(import_module(found.name)).values()
    return {kind.__name__: kind for kind in kinds if isinstance(kind, type) and is_dataclass(kind)}


def pack(problem: FittedProblem, samples: Samples) -> tuple[dict[str, Any], xr.Dataset]:
    """Metadata, and a data set whose variables are named by their place in it, such as `problem.likelihood.y`."""
    arrays: dict[str, Array] = {}
    kept = {field.name: getattr(problem, field.name) for field in fields(problem)}
    kept["target"] = problem.target.for_saving()
    metadata = {"problem": _plain(kept, "problem", arrays), "samples": _plain(samples, "samples", arrays)}
    variables = {name: ([f"{name}.{axis}" for axis in range(values.ndim)], values) for name, values in arrays.items()}
    return metadata, xr.Dataset(variables)


def unpack(metadata: dict[str, Any], dataset: xr.Dataset, theta: Array) -> tuple[FittedProblem, Samples]:
    """The reverse of `pack`. The areas' saved draws stand in for a target that was left out."""
    kept = _rebuilt(metadata["problem"], dataset)
    kept["target"] = kept["target"] or SavedDraws(theta)
    return FittedProblem(**kept), _rebuilt(metadata["samples"], dataset)


def _plain(value: Any, place: str, arrays: dict[str, Array]) -> Any:
    """Anything but a number, text or None becomes a pair of a tag and its content."""
    if isinstance(value, np.ndarray):
        if value.size:
            arrays[place] = value
        return ["array", {"name": place, "shape": value.shape, "dtype": str(value.dtype)}]
    if isinstance(value, Areas):
        about, columns = pack_areas(value)
        return ["areas", {"about": about, "columns": _plain(columns, place, arrays)}]
    if is_dataclass(value):
        content = {field.name: getattr(value, field.name) for field in fields(value)}
        return [type(value).__name__, _plain(content, place, arrays)]
    if isinstance(value, Mapping):
        places = [f"{place}.{key if key.isidentifier() else i}" for i, key in enumerate(value)]
        return ["dict", {key: _plain(value[key], at, arrays) for key, at in zip(value, places, strict=True)}]
    if isinstance(value, list | tuple):
        return [type(value).__name__, [_plain(item, f"{place}.{i}", arrays) for i, item in enumerate(value)]]
    if isinstance(value, float | np.floating):
        return ["float", repr(float(value))]  # JSON has no infinity.
    return value


def _rebuilt(plain: Any, dataset: xr.Dataset) -> Any:
    if not isinstance(plain, list):
        return plain
    tag, content = plain
    if tag == "array":
        values = dataset[content["name"]].to_numpy() if all(content["shape"]) else np.zeros(content["shape"])
        return values.astype(content["dtype"], copy=False)
    if tag == "areas":
        return unpack_areas(content["about"], _rebuilt(content["columns"], dataset))
    if tag == "dict":
        return {key: _rebuilt(value, dataset) for key, value in content.items()}
    if tag in ("list", "tuple"):
        items = [_rebuilt(item, dataset) for item in content]
        return items if tag == "list" else tuple(items)
    if tag == "float":
        return float(content)
    if tag not in _kinds():
        raise DataError(f"The file's model has a part, {tag!r}, that this bayes-sae lacks. Upgrade the package.")
    return _kinds()[tag](**_rebuilt(content, dataset))
