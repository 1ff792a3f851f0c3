"""A posterior's draws, read in pieces of bounded size."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayes_sae._arrays import Array, blocks
from bayes_sae._errors import DataError
from bayes_sae.data._areas import Areas
from bayes_sae.results._fit import require_fit
from bayes_sae.results._periods import require_one_period
from bayes_sae.results._result import Result, require_areas


def require_draws(fit: Any, purpose: str, least: int = 1) -> None:
    """Refuse anything but a posterior over enough areas."""
    require_fit(fit, purpose)
    require_areas(fit._areas)
    if len(fit._areas) < least:
        raise DataError(f"{purpose} compares areas, but this posterior has only one.")


def require_bounds(result: Result, purpose: str) -> None:
    """Refuse to move totals whose limits differ by area, since a result holds only one pair of bounds."""
    if result._info.get("totals") and any(0 < abs(bound) < np.inf for bound in result._areas.bounds):
        raise DataError(
            f"{purpose} could push a count above its area's size. Apply it to the proportions, and call "
            "totals() afterwards."
        )


def require_within_periods(areas: Areas, group: Array, purpose: str) -> None:
    """Refuse a group that holds several periods, and so would count an area more than once."""
    if areas.time is None:
        return
    period = areas.labels.get_level_values(-1).factorize()[0]
    if (period != period[np.unique(group, return_index=True)[1]][group]).any():
        require_one_period(areas, purpose, f", or keep each group within one, as with by={areas.time!r}")


def by_sample(values: Array) -> Iterator[tuple[slice, Array]]:
    """Runs of the samples in an array of areas by samples, each as a fresh array of samples by areas."""
    for samples in blocks(values.shape[1], len(values)):
        yield samples, values[:, samples].T.copy()


def varies(block: Array) -> Array:
    """Whether each row of draws differs by more than rounding. A fully enumerated area does not."""
    return np.ptp(block, axis=1) > 8 * np.spacing(np.abs(block[:, 0]))
