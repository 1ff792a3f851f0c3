"""The figures to benchmark to, read as weighted means, with guards against a mix-up of their meaning."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, check_choice, check_number, listing
from bayes_sae.classical._direct_table import flag
from bayes_sae.data._labels import align
from bayes_sae.data._table import as_numbers, refuse
from bayes_sae.ensemble._groups import Groups


@dataclass(frozen=True)
class Targets:
    """Each group's target as the caller gave it, which is `scale` times its weighted mean."""

    labels: pd.Index | None
    given: Array
    scale: Array
    se: Array
    """Of the weighted mean, as are the next two."""
    current: Array
    current_se: Array
    """An upper limit, which holds however the areas are correlated."""

    @property
    def mean(self) -> Array:
        """The weighted mean that each group must have."""
        return self.given / self.scale

    def name(self, group: int) -> str:
        """How a message begins."""
        where = "" if self.labels is None else f" of group {listing(self.labels[[group]])}"
        return f"The target {self.given[group]:.10g}{where}"

    def warn(self) -> list[str]:
        """Warn of targets that the areas contradict, and return what was said."""
        gap = np.abs(self.mean - self.current)
        far = np.flatnonzero((gap > 4 * np.hypot(self.se, self.current_se)) & (gap > np.abs(self.current) / 4))
        if not len(far):
            return []
        others = f" (as are those of {len(far) - 1:,} more groups)" if len(far) > 1 else ""
        note = (
            f"{self.name(far[0])} is far from the {(self.current * self.scale)[far[0]]:.6g} that the areas "
            f"give{others}, by more than their errors explain. Check its units, the weights and kind=."
        )
        return flag([note])


def read_targets(
    target: Any, target_se: Any, kind: str | None, groups: Groups, grouped: bool, estimate: Array, se: Array
) -> Targets:
    """Match the targets to the groups, and refuse a total that was passed as a mean by default."""
    check_choice("kind", kind, ["mean", "total", None])
    labels, weight = groups.labels if grouped else None, groups.sum(groups.weights)
    given = _by_group(target, "target", labels)
    errors = np.zeros(len(given)) if target_se is None else _by_group(target_se, "target_se", labels)
    refuse(errors < 0, groups.labels, "target_se is negative", "Give values of 0 or more.", "groups")
    scale = weight if kind == "total" else np.ones(len(given))
    current, current_se = groups.mean(estimate), groups.mean(np.nan_to_num(se))
    targets = Targets(labels, given, scale, errors / scale, current, current_se)
    if kind is None:
        # Nearer to the total than to the mean, as a ratio, where the two differ enough to tell.
        comparable = (given * current > 0) & (np.abs(np.log(weight)) > np.log(1.5))
        ratio = np.divide(given, current, out=np.ones(len(given)), where=comparable)
        for group in np.flatnonzero(np.abs(np.log(ratio / weight)) < np.abs(np.log(ratio)))[:1]:
            raise DataError(
                f"{targets.name(group)} looks like a total: the areas' weighted mean is {current[group]:.6g} "
                f"and their weighted total {current[group] * weight[group]:.6g}. Say which it is, with "
                'kind="total" or kind="mean".'
            )
    return targets


def _by_group(values: Any, role: str, labels: pd.Index | None) -> Array:
    if labels is not None:
        if not isinstance(values, pd.Series | dict):
            raise DataError(f"With by=, {role} must be a Series indexed by group: {listing(labels)}.")
        return as_numbers(align(values, labels, role).rename(role))
    if isinstance(values, pd.Series | dict):
        raise DataError(f"{role} has values by group, so give by=, a Series of each area's group.")
    return np.array([check_number(role, values)])
