"""A compiled log density in the form that nutpie samples, with no Python between the two.

Chains that call through Python wait on each other for the interpreter. Here nutpie is given a C function that reads the
data's addresses from a table and jumps to the compiled code, so nothing is compiled again for new data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from nutpie import _lib
from nutpie.compiled_pyfunc import PyFuncModel, from_pyfunc

from bayes_sae._arrays import Array

_DOUBLES, _TABLE = types.CPointer(types.float64), types.CPointer(types.intp)
_ACCEPTED, _REJECTED = 0, 1  # nutpie counts a rejected point as a divergence, and goes on.


def target(function: Any, data: list[Array], size: int, first_point: Callable[[int], Array]) -> Any:
    """What `nutpie.sample` takes, from a Numba function of `(point, *data)` that has been called once.

    The function returns the log density and its gradient first. The trace has one variable, `point`, in single
    precision, which halves its memory.
    """

    def density(point: Array) -> tuple[float, Array]:
        value, gradient = function(point, *data)[:2]
        return float(value), gradient

    through_python = from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda point: {"point": point.astype(np.float32)},
        [np.dtype(np.float32)],
        [(size,)],
        ["point"],
        make_initial_point_fn=first_point,
    )
    table = np.array([number for array in data for number in (array.ctypes.data, *array.shape)], dtype=np.intp)
    callback = _callback(function, tuple(numba.typeof(array) for array in (np.zeros(size), *data)))
    return _Target(**vars(through_python), callback=callback, table=table, data=data)


@dataclass(frozen=True, kw_only=True)
class _Target(PyFuncModel):
    callback: Any
    table: Array
    data: list[Array]
    """Held so that the addresses in `table` stay valid."""

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *rest: Any) -> Any:
        """nutpie does not publish its C interface. If a release changes it, the same draws come through Python."""
        try:
            density = _lib.LogpFunc(self.callback.address, self.table.ctypes.data, self)
            keep = _lib.ExpandFunc(self.n_dim, self.n_dim, _copier().address, 0, self)
            layout = self._variables, self.n_dim, self._dim_sizes, self.coords
            model = _lib.PyMcModel(density, keep, *layout, self._make_initial_points, None)
            return _lib.PySampler.from_pymc(settings, cores, model, *rest)
        except (AttributeError, TypeError):
            return super()._make_sampler(settings, init_mean, 1, *rest)


@cache
def _copier() -> Any:
    def copy(size: int, _: int, point: Any, kept: Any, __: Any) -> int:
        for i in range(size):
            kept[i] = point[i]
        return _ACCEPTED

    return numba.cfunc(types.intc(types.intp, types.intp, _DOUBLES, _DOUBLES, types.voidptr))(copy)


@cache
def _callback(function: Any, kinds: tuple[Any, ...]) -> Any:
    evaluate = _evaluator(function, kinds)

    def density(size: int, point: Any, gradient: Any, value: Any, table: Any) -> int:
        failed, outputs = evaluate(size, point, table)
        if failed:
            return _REJECTED
        value[0], slopes = outputs[0][()], outputs[1]
        finite = abs(value[0]) < np.inf
        for i in range(size):
            gradient[i] = slopes[i]
            finite &= abs(slopes[i]) < np.inf
        return _ACCEPTED if finite else _REJECTED

    return numba.cfunc(types.intc(types.intp, _DOUBLES, _DOUBLES, _DOUBLES, _TABLE))(density)


def _evaluator(function: Any, kinds: tuple[Any, ...]) -> Any:
    """A Numba intrinsic that calls `function` by its address, and returns whether it raised, and its outputs.

    To call it by name would copy its code into the caller, and optimise it all again in every process.
    """
    # PyTensor's cached functions take `*args`. Numba passes such a tuple as it would pass its members.
    compiled = function.overloads.get(kinds) or function.overloads[(types.Tuple(kinds),)]
    returned = compiled.signature.return_type
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size, point, table = arguments
        places = count()

        def entry() -> Any:
            return builder.load(builder.gep(table, [context.get_constant(types.intp, next(places))]))

        arrays = [_view(context, builder, kinds[0], builder.ptrtoint(point, size.type), [size])]
        arrays += [_view(context, builder, kind, entry(), [entry() for _ in range(kind.ndim)]) for kind in kinds[1:]]
        pointer = context.call_conv.get_function_type(returned, kinds).as_pointer()
        callee = builder.inttoptr(context.get_constant(types.uintp, address), pointer)
        status, outputs = context.call_conv.call_function(builder, callee, returned, kinds, arrays)
        return context.make_tuple(builder, signature.return_type, [status.is_error, outputs])

    def evaluate(_: Any, size: Any, point: Any, table: Any) -> Any:
        return types.Tuple([types.boolean, returned])(size, point, table), emit

    return intrinsic(evaluate)


def _view(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    """A C-ordered array at an address. It has no owner, so threads do not contend for a reference count."""
    array = context.make_array(kind)(context, builder)
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, builder.inttoptr(address, array.data.type), shape, strides[1:], strides[-1], meminfo=None)
    return array._getvalue()
