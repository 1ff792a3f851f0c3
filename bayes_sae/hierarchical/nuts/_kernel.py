"""A plain Python loop as one node of a PyMC graph, which Numba compiles with the rest."""

import inspect
import zlib
from collections.abc import Callable
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

Gradient = Callable[..., list[Any]]
"""From the output's gradient, the output and the inputs, to the gradients of the leading inputs."""


class Kernel(Op):
    """`loop` takes arrays, and returns one new array of floats with `ndim` dimensions. It may call only NumPy.

    Only the first `varying` inputs may depend on the parameters.
    """

    __props__ = ("name",)

    def __init__(self, loop: Callable[..., Any], ndim: int, varying: int = 0, gradient: Gradient | None = None) -> None:
        self.name, self.loop, self.ndim, self.varying, self.gradient = loop.__name__, loop, ndim, varying, gradient

    def make_node(self, *inputs: Any) -> Apply:
        output = pt.tensor(dtype="float64", shape=(None,) * self.ndim)
        return Apply(self, [pt.as_tensor(value) for value in inputs], [output])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0] = self.loop(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i < self.varying] for i in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        assert self.gradient is not None
        fixed = [DisconnectedType()() for _ in inputs[self.varying :]]
        return [*self.gradient(cotangents[0], outputs[0], *inputs), *fixed]

    L_op = pullback  # Its name in PyTensor 2.


@register_funcify_default_op_cache_key(Kernel)
def _compiled(op: Kernel, **_: Any) -> tuple[Any, int]:
    """The loop's source goes into the key, so that PyTensor's disk cache cannot serve an older version of it."""
    return numba_njit(op.loop), zlib.crc32(inspect.getsource(op.loop).encode())
