"""A mixture of Student-t distributions near a posterior, and evenly spread points from it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax, stdtrit
from scipy.stats import qmc

from bayes_sae._arrays import Array, moments

_MOST_COMPONENTS = 8
_WIDE_SHARE = 0.1
"""Of a component that is wider than the posterior, so that no tail goes unvisited."""


@dataclass(frozen=True)
class Proposal:
    """Each array has the components first.

    A component is its centre plus its root times independent t scores, which Sobol' points cover better than they do a
    multivariate t.
    """

    shares: Array
    centres: Array
    roots: Array
    """Lower triangular roots of the scale matrices."""

    @property
    def df(self) -> int:
        """In many dimensions heavy tails would waste most points."""
        return 5 + self.centres.shape[1]

    @classmethod
    def at_peak(cls, log_density: Callable[[Array], Array], dimensions: int) -> Self:
        """By Newton's method from 0, with differences a standard deviation wide, which see past a narrow summit."""
        centre, root = np.zeros(dimensions), np.eye(dimensions)
        for _ in range(6):
            gradient, curvature = _differences(log_density, centre, root)
            values, vectors = np.linalg.eigh(curvature)
            turn = vectors / np.sqrt(np.clip(values, 0.1, 100))
            step, root = gradient @ turn, root @ turn
            centre = centre + root @ step / max(1, np.linalg.norm(step) / 3)
            if np.linalg.norm(step) < 1 and values.min() > 0.5 and values.max() < 2:
                break
        return cls(np.ones(1), centre[None], np.linalg.cholesky(root @ root.T)[None])

    def points(self, count: int) -> Array:
        """From a scrambled Sobol' sequence, so that each aligned run of 2^k of them is evenly spread too."""
        uniform = qmc.Sobol(self.centres.shape[1] + 1, rng=count).random(count).clip(1e-10)
        ends = np.cumsum(self.shares)
        component, scores = np.searchsorted(ends, uniform[:, -1] * ends[-1]), stdtrit(self.df, uniform[:, :-1])
        for i, root in enumerate(self.roots):
            scores[component == i] = scores[component == i] @ root.T
        return self.centres[component] + scores

    def log_density(self, points: Array) -> Array:
        """Up to a constant."""
        return logsumexp(self._by_component(points), axis=0)

    def _by_component(self, points: Array) -> Array:
        scores = (points - self.centres[:, None]) @ np.linalg.inv(self.roots).mT
        heights = np.log(self.shares) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return heights[:, None] - (self.df + 1) / 2 * np.log1p(scores**2 / self.df).sum(axis=2)

    def blended(self, other: Self) -> Self:
        """In equal shares."""
        shares = np.append(self.shares, other.shares) / 2
        return type(self)(shares, np.vstack([self.centres, other.centres]), np.vstack([self.roots, other.roots]))

    def refitted(self, points: Array, weights: Array) -> Self:
        """To the posterior's weighted points, by EM (Cappé and others 2008).

        Far points count for more, as they do in the error of a mean or a standard deviation.
        """
        size, (mean, sd) = points.shape[1], moments(points, weights)
        weights = weights * (1 + (((points - mean) / np.maximum(sd, 1e-100)) ** 2).max(axis=1) / 2)
        weights /= weights.sum()
        effective, before = 1 / (weights @ weights), np.average(self.roots @ self.roots.mT, 0, self.shares)
        whole = self._matched(points, effective * weights[None], before)
        count = int(np.clip(effective / (2 * size * (size + 3)), 1, _MOST_COMPONENTS))
        starts = np.random.default_rng(0).choice(points, count, p=weights)
        found = type(self)(np.full(count, 1 / count), starts, np.repeat(whole.roots, count, axis=0))
        for _ in range(15):
            counts = effective * weights * softmax(found._by_component(points), axis=0)
            found = self._matched(points, counts, whole.roots[0] @ whole.roots[0].T)
        return type(self)(
            np.append((1 - _WIDE_SHARE) * found.shares, _WIDE_SHARE),
            np.vstack([found.centres, whole.centres]),
            np.vstack([found.roots, (1 + 2 / np.sqrt(size)) * whole.roots]),
        )

    @classmethod
    def _matched(cls, points: Array, counts: Array, guess: Array) -> Self:
        """A component for each row of `counts`. The `guess` at its scale matrix counts for a few more points."""
        totals, size = counts.sum(axis=1) + 1e-100, points.shape[1]
        centres = counts @ points / totals[:, None]
        gaps = points - centres[:, None]
        spreads = ((counts[..., None] * gaps).mT @ gaps + size * guess) / (totals + size)[:, None, None]
        return cls(totals / totals.sum(), centres, np.linalg.cholesky(spreads))


def _differences(log_density: Callable[[Array], Array], centre: Array, root: Array) -> tuple[Array, Array]:
    """The gradient, and minus the Hessian, along the columns of `root`."""
    size, pairs = len(centre), np.array(list(combinations(range(len(centre)), 2)), int).reshape(-1, 2).T
    moves = np.vstack([root.T, (root.T[pairs[0]] + root.T[pairs[1]]) / np.sqrt(2)])
    logs = log_density(centre + np.vstack([np.zeros(size), moves, -moves]))
    up, down = np.split(np.maximum(logs[1:] - logs[0], -100), 2)
    bends = -up - down
    curvature = np.diag(bends[:size])
    curvature[*pairs] = curvature[*pairs[::-1]] = bends[size:] - bends[pairs].mean(axis=0)
    return (up - down)[:size] / 2, curvature
