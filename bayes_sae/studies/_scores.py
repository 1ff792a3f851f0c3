"""Scores from the replicates' sums, with Monte Carlo errors.

Areas of one data set share their estimated parameters, so only whole replicates are independent. Every score
is a smooth function of totals over replicates, and its error comes from each replicate's influence on it.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_sae._arrays import Array
from bayes_sae.results._coordinates import coordinates
from bayes_sae.studies._replicate import SUMS, Outcome


class Figure(NamedTuple):
    """A score, each replicate's first-order share of its error, and how many replicates had a say."""

    value: Array
    influence: Array
    replicates: Array

    def root(self) -> "Figure":
        """The square root."""
        value = np.sqrt(self.value)
        return Figure(value, self.influence / np.where(value > 0, 2 * value, 1), self.replicates)

    def over(self, other: "Figure") -> "Figure":
        """The quotient."""
        below = np.where(other.value > 0, other.value, np.nan)
        value = self.value / below
        return Figure(value, (self.influence - value * other.influence) / below, self.replicates)

    def mcse(self) -> Array:
        """The Monte Carlo standard error."""
        correction = self.replicates / np.where(self.replicates > 1, self.replicates - 1, np.nan)
        return np.sqrt(correction * (self.influence**2).sum(axis=0))


def score(outcomes: list[Outcome], names: list[str], dimension: str | None) -> xr.Dataset:
    """The Dataset that `run` returns."""
    groups = outcomes[0].groups.append([outcome.groups for outcome in outcomes[1:]]).unique()
    stacked = np.zeros((len(outcomes), len(names), len(groups), len(SUMS)))
    for layer, outcome in zip(stacked, outcomes, strict=True):
        layer[:, groups.get_indexer(outcome.groups)] = outcome.sums
    variables: dict[str, tuple] = {}
    for name, figure in _figures(dict(zip(SUMS, np.moveaxis(stacked, -1, 0), strict=True))).items():
        for key, values in {name: figure.value, f"{name}_mcse": figure.mcse()}.items():
            variables[key] = (("estimator", dimension), values) if dimension else ("estimator", values[:, 0])
    for name in ("failures", "warned", "diverged"):
        happened = np.array([list(map(bool, getattr(outcome, name))) for outcome in outcomes])
        variables[name] = ("estimator", happened.sum(axis=0))
        variables[f"{name}_mcse"] = ("estimator", happened.std(axis=0, ddof=1) * np.sqrt(len(outcomes)))
    first = [next((o.failures[i] for o in outcomes if o.failures[i]), "") for i in range(len(names))]
    coords = {"estimator": names, "first_failure": ("estimator", first)}
    scores = xr.Dataset(variables, coords)
    return scores.assign_coords(coordinates(groups, dimension)) if dimension else scores


def _figures(sums: dict[str, Array]) -> dict[str, Figure]:
    estimates, intervals, ranges = sums["estimates"], sums["intervals"], sums["ranges"]
    return {
        "bias": _ratio(sums["error"], estimates),
        "rmse": _ratio(sums["squares"], estimates).root(),
        "relative_mse": _ratio(sums["paired_squares"], sums["baseline_squares"]),
        # An estimator that never gives an interval has no coverage, rather than a coverage of 0.
        "coverage": _ratio(sums["covered"], estimates * np.any(intervals, axis=(0, 2)).reshape(-1, 1)),
        "width": _ratio(sums["width"], intervals),
        "range_bias": _ratio(sums["range_error"], sums["true_range"]),
        "range_rmse": _ratio(sums["range_error"] ** 2, ranges).root().over(_ratio(sums["true_range"], ranges)),
        "no_estimate": _ratio(sums["areas"] - estimates, sums["areas"]),
        "no_interval": _ratio(estimates - intervals, estimates),
    }


def _ratio(above: Array, below: Array) -> Figure:
    """The ratio of two totals over replicates; missing where the second is 0."""
    total = below.sum(axis=0)
    total = np.where(total > 0, total, np.nan)
    value = above.sum(axis=0) / total
    with np.errstate(invalid="ignore"):  # An unbounded interval has an infinite width.
        return Figure(value, (above - value * below) / total, ((above != 0) | (below > 0)).sum(axis=0))
