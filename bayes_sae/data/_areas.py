"""What every result knows about its areas, whatever the method."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array


@dataclass(frozen=True)
class Regions:
    """The levels of a group in which the areas are nested, and each area's position among them."""

    labels: pd.Index
    codes: Array


@dataclass(frozen=True)
class Areas:
    """Labels and direct estimates on the original scale, and the range in which a true value must lie."""

    labels: pd.Index
    direct: Array
    direct_se: Array
    sampled: Array
    size: Array | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    rescaled: str | None = None
    """The response, if the formula made it a logarithm or the like. Such values have no total and no cv."""
    time: str | None = None
    """The name of the labels' last level, if that is a period."""
    regions: dict[str, Regions] = field(default_factory=dict)
    """By the name of a formula's group, such as `(1|province)`."""
    records: Array | None = None
    """The sample sizes, where they are known."""
    clusters: Array | None = None
    """How many each `direct_se` rests on, in a model that has them."""

    @classmethod
    def unobserved(cls, labels: pd.Index, bounds: tuple[float, float] = (-np.inf, np.inf)) -> Self:
        """Areas of which only the labels are known."""
        missing = np.full(len(labels), np.nan)
        return cls(labels, missing, missing, np.zeros(len(labels), dtype=bool), bounds=bounds)

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, rows: Array | slice) -> Self:
        """Some of the areas, by position."""
        return replace(
            self,
            labels=self.labels[rows],
            direct=self.direct[rows],
            direct_se=self.direct_se[rows],
            sampled=self.sampled[rows],
            size=None if self.size is None else self.size[rows],
            records=None if self.records is None else self.records[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
            regions={name: Regions(known.labels, known.codes[rows]) for name, known in self.regions.items()},
        )

    def table(self, estimate: Array, se: Array, lower: Array, upper: Array) -> pd.DataFrame:
        """The summary that every result returns."""
        has_cv = (estimate != 0) & (self.rescaled is None)
        columns = {
            "estimate": estimate,
            "se": se,
            "lower": lower,
            "upper": upper,
            "cv": se / np.where(has_cv, np.abs(estimate), np.nan),
            "direct": self.direct,
            "direct_se": self.direct_se,
            "sampled": self.sampled,
        }
        return pd.DataFrame(columns, index=self.labels.copy())
