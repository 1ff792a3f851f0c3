"""A result's `info`: a read-only dict of plain values."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np


class Info(dict[str, Any]):
    """Unlike a mapping proxy, it can be pickled and passed to `json.dumps`."""

    @classmethod
    def of(cls, facts: Mapping[str, Any]) -> "Info":
        return cls(_copied(facts))

    def _refuse(self, *args: Any, **options: Any) -> NoReturn:
        raise TypeError("A result's info is read-only. To change a copy, use dict(info).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return type(self), (dict(self),)


def _copied(value: Any) -> Any:
    """A deep copy, with Python's numbers in place of NumPy's."""
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_copied, value))
    return value.item() if isinstance(value, np.number | np.bool_) else value
