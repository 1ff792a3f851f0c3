"""Areas gathered into groups, with a weight each."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, check_number, listing, warn
from bayes_sae.data._areas import Areas
from bayes_sae.data._labels import align, align_weights, encode_areas
from bayes_sae.data._table import refuse


@dataclass(frozen=True)
class Groups:
    """The groups' labels, and each area's group and weight."""

    labels: pd.Index
    codes: Array
    weights: Array

    @cached_property
    def shares(self) -> Array:
        """The weights, scaled to add up to 1 in each group."""
        return self.weights / self.sum(self.weights)[self.codes]

    def sum(self, values: Array) -> Array:
        """Each group's plain total."""
        return np.bincount(self.codes, values, len(self.labels))

    def mean(self, values: Array) -> Array:
        """Each group's weighted mean. A value with no weight may be missing."""
        return self.sum(np.where(self.weights > 0, self.shares * values, 0))

    def members(self) -> list[Array]:
        """The positions of each group's areas."""
        return np.split(np.argsort(self.codes, kind="stable"), np.cumsum(np.bincount(self.codes))[:-1])


def read_groups(areas: Areas, by: Any, weights: Any) -> Groups:
    """Match `by` and `weights` to the areas by label. Groups are in the order in which the areas meet them."""
    if isinstance(weights, Real):
        values = np.full(len(areas), check_number("weights", weights, 0))
    else:
        values = _read_weights(weights, areas.labels)
    if by is None:
        codes, labels = np.zeros(len(areas), dtype=int), pd.Index(["all"])
    elif isinstance(by, str):
        codes, labels = _named_groups(areas, by)
    else:
        codes, labels = encode_areas(align(by, areas.labels, "by"))
        refuse(codes < 0, areas.labels, "by is blank", "Give each area a group.")
    groups = Groups(labels, codes, values)
    refuse(groups.sum(values) == 0, labels, "weights are all 0", "Give some area a weight.", "groups")
    return groups


def _named_groups(areas: Areas, name: str) -> tuple[Array, pd.Index]:
    """Those of a column of the areas' key, or of a group in the model's formula."""
    key = list(areas.labels.names) if areas.labels.nlevels > 1 else []
    if name in key:
        return encode_areas(areas.labels.get_level_values(name).to_series())
    if name not in areas.regions:
        known = list(dict.fromkeys([*key, *areas.regions]))
        raise DataError(
            f"by={name!r} is neither a column of the areas' key nor a group such as (1|province) that holds whole "
            f"areas. Give a Series of regions indexed by area{f', or one of {listing(known)}' if known else ''}."
        )
    codes, levels = pd.factorize(areas.regions[name].codes)
    return codes, areas.regions[name].labels[levels]


def _read_weights(weights: Any, areas: pd.Index) -> Array:
    """The areas' weights. Weight on other areas means that a group is incomplete, so that is said."""
    weights = pd.Series(weights) if isinstance(weights, dict) else weights
    if not isinstance(weights, pd.Series) or len(weights) <= len(areas):
        return align_weights(weights, areas, "weights")
    used = align(pd.Series(np.arange(len(weights)), weights.index), areas, "weights").to_numpy()
    spare = weights.iloc[np.delete(np.arange(len(weights)), used)].dropna()
    if len(left_out := spare.index[spare != 0]):
        warn(
            f"weights has areas that the result lacks: {listing(left_out)}. They are left out, so their groups are "
            "incomplete. Predict them too, or drop them from weights and from any target."
        )
    return align_weights(weights.iloc[used].set_axis(areas), areas, "weights")
