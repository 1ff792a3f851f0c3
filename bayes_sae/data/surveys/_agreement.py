"""Whether a covariate means in the population what it means in the sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import listing, warn
from bayes_sae.data.formulas._design import Design
from bayes_sae.data.surveys._population_table import PopulationTable
from bayes_sae.data.surveys._sample import Sample


def check_agreement(
    table: PopulationTable, sample: Sample, records: pd.DataFrame, place: Array, varying: set[str]
) -> None:
    """`records` has the covariates of `sample`, and `place` finds its areas among the population's."""
    design, known = sample.design, table.population
    area = place[sample.codes]
    shared = np.flatnonzero(area < len(known.labels))
    rows = shared[:: 1 + len(shared) // 100_000]
    ours = design.read(records.iloc[rows], known.labels[area[rows]], "data")
    weights = np.ones(len(rows)) if sample.weights is None else sample.weights[rows]
    shares = known.shares * np.bincount(area[rows], weights, len(known.labels))[known.codes]
    theirs = shares > 0
    for name, values in table.covariates.items():
        if name in design.ranges and _warn_if_out_of_range(values, *design.ranges[name]):
            continue
        Pair(
            name=name,
            sample=Covariate(_numbered(ours[name], design), area[rows], weights),
            population=Covariate(_numbered(values, design)[theirs], known.codes[theirs], shares[theirs]),
            labels=known.labels,
            levels=design.levels.get(name),
            varies=name in varying,
            is_means=known.is_means,
            is_weighted=sample.weights is not None,
        ).check()


def _warn_if_out_of_range(values: pd.Series, least: float, most: float) -> bool:
    """Warn of a covariate that is in other units than the sample's, or is a total where a mean is due."""
    is_outside = len(values) > 2 and ((values < least) | (values > most)).mean() > 0.8
    if is_outside:
        warn(
            f"Column {values.name!r} runs from {values.min():.4g} to {values.max():.4g} in population, but from "
            f"{least:.4g} to {most:.4g} in the sample. Check that it is in the same units, and is not a total."
        )
    return bool(is_outside)


def _numbered(values: pd.Series, design: Design) -> Array:
    if values.dtype == "category":
        return np.asarray(values.cat.codes)
    return design.levels[values.name].get_indexer(values) if values.name in design.levels else values.to_numpy()


@dataclass(frozen=True)
class Covariate:
    """A column of one table: each row's value, its area's position among the population's, and its weight."""

    values: Array
    """Numbers, or a factor's positions among the sample's levels."""
    area: Array
    weights: Array

    def mean(self) -> float:
        return float(np.average(self.values, weights=self.weights))

    def share(self, rows: Array) -> float:
        return float(self.weights[rows].sum() / self.weights.sum())


@dataclass(frozen=True)
class Pair:
    """One covariate in both tables, over the areas that both have. An area weighs the same in each."""

    name: str
    sample: Covariate
    population: Covariate
    labels: pd.Index
    levels: pd.Index | None
    """A factor's levels, or None for numbers."""
    varies: bool
    """Whether it varies within the sample's areas."""
    is_means: bool
    is_weighted: bool

    def check(self) -> None:
        """Warn of the first disagreement, if there is one."""
        problem = self._other_area_values() or self._other_codes()
        if self.levels is None:
            problem = problem or self._swapped_codes() or self._other_units()
        if problem:
            warn(f"Column {self.name!r} {problem}. Give it the same codes and units in both tables.")

    def _shown(self, values: Array) -> str:
        if self.levels is not None:
            return listing(self.levels[values])
        return listing([int(value) if value % 1 == 0 else float(f"{value:.4g}") for value in values])

    def _other_area_values(self) -> str | None:
        """A covariate of areas is in both tables, so they can be compared area by area."""
        if self.varies:
            return None
        ours, theirs = np.full((2, len(self.labels)), np.nan)
        ours[self.sample.area], theirs[self.population.area] = self.sample.values, self.population.values
        repeated = np.bincount(self.sample.area, minlength=len(self.labels)) > 1
        if len(self.sample.area) - np.isfinite(ours).sum() < 10:  # It could be constant by chance.
            return None
        if (self.population.values != theirs[self.population.area]).any():
            return None
        tolerance = 0 if self.levels is not None else np.nanstd(ours) / 2
        differs = repeated & (np.abs(ours - theirs) > tolerance + 1e-9 * np.abs(ours))
        if not differs.any():
            return None
        first = [values[differs][:1].astype(self.sample.values.dtype) for values in (ours, theirs)]
        return (
            f"differs between the sample and population in areas {listing(self.labels[differs])}: the first has "
            f"{self._shown(first[0])} in the sample, and {self._shown(first[1])} in population"
        )

    def _other_codes(self) -> str | None:
        """The sample is drawn from the population, so its common codes must all be there."""
        sample, population = self.sample, self.population
        if (self.is_means and self.varies) or (population.values % 1 != 0).any():
            return None
        ours, theirs = np.unique(sample.values), np.unique(pd.unique(population.values))
        if self.levels is None and (len(ours) > 12 or (ours % 1 != 0).any()):
            return None
        lacking, extra = ~np.isin(sample.values, theirs), ~np.isin(population.values, ours)
        if lacking.sum() < 3 or max(lacking.mean(), population.share(extra)) < 0.1:
            return None
        return f"has the values {self._shown(ours)} in the sample, but {self._shown(theirs)} in population"

    def _swapped_codes(self) -> str | None:
        low, high = self.sample.values.min(), self.sample.values.max()
        if len(self.sample.values) < 50 or low == high or not np.isin(self.sample.values, (low, high)).all():
            return None
        ours, theirs = ((side.mean() - low) / (high - low) for side in (self.sample, self.population))
        if abs(ours - theirs) < 0.4 or abs(ours + theirs - 1) > 0.1:
            return None
        return f"is {high:g} for {ours:.0%} of the sample, but for {theirs:.0%} of population, as if reversed"

    def _other_units(self) -> str | None:
        ours, theirs = self.sample.values, self.population.values
        if np.count_nonzero(ours) < 20:
            return None
        beyond = not self.is_means and np.mean((ours < theirs.min()) | (ours > theirs.max())) > 0.5
        if not beyond and not self._means_differ_manyfold():
            return None
        return f"averages {self.sample.mean():.4g} in the sample, but {self.population.mean():.4g} in population"

    def _means_differ_manyfold(self) -> bool:
        ours, theirs = self.sample.values, self.population.values
        if min(ours.min(), theirs.min()) < 0:
            return False
        # A sample that favours large units has a large mean, unless it is weighted; but it has no unit larger than all.
        could_favour_large = not self.is_weighted and (self.is_means or ours.max() < 2 * theirs.max())
        ratio = self.population.mean() / self.sample.mean()
        return not (1 / 50 if could_favour_large else 1 / 6) < ratio < 6
