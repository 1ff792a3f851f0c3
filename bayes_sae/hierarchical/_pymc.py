"""PyMC and PyTensor under their usual short names, imported when first used, so that an exact fit never loads them."""

from typing import Any

from bayes_sae import _compat


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(_compat.after_pymc(self._module), name)


pm: Any = _Deferred("pymc")
pt: Any = _Deferred("pytensor.tensor")

Tensor = Any
"""A variable of a PyMC graph."""
