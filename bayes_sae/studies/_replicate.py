"""One replicate of a study, reduced to the few sums that the scores need."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, group_sums
from bayes_sae._errors import DataError, SaeWarning, listing
from bayes_sae.data._labels import align, match, unmatched
from bayes_sae.results._result import Result

Design = Callable[[np.random.Generator], tuple[Any, pd.Series]]

SUMS = (
    *("areas", "estimates", "error", "squares", "paired_squares", "baseline_squares"),
    *("intervals", "covered", "width"),
    *("ranges", "range_error", "true_range"),
)

# Python's warning filters belong to the whole process, so its threads take turns; processes do not.
_TURN = threading.RLock()


@dataclass(frozen=True)
class Outcome:
    """What the estimators did with one data set."""

    groups: pd.Index
    sums: Array
    """Estimators by groups by `SUMS`; all 0 for an estimator that failed."""
    failures: list[str]
    """For each estimator, its error message or nothing."""
    warned: list[bool]
    diverged: list[bool]


@dataclass(frozen=True)
class Study:
    """Everything that a worker needs to run any replicate."""

    design: Design
    estimators: list[tuple[Callable[..., Any], bool]]
    """Each with whether it takes a seed."""
    prob: float
    by: Any
    seed: int

    @classmethod
    def checked(cls, design: Any, estimators: Any, prob: float, by: Any, seed: int) -> Self:
        """A study from the caller's arguments."""
        if not callable(design):
            raise DataError(
                f"design must be a function of a random generator, not {type(design).__name__}. "
                "bayes_sae.studies.from_fit and simple_random make such functions."
            )
        if not isinstance(estimators, Mapping) or not estimators:
            raise DataError('estimators must be a dict of functions, such as {"eblup": lambda m: m.eblup()}.')
        if wrong := [name for name, estimator in estimators.items() if not callable(estimator)]:
            raise DataError(f"Estimators {listing(wrong)} must be functions of the data set, not results.")
        if isinstance(by, Mapping):
            by = pd.Series(dict(by))
        if not isinstance(by, pd.Series | None) and not (isinstance(by, str) and by == "area"):
            raise DataError(f"by must be 'area', or a Series from area to group; it is {by!r}.")
        return cls(design, [(f, _takes_seed(f)) for f in estimators.values()], prob, by, seed)

    @property
    def dimension(self) -> str | None:
        """The name of the result's second dimension, if it has one."""
        return "group" if isinstance(self.by, pd.Series) else self.by

    def replicate(self, number: int) -> Outcome:
        """Its random numbers depend on the seed and `number` alone, not on the worker or other estimators."""
        for_design, for_estimators = np.random.SeedSequence(self.seed, spawn_key=(number,)).spawn(2)
        seed = int(for_estimators.generate_state(1)[0] >> 1)
        with _recording():
            data, truth = _checked_draw(self.design(np.random.default_rng(for_design)))
            codes, groups = self._groups(truth.index)
        attempts = [self._attempt(*estimator, data, truth.index, seed) for estimator in self.estimators]
        tables, failures, warned, diverged = map(list, zip(*attempts, strict=True))
        sums = np.zeros((len(tables), len(groups), len(SUMS)))
        for i, table in enumerate(tables):
            if not failures[i]:
                sums[i] = _sums(table, tables[0][0], truth.to_numpy(dtype=float), codes, len(groups))
        return Outcome(groups, sums, failures, warned, diverged)

    def _groups(self, labels: pd.Index) -> tuple[Array, pd.Index]:
        if self.by is None:
            return np.zeros(len(labels), dtype=int), pd.RangeIndex(1)
        if isinstance(self.by, str):
            return np.arange(len(labels)), labels
        return pd.factorize(align(self.by, labels, "by"))

    def _attempt(
        self, estimator: Callable[..., Any], seeded: bool, data: Any, labels: pd.Index, seed: int
    ) -> tuple[Array, str, bool, bool]:
        if isinstance(data, pd.DataFrame | pd.Series | np.ndarray):
            data = data.copy()  # One estimator must not change what the next one sees.
        table, failure, diverged = np.full((3, len(labels)), np.nan), "", False
        with _recording() as caught:
            try:
                result = estimator(data, random_seed=seed) if seeded else estimator(data)
                diverged = isinstance(result, Result) and bool(result._info.get("divergences"))
                table = _read(result, labels, self.prob)
            except Exception as error:
                failure = f"{type(error).__name__}: {error}"
        return table, failure, any(issubclass(w.category, SaeWarning) for w in caught), diverged


