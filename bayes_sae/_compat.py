"""Every difference between ArviZ 0.23 with PyMC 5, and ArviZ 1 with PyMC 6. The rest works on plain xarray."""

import atexit
import os
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from bayes_sae._arrays import Array

SETTINGS_LOCK = threading.RLock()
"""Held while a library's global settings are changed, or two threads could each put back the other's change."""


@cache
def arviz() -> ModuleType:
    """ArviZ, without the notice that version 0.23 prints on import."""
    with SETTINGS_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            return import_module("arviz")
        except OSError:  # It could not note the date of that notice: the home folder is closed, or another process won.
            with _changed(vars(import_module("platformdirs")), "user_cache_dir", lambda *_, **__: _scratch_folder()):
                return import_module("arviz")


@cache
def after_pymc(name: str) -> ModuleType:
    """A module of PyMC or PyTensor. Where PyTensor could not make its cache, it is given one for this process."""
    with SETTINGS_LOCK:
        arviz()
        flags = os.environ.get("PYTENSOR_FLAGS", "")
        if "pytensor" in sys.modules or "compiledir" in flags or _can_write_at_home():
            import_module("pymc")
        else:
            with _changed(os.environ, "PYTENSOR_FLAGS", f"base_compiledir={_scratch_folder()},{flags}"):
                import_module("pymc")
        return import_module(name)


@contextmanager
def _changed(settings: MutableMapping[str, Any], name: str, value: Any) -> Iterator[None]:
    before, settings[name] = settings.get(name), value
    try:
        yield
    finally:
        del settings[name]
        if before is not None:
            settings[name] = before


def _can_write_at_home() -> bool:
    """Whether PyTensor can use its usual folder, or has a file of settings that may name another."""
    home = os.path.expanduser("~")
    usual, settings = os.path.join(home, ".pytensor"), os.environ.get("PYTENSORRC", os.path.join(home, ".pytensorrc"))
    try:
        tempfile.TemporaryFile(dir=usual if os.path.isdir(usual) else home).close()
    except OSError:
        return os.path.isfile(settings)
    return True


@cache
def _scratch_folder() -> str:
    folder = tempfile.mkdtemp(prefix="bayes-sae-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _is_old() -> bool:
    return arviz().__version__.startswith("0.")


def container(groups: dict[str, xr.Dataset]) -> Any:
    """An `InferenceData` or a `DataTree`, whichever the installed ArviZ takes."""
    return arviz().InferenceData(**groups) if _is_old() else xr.DataTree.from_dict(groups)


def groups_of(trace: Any) -> dict[str, xr.Dataset]:
    """The groups of either container, or none if it is something else."""
    if isinstance(trace, xr.DataTree):
        return {name: node.to_dataset() for name, node in trace.children.items()}
    if type(trace).__name__ == "InferenceData":
        return {name: trace[name] for name in trace.groups()}
    return {}


def rhat_and_ess(quantities: list[Array]) -> tuple[Array, Array]:
    """Rank-normalised split R-hat, and the lesser of bulk and tail effective sample size.

    Each quantity is chains by draws. A lone chain is compared with itself, half against half.
    """
    az = arviz()
    draws = np.stack(quantities, axis=-1)
    draws = (draws - draws.mean(axis=(0, 1))) / draws.std(axis=(0, 1))  # ArviZ takes a tiny range for a constant.
    if len(draws) == 1:
        draws = draws[:, : draws.shape[1] // 2 * 2].reshape(2, -1, len(quantities))
    data = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    with without_numba():
        bulk, tail = az.ess(data, method="bulk"), az.ess(data, method="tail", prob=(0.05, 0.95))
        return az.rhat(data)["x"].to_numpy(), np.fmin(bulk["x"].to_numpy(), tail["x"].to_numpy())


@contextmanager
def without_numba() -> Iterator[None]:
    """With Numba, ArviZ 0.23 spends half a second compiling a variance, and its `mcse` fails on NumPy 2.4."""
    switch = arviz().Numba if _is_old() else SimpleNamespace(numba_flag=False)
    with SETTINGS_LOCK:
        before, switch.numba_flag = switch.numba_flag, False
        try:
            yield
        finally:
            switch.numba_flag = before


def smoothed_weights(log_ratios: Array) -> tuple[Array, Array]:
    """Pareto-smoothed importance weights, as logs that sum to 1 along each row, and each row's Pareto k."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # Callers report a high k in their own words.
        if _is_old():
            weights, k = arviz().psislw(log_ratios.copy())
        else:  # This one takes log-likelihoods, which are minus the log ratios.
            weights, k = import_module("arviz_stats.base").array_stats.psislw(-log_ratios, axis=-1)
    return np.asarray(weights), np.asarray(k)
