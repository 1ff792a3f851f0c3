"""A fit as one NetCDF file: arrays and JSON, and nothing that loading would have to evaluate.

The root holds the summary and the metadata, the groups `posterior`, `observed_data` and `sample_stats` are ArviZ's,
and the group `model` is the posterior's own.
"""

import json
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sae import __version__
from bayes_sae._arrays import Array
from bayes_sae._errors import DataError
from bayes_sae._limits import check_memory
from bayes_sae.data._areas import Areas, Regions
from bayes_sae.data._labels import as_flat
from bayes_sae.files._paths import FilePath, as_path, atomic

FORMAT = "bayes-sae fit"
VERSION = 2
_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy", "pandas", "xarray", "formulaic")


@dataclass(frozen=True)
class Saved:
    """What a file holds."""

    title: str
    info: dict[str, Any]
    areas: Areas
    model: dict[str, Any]
    groups: dict[str, xr.Dataset]
    version: int = VERSION


def write_fit(saved: Saved, summary: pd.DataFrame | None, path: FilePath) -> None:
    """Write the file whole or not at all. A fit that has areas gives their `summary`."""
    about, arrays = pack_areas(saved.areas)
    root = xr.Dataset({name: ("area", values) for name, values in arrays.items()})
    if summary is not None:
        root = root.assign({name: ("area", summary[name].to_numpy()) for name in ("estimate", "se", "lower", "upper")})
        root = _labelled(root, saved.areas.labels)
    groups = {name: _writable(group) for name, group in {"/": root, **saved.groups}.items()}
    metadata = {"title": saved.title, "info": saved.info, "areas": about, "model": saved.model, "versions": _versions()}
    text = json.dumps(metadata, default=_plain)
    groups["/"].attrs = {
        "format": FORMAT,
        "format_version": VERSION,
        "metadata": text,
        "checksum": _checksum(text, groups),
    }
    with atomic(path) as temporary:
        for name, group in groups.items():
            group.to_netcdf(temporary, "w" if name == "/" else "a", group=name, engine="h5netcdf")


def _labelled(root: xr.Dataset, labels: pd.Index) -> xr.Dataset:
    """A key of several columns has a coordinate for each, beside the text that joins them."""
    root = root.assign_coords(area=as_flat(labels).to_numpy())
    for name in labels.names if labels.nlevels > 1 else ():
        if isinstance(name, str) and name not in root.variables and re.fullmatch(r"\w[^/]*", name):
            root = root.assign_coords({name: ("area", labels.get_level_values(name).to_numpy())})
    return root


def read_fit(path: FilePath) -> Saved:
    """Read a whole file, refusing one that is foreign, newer or damaged."""
    file = as_path(path)
    if not file.is_file():
        raise DataError(f"There is no file {file}.")
    groups: dict[str, xr.Dataset] = {}
    try:
        opened = xr.open_groups(file, engine="h5netcdf", decode_times=False, decode_timedelta=False, phony_dims="sort")
        try:
            _check_format(opened["/"].attrs, str(file))
            check_memory(sum(g.nbytes for g in opened.values()) / 4, f"Loading {file}", "Use a larger machine.")
            groups = {name.strip("/") or "/": group.load() for name, group in opened.items()}
        finally:
            for group in opened.values():
                group.close()
        text = groups["/"].attrs["metadata"]
        sound = groups["/"].attrs["checksum"] == _checksum(text, groups)
    except DataError:
        raise
    except Exception as error:  # HDF5 reports damage through almost any type of error.
        raise DataError(f"{file} is not a saved fit, or is damaged: it cannot be read as NetCDF ({error}).") from None
    if not sound:
        raise DataError(f"{file} is damaged, or was changed after it was saved: its checksum is wrong. Fit it again.")
    metadata = json.loads(text)
    root, info = groups.pop("/"), {"versions": metadata["versions"], **metadata["info"]}
    areas = unpack_areas(metadata["areas"], {str(name): values.to_numpy() for name, values in root.items()})
    return Saved(metadata["title"], info, areas, metadata["model"], groups, int(root.attrs["format_version"]))


