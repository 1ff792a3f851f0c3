"""A table of direct estimates, one row an area, as the estimators without a formula read it."""

from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, EstimateWarning, warn
from bayes_sae.data._areas import Areas
from bayes_sae.data._codes import warn_of_codes
from bayes_sae.data._labels import Key, read_key, unique_areas
from bayes_sae.data._table import as_frame, numeric, refuse


class DirectTable:
    """The labels and responses of a table. A row with no response is an unsampled area."""

    def __init__(self, data: Any, response: str, area: Key, *, least: int, proportions: bool) -> None:
        self.frame = as_frame(data)
        self.labels = unique_areas(read_key(self.frame, area))
        self.direct = numeric(self.frame, response, "the response").copy()
        self.sampled = ~np.isnan(self.direct)
        self.bounds = (0.0, 1.0) if proportions else (-np.inf, np.inf)
        refuse(
            (self.direct < self.bounds[0]) | (self.direct > self.bounds[1]),
            self.labels,
            f"Column {response!r} must hold proportions, but lies outside [0, 1]",
            "Divide percentages by 100, and counts by their sample size.",
        )
        if (count := self.sampled.sum()) < least:
            raise DataError(f"Column {response!r} has a value in {count} areas; at least {least} are needed.")
        warn_of_codes(self.direct, response)

    def positive(self, name: str, role: str, *, everywhere: bool = False) -> Array:
        """A column that must be above 0 in the sampled areas, or in all. Other areas get NaN."""
        needed = self.sampled | everywhere
        values = np.where(needed, numeric(self.frame, name, role), np.nan)
        remedy = "Give a positive value, or " + ("drop the area." if everywhere else "blank the response.")
        refuse(needed & ~(values > 0), self.labels, f"Column {name!r} is missing, 0 or negative", remedy)
        return values

    def areas(self, direct_se: Array) -> Areas:
        """What a result keeps of the table."""
        se = np.where(self.sampled, direct_se, np.nan)
        return Areas(self.labels, self.direct, se, self.sampled, bounds=self.bounds)

    def binomial_se(self, n: Array) -> Array:
        """The standard error of each proportion, missing where the sample says nothing about it."""
        variance = self.direct * (1 - self.direct) / np.where(n > 1, n - 1, np.nan)
        return np.sqrt(np.where(variance > 0, variance, np.nan))


def flag(notes: list[str]) -> list[str]:
    """Give each note as a warning, and return them for the result to keep."""
    for note in notes:
        warn(note, EstimateWarning)
    return notes