@contextmanager
def _recording() -> Iterator[list[warnings.WarningMessage]]:
    with _TURN, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def _takes_seed(estimator: Callable[..., Any]) -> bool:
    try:
        return "random_seed" in inspect.signature(estimator).parameters
    except ValueError:  # Some built-in functions have no signature.
        return False


def _checked_draw(drawn: Any) -> tuple[Any, pd.Series]:
    if not (isinstance(drawn, tuple) and len(drawn) == 2 and isinstance(drawn[1], pd.Series)):
        raise DataError("design must return a pair: the data set, and the truth as a Series indexed by area.")
    data, truth = drawn
    if truth.empty or not pd.api.types.is_numeric_dtype(truth):
        raise DataError("The design's truth must hold a number for at least one area.")
    bad = truth.index.duplicated() | ~np.isfinite(truth.to_numpy(dtype=float, na_value=np.nan))
    if bad.any():
        raise DataError(
            f"The design's truth is repeated, missing or infinite in areas {listing(truth.index[bad])}. "
            "Give one number for each area to be scored, and leave out the others."
        )
    return data, truth


def _read(result: Any, labels: pd.Index, prob: float) -> Array:
    """Rows of estimates, lower and upper limits for the truth's areas, with NaN where there is none."""
    if isinstance(result, Result):
        result = result.summary(prob)
    if isinstance(result, pd.Series):
        result = result.to_frame("estimate")
    if not isinstance(result, pd.DataFrame) or "estimate" not in result:
        raise DataError(
            "An estimator must return a Fit, Estimates, a table with the column 'estimate', or a Series; "
            f"this one returned {type(result).__name__}."
        )
    columns = result.reindex(columns=["estimate", "lower", "upper"]).to_numpy(dtype=float, na_value=np.nan)
    if not result.index.equals(labels):
        if result.index.has_duplicates:
            raise DataError(f"Areas {listing(result.index[result.index.duplicated()])} were estimated twice.")
        found = match(labels, result.index, "the truth", "the estimates")
        if (found < 0).all():
            sides = unmatched(labels, result.index, found, "the truth", "the estimates")
            raise DataError(f"No area was estimated. {sides}")
        columns = np.where(found[:, None] >= 0, columns[found], np.nan)
    if np.isinf(columns[:, 0]).any() or np.isnan(columns[:, 0]).all():
        raise DataError("The estimates are all missing, or some are infinite.")
    return columns.T


def _sums(table: Array, baseline: Array, truth: Array, codes: Array, groups: int) -> Array:
    """Groups by `SUMS`."""
    estimate, lower, upper = table
    estimated = ~np.isnan(estimate)
    paired = estimated & ~np.isnan(baseline)
    bounded = estimated & ~np.isnan(lower) & ~np.isnan(upper)
    error = np.where(estimated, estimate - truth, 0)
    rounding = 1e-13 * np.abs(truth).max()  # A fully enumerated area has an interval of no width.
    terms = [
        np.ones(len(truth)),
        estimated,
        error,
        error**2,
        paired * error**2,
        np.where(paired, baseline - truth, 0) ** 2,
        bounded,
        bounded & (lower - rounding <= truth) & (truth <= upper + rounding),
        np.where(bounded, upper - lower, 0),
    ]
    sums = group_sums(codes, np.column_stack(terms), groups)
    ours, true = (_ranges(values[estimated], codes[estimated], groups) for values in (estimate, truth))
    return np.column_stack([sums, sums[:, 1] > 1, ours - true, true])


def _ranges(values: Array, codes: Array, groups: int) -> Array:
    highest, lowest = np.full(groups, -np.inf), np.full(groups, np.inf)
    np.maximum.at(highest, codes, values)
    np.minimum.at(lowest, codes, values)
    return np.maximum(highest - lowest, 0)
