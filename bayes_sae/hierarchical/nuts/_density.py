"""A model's log density and its gradient, compiled once for each kind of model.

PyMC builds a log density with the data inside it. Here the data become arguments, so the compiled function serves
every later model of the same structure, whatever its size, and PyTensor's disk cache serves later processes.
"""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba.core.errors import NumbaPerformanceWarning
from pymc.logprob.utils import local_remove_check_parameter
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph import graph_replace, rewrite_graph
from pytensor.graph.rewriting.basic import in2out, node_rewriter

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, SaeWarning, warn

Start = Mapping[str, tuple[Array | float, Array | float]]
"""For each free variable, a centre and a spread for the chains' first points, on its unbounded axis."""

Function = Callable[..., Any]


@dataclass(frozen=True)
class _Code:
    """Two functions of `(point, ends, *data)`."""

    compiled: Function
    """Gives the log density, its gradient and the deterministics."""
    interpreted: Function
    """Gives the log density and the deterministics slowly, by a route that has no compiler and no cache."""


_known: dict[str, _Code] = {}


class Density:
    """That of a model whose numbers are all `pm.Data`. A point lays its free variables end to end."""

    def __init__(self, model: pm.Model, start: Start, say: Callable[[str], None]) -> None:
        self.names = [variable.name for variable in model.free_RVs]
        self.derived = [variable.name for variable in model.deterministics]
        regions = [start[name] for name in self.names]
        self.centre = np.concatenate([np.ravel(centre) for centre, _ in regions])
        self.spread = np.concatenate([np.broadcast_to(spread, np.size(centre)) for centre, spread in regions])
        self.ends = np.cumsum([0, *(np.size(centre) for centre, _ in regions)])
        self.data = [self.ends, *(np.array(variable.get_value(), order="C") for variable in model.data_vars)]
        self.function = self._checked_code(model, say).compiled
        if not np.isfinite(self(self.centre)[0]):
            raise DataError(
                "The model has no density at its starting point. Check that the priors suit the data's units."
            )

    def __call__(self, point: Array) -> Any:
        return self.function(point, *self.data)

    def first_point(self, chain: int) -> Array:
        return self.centre + self.spread * np.random.default_rng(chain).uniform(-1, 1, len(self.centre))

    def _checked_code(self, model: pm.Model, say: Callable[[str], None]) -> _Code:
        """A damaged cache can hand one model another's code, and nothing else would show it."""
        structure = _structure(model)
        if structure not in _known:
            say("Compiling this kind of model: 10 to 30 s the first time on a machine, and a second after that.")
            _known[structure] = self._compile(model)
        if self._is_sound(_known[structure]):
            return _known[structure]
        del _known[structure]
        warn(
            "PyTensor's cache held code that is not this model's, so the model is being compiled afresh, and this fit "
            f"is not affected. To spare later fits the wait, delete {pytensor.config.base_compiledir}/numba.",
            SaeWarning,
        )
        with pytensor.config.change_flags(numba__cache=False):
            code = self._compile(model)
        if not self._is_sound(code):
            raise RuntimeError("The compiled density is not the model's. Upgrade PyTensor and Numba.")
        _known[structure] = code
        return code

    def _is_sound(self, code: _Code) -> bool:
        point = self.first_point(0)
        try:
            value, _, *derived = code.compiled(point, *self.data)
        except (ArithmeticError, AssertionError, LookupError, TypeError, ValueError):
            return False
        with np.errstate(all="ignore"):
            expected = code.interpreted(point, *self.data)
        found = [value, *derived]
        return len(found) == len(expected) and all(
            np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-9, atol=1e-4, equal_nan=True)
            for a, b in zip(found, expected, strict=True)
        )

    def _compile(self, model: pm.Model) -> _Code:
        # Fast maths lets freshly compiled code round differently from cached code, and one seed give two answers.
        with warnings.catch_warnings(), pytensor.config.change_flags(numba__fastmath=False):
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # Numba uses SciPy's.
            warnings.simplefilter("ignore", NumbaPerformanceWarning)  # It cannot tell that the arrays are contiguous.
            code = _functions(model)
            code.compiled(self.centre, *self.data)  # Numba compiles at the first call.
        return code


def _structure(model: pm.Model) -> str:
    graph = pytensor.dprint([*model.basic_RVs, *model.potentials, *model.deterministics], print_type=True, file="str")
    return re.sub(r"0x[0-9A-Fa-f]+", "", graph) + str([variable.name for variable in model.data_vars])


@node_rewriter([pt.add])
def _add_in_pairs(_: Any, node: Any) -> Any:
    """PyTensor's interpreter refuses a sum of over 32 terms, which a model with several groups has."""
    return [reduce(pt.add, node.inputs)] if len(node.inputs) > 16 else None


def _functions(model: pm.Model) -> _Code:
    point, ends = pt.dvector("point"), pt.lvector("ends")
    pieces = {
        value: point[ends[i]] if value.ndim == 0 else point[ends[i] : ends[i + 1]]
        for i, value in enumerate(model.value_vars)
    }
    inputs = {variable: variable.type(variable.name) for variable in model.data_vars}
    outputs = [model.logp(), *model.replace_rvs_by_values(model.deterministics)]
    logp, *derived = graph_replace(outputs, pieces | inputs, strict=False)
    # The constructors have checked the data, and the axes keep each parameter within its range.
    logp = rewrite_pregrad(rewrite_graph(logp, include=(), custom_rewrite=in2out(local_remove_check_parameter)))
    arguments = [point, ends, *inputs.values()]
    outputs = [logp, pytensor.grad(logp, point), *derived]
    compiled = pytensor.function(arguments, outputs, mode="NUMBA", on_unused_input="ignore")
    plain = rewrite_graph(logp, include=(), custom_rewrite=in2out(_add_in_pairs))
    interpreted = pytensor.function(arguments, [plain, *derived], mode=Mode("py", None), on_unused_input="ignore")
    return _Code(compiled.vm.jit_fn, interpreted)
