"""A census in bins: the units of one area that a model treats almost alike. Bins add across pieces of the census."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_sae._arrays import Array, quadratic_forms
from bayes_sae.data.formulas._design import Matrix, dense

_SIZE_CLASSES = 8
"""To a doubling of household size. Whole numbers of persons up to 14 each have their own."""


@dataclass(frozen=True)
class Guide:
    """How to bin: by `x @ coefficients` in steps of `step`, and by which of the columns `apart` are not 0."""

    coefficients: Array
    """Of the formula's terms. They need only be roughly right."""
    step: float
    centre: Array
    """The terms' rough means, from which they are measured so that a large offset costs no accuracy."""
    apart: Array

    def keys(self, area: Array, steps: Array, matrix: Matrix, persons: Array) -> Array:
        """A 64-bit hash that the rows of one bin share, in any piece of the census."""
        factors = np.random.default_rng(0).integers(2**63, size=3 + len(self.apart))
        size_class = np.rint(_SIZE_CLASSES * np.log2(persons)).astype(np.int64)
        key = area * factors[0] + steps.astype(np.int64) * factors[1] + size_class * factors[2]
        return key + (matrix[:, self.apart] != 0).astype(np.int64) @ factors[3:] if len(self.apart) else key


@dataclass(frozen=True)
class Bins:
    """Totals for each bin, in order of area. All but `rows` and `households` count each person."""

    guide: Guide
    area: Array
    key: Array
    rows: Array
    households: Array
    persons: Array
    x: Matrix
    """The totals of the design's columns."""
    offsets: Array
    """Those of the predictor's distance from the middle of its step, and of its square."""
    products: Array
    """The terms' cross-products about the guide's centre, over the whole census."""

    @classmethod
    def of(cls, guide: Guide, area: Array, matrix: Matrix, households: Array, persons: Array) -> Self:
        """Each row stands for so many `households`, of so many `persons` each."""
        terms, weight = dense(matrix[:, : len(guide.centre)]) - guide.centre, households * persons
        predictor = terms @ guide.coefficients
        steps = np.rint(predictor / guide.step)
        offset = predictor - guide.step * steps
        key, offsets = guide.keys(area, steps, matrix, persons), np.column_stack([offset, offset**2])
        rows = cls(guide, area, key, np.ones(len(area)), households, weight, matrix, offsets, terms.T * weight @ terms)
        return rows._added_up(weight)

    @classmethod
    def merged(cls, pieces: Sequence[Self]) -> Self:
        def joined(name: str) -> Array:
            return np.concatenate([getattr(piece, name) for piece in pieces])

        is_dense = all(isinstance(piece.x, np.ndarray) for piece in pieces)
        x = joined("x") if is_dense else sparse.vstack([sparse.csr_array(piece.x) for piece in pieces], format="csr")
        area, key, rows, households, persons = map(joined, ["area", "key", "rows", "households", "persons"])
        products = np.sum([piece.products for piece in pieces], axis=0)
        stacked = cls(pieces[0].guide, area, key, rows, households, persons, x, joined("offsets"), products)
        return stacked._added_up(np.ones(len(area)))

    def _added_up(self, weight: Array) -> Self:
        """One entry for each key. `weight` multiplies the entries of `x` and `offsets`."""
        found, key = pd.factorize(self.key)
        area = np.empty(len(key), dtype=np.int64)
        area[found] = self.area
        order = np.lexsort((key, area))
        place = np.argsort(order)[found]
        adding = sparse.csc_array((weight, place, np.arange(len(place) + 1)), (len(key), len(place)))
        rows, households, persons = (np.bincount(place, v) for v in (self.rows, self.households, self.persons))
        x = adding @ self.x if isinstance(self.x, np.ndarray) else sparse.csr_array(adding @ self.x)
        offsets = adding @ self.offsets
        return type(self)(self.guide, area[order], key[order], rows, households, persons, x, offsets, self.products)

    def of_area(self, area: int) -> slice:
        return slice(*np.searchsorted(self.area, [area, area + 1]))

    @cached_property
    def means(self) -> Matrix:
        """Of the design's columns."""
        return sparse.diags_array(1 / self.persons) @ self.x

    @cached_property
    def variance(self) -> Array:
        """Of the guide's predictor within each bin."""
        return np.maximum(self.offsets[:, 1] / self.persons - (self.offsets[:, 0] / self.persons) ** 2, 0)

    @cached_property
    def mixing(self) -> Array:
        """How much of its rows' differences each bin hides: none if it has one row, and all if it has many."""
        return 1 - 1 / self.rows

    def hidden_variance(self, coefficients: Array) -> Array:
        """What each row of coefficients adds to `variance` in a bin of many rows, by differing from the guide's."""
        guide = self.guide
        means = dense(self.means[:, : len(guide.centre)]) - guide.centre
        within = (self.products - means.T * self.persons @ means) / max(self.persons @ self.mixing, 1)
        theirs = quadratic_forms(coefficients[:, : len(guide.centre)], within)
        return theirs - quadratic_forms(guide.coefficients, within)
