"""The package's errors and warnings, and the phrasing that they share."""

import math
import os
import sys
import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from itertools import islice
from numbers import Real
from typing import Any


class DataError(ValueError):
    """The input cannot give a right answer. The message names the cause and the remedy."""


class SaeWarning(UserWarning):
    """Base of every warning that the package gives."""


class DataWarning(SaeWarning):
    """The input was usable, but something in it was dropped, matched loosely or assumed."""


class EstimateWarning(SaeWarning):
    """A figure is degenerate or unreliable, such as an area variance of 0 or a negative MSE."""


class ConvergenceWarning(SaeWarning):
    """A sampler or an iteration did not settle."""


def warn(message: str, category: type[SaeWarning] = DataWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(values: Collection[Any], most: int = 5) -> str:
    """The first few values, and how many more there are."""
    shown = ", ".join(repr(str(v)) if isinstance(v, str) else str(v) for v in islice(values, most))
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def no_such_column(name: Any, names: Iterable[Any], role: str) -> DataError:
    """The error for a name that the table lacks, with the nearest name that it has."""
    known = {str(other).casefold(): other for other in names}
    close = get_close_matches(str(name).casefold(), known, n=1)
    hint = f"Did you mean {known[close[0]]!r}?" if close else f"The columns are {listing(known.values(), 12)}."
    return DataError(f"There is no column {name!r} for {role}. {hint}")


def check_choice(argument: str, value: Any, allowed: Iterable[Any]) -> None:
    """Refuse an option that is not one of those allowed."""
    options = list(allowed)
    if not isinstance(value, str | None) or value not in options:
        raise DataError(f"{argument}={value!r} is not known. Choose from {', '.join(map(repr, options))}.")


def check_count(argument: str, value: Any, least: int = 1) -> None:
    """Refuse a number of draws, chains or replicates that is not a large enough whole number."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise DataError(f"{argument} must be a whole number of at least {least}, not {value!r}.")


def check_number(argument: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Refuse anything but a finite number in a range."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        shown = type(value).__name__ if getattr(value, "ndim", 0) else repr(value)
        raise DataError(f"{argument} must be a finite number, not {shown}.")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise DataError(f"{argument} must be {allowed}, not {float(value):g}.")
    return float(value)


def check_prob(prob: float) -> None:
    """Refuse an interval probability outside (0, 1)."""
    if not 0 < prob < 1:
        raise DataError(f"prob must lie between 0 and 1, such as 0.95; it is {prob!r}.")