def pack_areas(areas: Areas) -> tuple[dict[str, Any], dict[str, Array]]:
    """Areas as plain values and arrays."""
    about = _pack_labels(areas.labels)
    about["bounds"] = [None if np.isinf(bound) else bound for bound in areas.bounds]
    about |= {"rescaled": areas.rescaled, "time": areas.time}
    about["regions"] = {
        name: _pack_labels(known.labels) | {"codes": known.codes.tolist()} for name, known in areas.regions.items()
    }
    counts = {"records": areas.records, "clusters": areas.clusters}
    about["counts"] = {name: values.tolist() for name, values in counts.items() if values is not None}
    arrays = {"direct": areas.direct, "direct_se": areas.direct_se, "sampled": areas.sampled}
    return about, arrays if areas.size is None else {**arrays, "size": areas.size}


def unpack_areas(about: dict[str, Any], arrays: dict[str, Array]) -> Areas:
    """The reverse of `pack_areas`."""
    low, high = about["bounds"]
    bounds = -np.inf if low is None else low, np.inf if high is None else high
    direct, se, sampled = arrays["direct"], arrays["direct_se"], arrays["sampled"].astype(bool)
    notes = {name: about.get(name) for name in ("rescaled", "time")}
    notes |= {name: np.array(values) for name, values in about.get("counts", {}).items()}
    regions = {
        name: Regions(_unpack_labels(known), np.array(known["codes"], dtype=int))
        for name, known in about.get("regions", {}).items()
    }
    return Areas(_unpack_labels(about), direct, se, sampled, arrays.get("size"), bounds, regions=regions, **notes)


def _pack_labels(labels: pd.Index) -> dict[str, Any]:
    if labels.nlevels > 1:
        return {"levels": [_pack_labels(labels.get_level_values(i)) for i in range(labels.nlevels)]}
    return {"labels": labels.tolist(), "dtype": str(labels.dtype), "name": labels.name}


def _unpack_labels(about: dict[str, Any]) -> pd.Index:
    if "levels" in about:
        return pd.MultiIndex.from_arrays([_unpack_labels(level) for level in about["levels"]])
    values = [tuple(label) if isinstance(label, list) else label for label in about["labels"]]
    labels = pd.Index(values, dtype=object, name=about["name"], tupleize_cols=False)
    with suppress(TypeError, ValueError):  # Labels of a type that cannot be rebuilt stay as their text.
        labels = labels.astype(about["dtype"])
    return labels


def _check_format(attributes: dict[Any, Any], name: str) -> None:
    if str(attributes.get("format")) != FORMAT:
        raise DataError(
            f"{name} was not written by fit.save(). For another model's draws, use ArviZ and Fit.from_draws."
        )
    if (found := int(attributes["format_version"])) > VERSION:
        raise DataError(
            f"{name} has format version {found}, which is newer than this bayes-sae {__version__} reads ({VERSION}). "
            "Upgrade the package."
        )


def _writable(group: xr.Dataset) -> xr.Dataset:
    """With anything but numbers as text, and without attributes, which may hold any object."""
    group = group.drop_attrs().drop_encoding()
    odd = {name: v for name, v in group.variables.items() if v.dtype.kind not in "biuf"}
    return group.assign({name: (v.dims, np.vectorize(str, otypes=[object])(v.to_numpy())) for name, v in odd.items()})


def _checksum(text: str, groups: dict[str, xr.Dataset]) -> str:
    """CRC-32 of the metadata, then of each numeric data variable in order of group and name."""
    total = zlib.crc32(text.encode())
    for _, group in sorted(groups.items()):
        for name in sorted(group.data_vars, key=str):
            if group[name].dtype.kind in "biuf":
                values = group[name].to_numpy()
                total = zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data, total)
    return f"{total:08x}"


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_) else str(value)


def _versions() -> dict[str, str]:
    found = {"bayes-sae": __version__}
    for name in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found
