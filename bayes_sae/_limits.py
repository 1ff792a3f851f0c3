"""The stated size limits, and a check that an array will fit before it is allocated."""

from contextlib import suppress
from pathlib import Path

import psutil

from bayes_sae._errors import DataError, check_count

MAX_AREAS = 500_000
MAX_RECORDS = 50_000_000
MAX_COLUMNS = 1_000


def check_areas(count: int, column: str) -> None:
    """Refuse more areas than the limit."""
    if count > MAX_AREAS:
        raise DataError(
            f"Column {column!r} has {count:,} different areas; the limit is {MAX_AREAS:,}. If it identifies "
            "records, name the column of area codes instead; otherwise fit one region at a time."
        )


def check_records(count: int) -> None:
    """Refuse more rows than the limit."""
    if count > MAX_RECORDS:
        raise DataError(
            f"The table has {count:,} rows; the limit is {MAX_RECORDS:,}. Fit one region at a time, or "
            "give a population as cells with their counts."
        )


def check_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse to hold more floating-point numbers than there is memory for."""
    needed = 8 * numbers
    if needed > 1e8 and needed > (free := _free_bytes()):
        raise DataError(f"{what} would need {needed / 1e9:,.1f} GB, and {free / 1e9:.1f} GB is free. {remedy}")


def usable_cores(given: int | None) -> int:
    """The caller's `cores`, or all that this process may use."""
    from joblib import cpu_count

    cores = cpu_count() if given is None else given
    check_count("cores", cores)
    return cores


def _free_bytes() -> int:
    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # A container's allowance can be far below its host's memory.
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free
