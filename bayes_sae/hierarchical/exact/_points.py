"""A marginal posterior as weighted points, which are made more numerous until their measured error is small."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from bayes_sae._arrays import Array, moments
from bayes_sae._errors import DataError
from bayes_sae.hierarchical._peak import NO_PEAK
from bayes_sae.hierarchical.exact._marginal import NEGLIGIBLE, Marginal
from bayes_sae.hierarchical.exact._proposal import Proposal

TOLERANCE = 0.02
"""In posterior standard deviations."""
_FEWEST, _PLENTY = 256, 4096
_PATIENCE = 16
_PARTS = 4
_PROBES = 32


@dataclass(frozen=True)
class Points:
    coordinates: Array
    weights: Array
    error: float

    @classmethod
    def find(cls, marginal: Marginal) -> Self:
        """By adaptive importance sampling (Cornuet and others 2012).

        Each round doubles the points, with a proposal fitted to those so far. All are weighted as if they came from the
        blend of every round's proposal, so that an arm of the posterior that was once found is never lost.
        """
        first = Proposal.at_peak(marginal.log_density, marginal.dimensions)
        marginal.refine(first.points(_PROBES // 2))
        enough = np.clip(marginal.affordable, _FEWEST, _PLENTY)
        blend, points = first, first.points(_FEWEST)
        logs = marginal.log_density(points)
        if not np.isfinite(logs.max()):
            raise DataError(NO_PEAK)
        while True:
            weights = softmax(logs - blend.log_density(points))
            found = cls(points, weights, _standard_error(points, weights))
            inner = marginal.refine(points[found.choose(_PROBES, np.random.default_rng(0))])
            settled = found.error + inner <= TOLERANCE and len(points) >= enough
            if settled or len(points) >= _PATIENCE * enough:
                return cls(points, weights, found.error + inner)
            if inner > NEGLIGIBLE:
                logs = marginal.log_density(points)
            proposal = blend.refitted(points, weights)
            more = proposal.points(len(points))
            points, logs = _joined(points, more), _joined(logs, marginal.log_density(more))
            blend = blend.blended(proposal)

    def choose(self, count: int, rng: np.random.Generator) -> Array:
        """The points of `count` samples, in random order. Each has its share of them, to within one."""
        places = (np.arange(count) + rng.random()) / count
        return rng.permutation(np.searchsorted(np.cumsum(self.weights), places * (1 - 1e-9)))


def _joined(old: Array, new: Array) -> Array:
    """Each of the equal parts gets its share of the new rows."""
    return np.concatenate(
        [part for pair in zip(np.split(old, _PARTS), np.split(new, _PARTS), strict=True) for part in pair]
    )


def _standard_error(points: Array, weights: Array) -> float:
    """The largest of any coordinate's mean or standard deviation, from how far equal parts of the points disagree.

    The parts are taken as independent, which overstates it: each fills the gaps that the others leave.
    """
    mean, sd = moments(points, weights)
    scores = (points - mean) / np.maximum(sd, 1e-100)
    influence = weights[:, None] * np.hstack([scores, (scores**2 - 1) / 2])
    parts = influence.reshape(_PARTS, -1, influence.shape[1]).sum(axis=1)
    # A point that outweighs the rest draws the mean to itself, and so hides its own influence.
    return float(max(np.sqrt(_PARTS * parts.var(axis=0, ddof=1).max()), weights.max()))
