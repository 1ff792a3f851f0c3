"""The scaled intrinsic autoregression of a BYM2 effect (Riebler and others 2016; Freni-Sterrantino and others 2018).

Each connected part of the map sums to zero, and is scaled so that the geometric mean of its areas' variances is 1.
An island is standard normal.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayes_sae._arrays import Array, blocks, membership
from bayes_sae.hierarchical._evidence import Normal
from bayes_sae.hierarchical.effects._factor import Factor, Pattern

_ALL_VARIANCES = 5_000
_LARGE_PART = 30


@dataclass(frozen=True)
class Field:
    """A unit spatial field over `count` areas, whose pairs of neighbours are the rows of `edges`."""

    count: int
    edges: Array
    stiffness: Array
    """The precision of each edge's difference."""

    @classmethod
    def scaled(cls, count: int, edges: Array, order: Array) -> "Field":
        """On a very large map, the scaling is worked out from areas evenly spaced along `order`."""
        plain = cls(count, edges, np.ones(len(edges)))
        step = max(1, count // (_ALL_VARIANCES // 5)) if count > _ALL_VARIANCES else 1
        sizes = np.bincount(plain.part)[plain.part]
        ordered = order[np.argsort(plain.part[order], kind="stable")]
        rank = np.arange(count) - np.searchsorted(plain.part[ordered], plain.part[ordered])
        chosen = ordered[(sizes[ordered] > 1) & (rank % np.ceil(step * sizes[ordered] / count) == 0)]
        logs = np.log(plain._variances(chosen))
        totals, counts = (np.bincount(plain.part[chosen], values, count) for values in (logs, None))
        return cls(count, edges, np.exp(totals / np.maximum(counts, 1))[plain.part[edges[:, 0]]])

    def __getstate__(self) -> dict[str, Any]:  # A factorisation cannot be pickled.
        return {"count": self.count, "edges": self.edges, "stiffness": self.stiffness}

    @cached_property
    def differences(self) -> sparse.csr_array:
        """Maps the field to independent standard normals, one an edge."""
        signed = np.sqrt(self.stiffness)[:, None] * [1, -1]
        rows = np.repeat(np.arange(len(self.edges)), 2)
        return sparse.csr_array((signed.ravel(), (rows, self.edges.ravel())), (len(self.edges), self.count))

    @cached_property
    def precision(self) -> sparse.csr_array:
        return (self.differences.T @ self.differences).tocsr()

    @cached_property
    def adjacent(self) -> sparse.csr_array:
        """The stiffness of each pair of neighbours."""
        return sparse.diags_array(self.precision.diagonal()) - self.precision

    @cached_property
    def own(self) -> Array:
        """The precision of each area's value given its neighbours'."""
        return self.precision.diagonal() + self.island

    @cached_property
    def part(self) -> Array:
        """Each area's connected part."""
        return connected_components(self.precision, directed=False)[1].astype(np.int64)

    @cached_property
    def members(self) -> sparse.csr_array:
        """Sums the areas of each part."""
        return membership(self.part)

    @cached_property
    def island(self) -> Array:
        return np.bincount(self.part)[self.part] == 1

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.precision)

    @cached_property
    def _factor(self) -> Factor:
        """The precision with one area of each part pinned, which makes it invertible."""
        pinned = np.zeros(self.count)
        pinned[np.unique(self.part, return_index=True)[1]] = 1
        return self.pattern.factor(pinned)

    def _variances(self, areas: Array) -> Array:
        """Those of some connected areas: the pinned field's, less what its part's mean accounts for."""
        sizes = np.bincount(self.part)[self.part]
        with_mean = self._factor.solve(1 / sizes)
        of_mean = (self.members @ with_mean)[self.part] / sizes
        return self._factor.inverse_diagonal(areas) + (of_mean - 2 * with_mean)[areas]

    def _centred(self, values: Array) -> Array:
        return values - (self.members @ values / np.bincount(self.part)[:, None])[self.part]

    def solve(self, columns: Array) -> Array:
        """The covariance of the connected areas times `columns`."""
        return self._centred(self._factor.solve(self._centred(columns)))

    def draw(self, samples: int, rng: np.random.Generator) -> Array:
        """Independent fields, as areas by samples."""
        fields = np.empty((self.count, samples), dtype=np.float32)
        for run in blocks(samples, len(self.edges)):
            fields[:, run] = self.solve(
                self.differences.T @ rng.standard_normal((len(self.edges), run.stop - run.start))
            )
        fields[self.island] = rng.standard_normal((self.island.sum(), samples))
        return fields

    def given(self, information: Array) -> "FieldPosterior":
        """The field's posterior, where normal data have this much information about each area's value."""
        return FieldPosterior(self, information)

    def given_others(self, rows: Array, fields: Array) -> tuple[Array, Array]:
        """The mean and variance of some areas' values given all the others'.

        In a small part of a divided map the zero sum fixes an area's value, so there its variance is 0.
        """
        own = self.precision.diagonal()[rows]
        sizes = np.bincount(self.part)[self.part[rows]]
        free = (sizes >= min(_LARGE_PART, self.count - self.island.sum())) & (own > 0)
        variance = np.where(free, 1 / np.where(free, own, 1), 0)
        involved = self.precision[rows]
        used = np.unique(involved.indices)
        mean = fields[rows] - variance[:, None] * (involved[:, used] @ fields[used])
        island = self.island[rows]
        return np.where(island[:, None], 0, mean), variance + island


class FieldPosterior:
    """A factor of the posterior precision, which keeps each connected part's total at 0."""

    def __init__(self, field: Field, information: Array) -> None:
        # The ridge is for a part of the map that has no sample, whose level only the zero sum fixes.
        self._field, self._added = field, information + field.island + 1e-8
        self._factor = field.pattern.factor(self._added)
        level = self._factor.solve(np.ones(field.count))
        self._totals = field.members @ level
        self._giving = level * ~field.island / self._totals[field.part]

    @property
    def log_determinant(self) -> float:
        """That of the precision, up to a constant."""
        return self._factor.log_determinant + np.log(self._totals[np.bincount(self._field.part) > 1]).sum()

    def solve(self, columns: Array) -> Array:
        """The posterior covariance times `columns`."""
        solved = self._factor.solve(columns)
        return solved - self._giving[:, None] * (self._field.members @ solved)[self._field.part]

    def draw(self, pulls: Array, normal: Normal) -> Array:
        """A field for each column, whose mean is `solve(pulls)`. The noise added has the precision for its variance."""
        noise = self._field.differences.T @ normal((len(self._field.edges), pulls.shape[1]))
        return self.solve(pulls + noise + np.sqrt(self._added)[:, None] * normal(pulls.shape))
