"""What the readers of other programs' files share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from bayes_sae._errors import DataError, listing
from bayes_sae.files._options import Options, alike


def optional(module: str, purpose: str) -> ModuleType:
    """An optional package, or the command that installs it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.replace("_", "-")
        raise DataError(f"{purpose} needs {package}. Install it with: pip install {package}") from None


@contextmanager
def foreign(kind: str) -> Iterator[None]:
    """Each reader has errors of its own for a damaged file, and warnings about styles and attributes."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl|rdata")
            yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"It is damaged, locked by a password, or not {kind} ({error}).") from error


def named_table(options: Options, names: list[str]) -> str:
    """The table that `sheet` asks for."""
    found = alike(str(options.sheet), names)
    if len(found) == 1:
        return found[0]
    if str(options.sheet).isdigit() and 1 <= int(str(options.sheet)) <= len(names):
        return names[int(str(options.sheet)) - 1]
    raise DataError(f"sheet={options.sheet!r} is not there. Choose from {listing(names, 20)}, or count from 1.")


def only_table(names: list[str]) -> str:
    """The table of a file that must hold just one."""
    if len(names) > 1:
        raise DataError(f"It holds several tables: {listing(names, 20)}. Choose one with sheet=.")
    return names[0]
