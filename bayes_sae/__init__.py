"""Bayesian small-area estimation in PyMC, checked against the classical closed forms.

Names are imported on first use, so importing the package loads nothing heavy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_sae._errors import ConvergenceWarning, DataError, DataWarning, EstimateWarning, SaeWarning

if TYPE_CHECKING:
    from bayes_sae import checks, classical, datasets, ensemble, plots, studies
    from bayes_sae.classical._direct import direct
    from bayes_sae.classical._expected_counts import expected_counts
    from bayes_sae.ensemble._aggregate import aggregate, totals
    from bayes_sae.ensemble._benchmark import benchmark
    from bayes_sae.ensemble._change import change
    from bayes_sae.files._read import read_table
    from bayes_sae.files._write import write_table
    from bayes_sae.hierarchical._fay_herriot import FayHerriot
    from bayes_sae.hierarchical._indicators import indicators
    from bayes_sae.hierarchical._logit_normal import LogitNormal
    from bayes_sae.hierarchical._nested_error import NestedError
    from bayes_sae.hierarchical._poisson_log_normal import PoissonLogNormal
    from bayes_sae.hierarchical.saving._load import load
    from bayes_sae.reporting._report import report
    from bayes_sae.results._compare import compare
    from bayes_sae.results._estimates import Estimates
    from bayes_sae.results._fit import Fit
    from bayes_sae.results._pool import combine, pool

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "EstimateWarning",
    "Estimates",
    "FayHerriot",
    "Fit",
    "LogitNormal",
    "NestedError",
    "PoissonLogNormal",
    "SaeWarning",
    "aggregate",
    "benchmark",
    "change",
    "checks",
    "classical",
    "combine",
    "compare",
    "datasets",
    "direct",
    "ensemble",
    "expected_counts",
    "indicators",
    "load",
    "plots",
    "pool",
    "read_table",
    "report",
    "studies",
    "totals",
    "write_table",
]

_HOMES = {
    "Estimates": "results._estimates",
    "FayHerriot": "hierarchical._fay_herriot",
    "Fit": "results._fit",
    "LogitNormal": "hierarchical._logit_normal",
    "NestedError": "hierarchical._nested_error",
    "PoissonLogNormal": "hierarchical._poisson_log_normal",
    "aggregate": "ensemble._aggregate",
    "benchmark": "ensemble._benchmark",
    "change": "ensemble._change",
    "combine": "results._pool",
    "compare": "results._compare",
    "direct": "classical._direct",
    "expected_counts": "classical._expected_counts",
    "indicators": "hierarchical._indicators",
    "load": "hierarchical.saving._load",
    "pool": "results._pool",
    "read_table": "files._read",
    "report": "reporting._report",
    "totals": "ensemble._aggregate",
    "write_table": "files._write",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
