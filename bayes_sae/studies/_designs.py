"""Ready-made designs: new data from a fitted model, or repeated samples from a real population."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, check_count, listing
from bayes_sae.data._labels import Key, align_weights, encode, encode_areas, key_name, read_key
from bayes_sae.data._table import as_frame, numeric, refuse
from bayes_sae.results._result import require_areas, require_result
from bayes_sae.studies._replicate import Design

SampleSize: TypeAlias = int | float | pd.Series | Mapping[Any, int]


def from_fit(model: Any, fit: Any) -> Design:
    """New surveys like the model's own, drawn at the parameters that `fit` estimated.

    Covariates, sample sizes and sampling variances stay as they are; area effects and responses are drawn
    afresh. Each estimator receives the same model on the new data, as in `lambda model: model.eblup()`.
    """
    if not hasattr(model, "_simulate"):
        raise DataError(f"model must be one of the package's models, such as a FayHerriot, not {type(model).__name__}.")
    require_result(fit, "fit")
    require_areas(fit._areas)
    ours, theirs = [*model._problem.basis.terms, *model._problem.priors.scales], fit.parameters().index
    if set(ours) != set(theirs):
        raise DataError(
            f"fit has the parameters {listing(theirs, 12)}, but the model has {listing(ours, 12)}. "
            "Pass a result of this model's own fit() or eblup()."
        )
    return partial(model._simulate, fit)


def simple_random(population: Any, response: str, *, area: Key, n: int | float) -> Design:
    """Simple random samples, without replacement, from a table with one row a unit.

    `n` is a number of units, or a fraction between 0 and 1. The truth is each area's mean of `response`. A
    sample has the population's columns, its `weight`, and `fpc`, the number of units it was drawn from.

    >>> from bayes_sae import datasets
    >>> design = simple_random(datasets.load("schools"), "api00", area="county", n=200)
    >>> sample, truth = design(np.random.default_rng(1))
    >>> len(sample), len(truth), round(sample["weight"].sum())
    (200, 57, 6194)
    """
    return _Sampler.of(population, response, area, None, n)


def stratified(population: Any, response: str, *, area: Key, strata: str, n: SampleSize) -> Design:
    """`simple_random` within each stratum. `n` may also be a dict or Series of counts by stratum."""
    return _Sampler.of(population, response, area, strata, n)


def pps(population: Any, response: str, *, area: Key, size: str, n: SampleSize, strata: str | None = None) -> Design:
    """Samples without replacement, with probability proportional to the column `size`.

    Selection is systematic from a list in random order, and a unit too large for that is always taken.
    The rest is as in `stratified`.
    """
    frame = as_frame(population, "population")
    measure = numeric(frame, size, "size")
    problem = f"Column {size!r} is missing, 0 or negative"
    refuse(~(measure > 0), frame.index, problem, "Every unit needs a chance of selection.", "rows")
    return _Sampler.of(frame, response, area, strata, n, measure)


def informative(
    population: Any,
    response: str,
    *,
    area: Key,
    n: SampleSize,
    strength: float = 1.0,
    on: str | None = None,
    strata: str | None = None,
) -> Design:
    """Samples whose selection depends on the response, so that an estimator without weights is biased.

    This is `pps` with the size 1 / (1 + exp(-strength z)), where z is the unit's distance from its area's
    mean in pooled standard deviations. `on` names another column to select on, such as a residual.
    """
    if not isinstance(strength, int | float | np.number) or not abs(strength) <= 10:
        raise DataError(f"strength must be a number from -10 to 10, such as 1; it is {strength!r}.")
    frame = as_frame(population, "population")
    name = response if on is None else on
    values, (codes, _) = _complete(frame, name, "selection"), _codes(frame, area, "area")
    distance = values - (np.bincount(codes, values) / np.bincount(codes))[codes]
    if not distance.std() > 1e-14 * np.abs(values).max():
        raise DataError(f"Column {name!r} does not vary within areas, so selection cannot depend on it.")
    return _Sampler.of(frame, response, area, strata, n, expit(strength * distance / distance.std()))


def two_stage(
    population: Any, response: str, *, area: Key, clusters: int, n: SampleSize, cluster: str | None = None
) -> Design:
    """A simple random sample of `clusters` clusters, then of `n` units within each.

    The clusters are the areas, unless `cluster` names another column. `fpc` is the cluster's size. The truth
    covers every area, sampled or not. The rest is as in `stratified`.
    """
    check_count("clusters", clusters)
    return _Sampler.of(population, response, area, area if cluster is None else cluster, n, taken=clusters)


@dataclass(frozen=True, repr=False, eq=False)
class _Sampler:
    """Takes some or all of the groups, strata or clusters, and a fixed number of units from each."""

    frame: pd.DataFrame
    truth: pd.Series
    members: list[Array]
    counts: Array
    chance: Array
    """Each unit's probability of selection, given its group's."""
    taken: int

    @classmethod
    def of(
        cls,
        population: Any,
        response: str,
        area: Key,
        group: Key | None,
        n: SampleSize,
        measure: Array | None = None,
        taken: int | None = None,
    ) -> Self:
        frame = as_frame(population, "population")
        if clash := [name for name in ("weight", "fpc") if name in frame]:
            raise DataError(f"Samples are given a column {clash[0]!r}. Rename the population's own.")
        values, (codes, areas) = _complete(frame, response, "response"), _codes(frame, area, "area")
        truth = pd.Series(np.bincount(codes, values) / np.bincount(codes), areas, name=response)
        role = "strata" if taken is None else "clusters"
        codes, groups = (0 * codes, pd.Index(["all"])) if group is None else _codes(frame, group, role)
        sizes = np.bincount(codes)
        counts = _counts(n, sizes, groups)
        if group is None and counts[0] > sizes[0]:
            raise DataError(f"n is {counts[0]:,}, but the population has {sizes[0]:,} units.")
        remedy = "Give a smaller n, a fraction, or a count for each."
        refuse(counts > sizes, groups, "The sample is larger than the population", remedy, role)
        if taken is not None and taken > len(groups):
            raise DataError(f"clusters is {taken:,}, but column {group!r} has only {len(groups):,}.")
        members = np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1])
        chance = (counts / sizes)[codes]
        if measure is not None:
            for rows, count in zip(members, counts, strict=True):
                chance[rows] = _inclusion(measure[rows], count)
        taken = taken or len(groups)
        frame = frame.reset_index(drop=True).assign(weight=len(groups) / taken / chance, fpc=sizes[codes])
        return cls(frame, truth, members, counts, chance, taken)

    def __call__(self, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.Series]:
        chosen = []
        for group in rng.choice(len(self.members), self.taken, replace=False):
            rows = rng.permutation(self.members[group])
            points = rng.random() + np.arange(self.counts[group])
            chosen.append(rows[np.searchsorted(np.cumsum(self.chance[rows])[:-1], points, side="right")])
        return self.frame.take(np.sort(np.concatenate(chosen))), self.truth.copy()


def _complete(frame: pd.DataFrame, name: str, role: str) -> Array:
    values = numeric(frame, name, role)
    remedy = "The truth must be known for every unit: fill it in or drop the row."
    refuse(np.isnan(values), frame.index, f"Column {name!r} is missing", remedy, "rows")
    return values


def _codes(frame: pd.DataFrame, name: Key, role: str) -> tuple[Array, pd.Index]:
    codes, labels = (encode_areas if role == "area" else encode)(read_key(frame, name, role))
    refuse(codes < 0, frame.index, f"Column {key_name(name)!r} is missing", "Fill it in or drop the row.", "rows")
    return codes, labels


def _counts(n: SampleSize, sizes: Array, groups: pd.Index) -> Array:
    """How many units to take from each group. A fraction is rounded, but never to 0."""
    if isinstance(n, pd.Series | Mapping):
        counts = align_weights(n if isinstance(n, pd.Series) else dict(n), groups, "n")
        refuse((counts < 1) | (counts % 1 > 0), groups, "n is 0 or not whole", "Give counts.", "groups")
        return counts.astype(int)
    if isinstance(n, float) and 0 < n < 1:
        return np.maximum(np.rint(n * sizes), 1).astype(int)
    check_count("n, unless it is a fraction between 0 and 1,", n)
    return np.full(len(sizes), n)


def _inclusion(measure: Array, count: int) -> Array:
    """Probabilities that add up to `count`, in proportion to the measure except where that would pass 1."""
    chance, free = np.ones(len(measure)), np.ones(len(measure), dtype=bool)
    while free.any():
        chance[free] = (count - (~free).sum()) * measure[free] / measure[free].sum()
        if not (chance > 1).any():
            break
        free &= chance < 1
        chance[~free] = 1
    return chance
