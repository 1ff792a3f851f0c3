"""The indicators, each a function of an income distribution."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Self

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError

NAMES = ("mean", "head_count", "poverty_gap", "poverty_severity", "gini", "quintile_share", "median")
_POVERTY = {"head_count": 0, "poverty_gap": 1, "poverty_severity": 2}
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Incomes:
    """Several distributions, one a row, each from its poorest to its richest.

    An entry is a household, or many whose incomes are spread evenly over a `width` about their `value`.
    """

    values: Array
    persons: Array
    widths: Array
    _lines: dict[float, tuple[Array, Array, Array]] = field(default_factory=dict, init=False)

    @classmethod
    def in_order(cls, values: Array, persons: Array, widths: Array | None = None) -> Self:
        """From entries in any order. Households have no widths."""
        if widths is None and persons.ndim == 1 and np.ptp(persons) < _ROUNDING:
            return cls(np.sort(values, axis=1), np.broadcast_to(persons, values.shape), np.zeros(values.shape))
        order = np.argsort(values, axis=1) + values.shape[1] * np.arange(len(values))[:, None]
        widths = np.zeros(values.shape) if widths is None else widths.take(order)
        return cls(values.take(order), np.broadcast_to(persons, values.shape).take(order), widths)

    @classmethod
    def together(cls, parts: Sequence[Self]) -> Self:
        """Several areas as one. Where there are few, wide entries are first cut up so that they can interleave."""
        if len(parts) == 1:
            return parts[0]
        cuts = -(-16 // len(parts))
        values, persons, widths = [], [], []
        for part in parts:
            count = cuts if part.widths.any() else 1
            values += [part.values + part.widths * ((i + 0.5) / count - 0.5) for i in range(count)]
            persons += [part.persons / count] * count
            widths += [part.widths / count] * count
        return cls.in_order(np.hstack(values), np.hstack(persons), np.hstack(widths))

    @cached_property
    def _shares(self) -> Array:
        return self.persons / self.persons.sum(axis=1, keepdims=True)

    @cached_property
    def _reached(self) -> Array:
        """The share of persons up to the end of each entry."""
        return np.cumsum(self._shares, axis=1)

    @cached_property
    def _amounts(self) -> Array:
        return self._shares * self.values

    def mean(self) -> Array:
        return np.einsum("ij,ij->i", self.persons, self.values) / self.persons.sum(axis=1)

    def poverty(self, line: float, order: int) -> Array:
        """Foster, Greer and Thorbecke's mean of `(1 - y / line)^order` over incomes below the line."""
        if line not in self._lines:
            self._lines[line] = self._below(line)
        poor, shortfall, part = self._lines[line]
        if order == 0:
            return poor.sum(axis=1)
        return np.einsum("ij,ij->i", poor, shortfall if order == 1 else shortfall**2 + part**2 / 12) / line**order

    def _below(self, line: float) -> tuple[Array, Array, Array]:
        """For the part of each entry that is below the line: its share, its mean shortfall, and its width."""
        some = slice(np.flatnonzero(self.values.min(axis=0) - self.widths.max(axis=0) / 2 < line).max(initial=0) + 1)
        widths = self.widths[:, some]
        depth = np.maximum(line - self.values[:, some] + widths / 2, 0)
        part = np.minimum(depth, widths)
        fraction = np.divide(part, widths, out=1.0 * (depth > 0), where=widths > 0)
        return self._shares[:, some] * fraction, depth - part / 2, part

    def gini(self) -> Array:
        """Half the mean difference between two persons, over the mean. It is NaN unless that is positive."""
        between = np.einsum("ij,ij->i", self._amounts, 2 * self._reached - self._shares - 1)
        within = np.einsum("ij,ij,ij->i", self._shares, self._shares, self.widths) / 6
        return _ratio(between + within, self.mean())

    def quantile(self, share: float) -> Array:
        """Midway between two households where exactly this share have the lower income or less."""
        at, income = self._locate(share - _ROUNDING)
        if (self._reached[at] > share + _ROUNDING).all():
            return income
        return (income + self._locate(share + _ROUNDING)[1]) / 2

    def quintile_share(self) -> Array:
        """The richest fifth's total over the poorest fifth's. It is NaN unless that is positive."""
        return _ratio(self.mean() - self._total_of_poorest(0.8), self._total_of_poorest(0.2))

    def _locate(self, share: float) -> tuple[tuple[Array, Array], Array]:
        """The entry at which a share of persons is reached, and the income there."""
        at = np.arange(len(self.values)), np.argmax(self._reached >= share, axis=1)
        return at, self.values[at] + self.widths[at] * (0.5 - (self._reached[at] - share) / self._shares[at])

    def _total_of_poorest(self, share: float) -> Array:
        at, income = self._locate(share)
        before = np.einsum("ij,ij->i", self._amounts, np.arange(self.values.shape[1]) < at[1][:, None])
        lowest = self.values[at] - self.widths[at] / 2
        return before + (share - self._reached[at] + self._shares[at]) * (lowest + income) / 2


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, np.nan)


@dataclass(frozen=True)
class Indicator:
    """`of` gives a value for each row of an `Incomes`."""

    of: Callable[[Incomes], Array]
    bounds: tuple[float, float]
    each: Callable[[Array], Array] | None = None
    """The function of one income of which it is the mean, if there is one. Only then does it average over areas."""
    line: float | None = None
    needs_households: bool = False


def uses_line(name: str) -> bool:
    return name in _POVERTY


def built_in(name: str, line: float, least: float) -> Indicator:
    """The indicator of this name, for incomes of at least `least`."""
    if name == "mean":
        return Indicator(Incomes.mean, (least, np.inf), np.asarray)
    if name in _POVERTY:
        order = _POVERTY[name]
        bounds = 0.0, max(1 - least / line, 1) ** order
        return Indicator(partial(Incomes.poverty, line=line, order=order), bounds, partial(_lack, line, order), line)
    if name == "gini":
        return Indicator(Incomes.gini, (0.0, 1.0 if least >= 0 else np.inf))
    if name == "quintile_share":
        return Indicator(Incomes.quintile_share, (1.0, np.inf))
    found = re.fullmatch(r"quantile_(\d{1,2}(\.\d+)?)", "quantile_50" if name == "median" else str(name))
    if not found or not float(found[1]):
        raise DataError(
            f"There is no indicator {name!r}. Choose from {', '.join(NAMES)}, and percentiles such as quantile_10."
        )
    return Indicator(partial(Incomes.quantile, share=float(found[1]) / 100), (least, np.inf))


def _lack(line: float, order: int, incomes: Array) -> Array:
    return (incomes < line) * (1 - incomes / line) ** order


def custom(name: str, function: Callable[[Array, Array], float]) -> Indicator:
    """A user's function of households' incomes and weights."""
    return Indicator(partial(_row_by_row, name, function), (-np.inf, np.inf), needs_households=True)


def _row_by_row(name: str, function: Callable[[Array, Array], float], incomes: Incomes) -> Array:
    rows = zip(incomes.values, incomes.persons, strict=True)
    found = [function(values[persons > 0], persons[persons > 0]) for values, persons in rows]
    if np.ndim(found[0]) or np.asarray(found[0]).dtype.kind not in "biuf":
        raise DataError(f"The function for {name!r} must return one number, given incomes and weights.")
    return np.array(found, dtype=float)
