"""The logit-normal model's data as cells, and as one binomial count an area."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaincinv, expit, gammaln, logit, ndtr

from bayes_sae._arrays import Array, blocks, group_sums
from bayes_sae.hierarchical._effects import Samples
from bayes_sae.hierarchical._problem import Problem, Rows


@dataclass(frozen=True)
class Cells:
    """Rows of working covariates in order of their area, each with a weight: its trials, or its share of the area."""

    area: Array
    x: Array
    weight: Array

    def expected(self, rows: slice, effect: Array, alpha: Array) -> Array:
        """For a run of areas, the weighted total of their cells' probabilities in each sample."""
        first, last = np.searchsorted(self.area, [rows.start, rows.stop])
        total = np.zeros(effect.shape)
        for run in blocks(last - first, len(alpha)):
            cells = slice(first + run.start, first + run.stop)
            area = self.area[cells] - rows.start
            odds = self.x[cells] @ alpha.T + effect[area]
            values = self.weight[cells, None] / (1 + np.exp(np.minimum(-odds, 700)))
            starts = np.flatnonzero(np.diff(area, prepend=-1))
            total[area[starts]] += values if len(starts) == len(area) else np.add.reduceat(values, starts)
        return total


@dataclass(frozen=True, kw_only=True)
class BinomialProblem(Problem):
    """`y` is each area's proportion of its effective `trials`, and its logit is `level + slope * (x'alpha + v)`.

    With one cell an area that is exact, with a level of 0 and a slope of 1. Otherwise it is a tangent at the posterior
    mean, which only the checks use.
    """

    trials: Array
    level: Array
    slope: Array
    cells: Cells | None = None
    """The sample. It and the population are not saved, as a cell can be one record."""
    population: Cells | None = None
    census: Array | None = None

    def draw_effects(self, rows: Rows, samples: Samples, rng: np.random.Generator) -> Array:
        return samples["effect"][rows].astype(float)

    def draw_areas(self, rows: Rows, effect: Array, samples: Samples, rng: np.random.Generator) -> Array:
        assert self.population is not None and self.cells is not None and self.census is not None
        theta = self.population.expected(rows, effect, samples["alpha"])
        if self.areas.size is not None:
            # The effective sample is known; the rest of the population is binomial at its own mean probability.
            size, seen = self.areas.size[rows, None], (self.trials * self.areas.sampled)[rows, None]
            rest = np.maximum(size - seen, 1e-9)
            chance = np.clip((size * theta - self.cells.expected(rows, effect, samples["alpha"])) / rest, 0, 1)
            units = np.maximum(np.rint(rest), 1).astype(np.int64)
            theta = (seen * self.y[rows, None] + rest * rng.binomial(units, chance) / units) / size
            theta[self.census[rows]] = self.areas.direct[rows][self.census[rows], None]
        return np.clip(theta, 0, 1, out=theta)

    def to_original(self, y: Array) -> Array:
        return y

    def _logit(self, rows: Rows, effect: Any, samples: Samples) -> Array:
        return self.level[rows, None] + self.slope[rows, None] * (self.x[rows] @ samples["alpha"].T + effect)

    def moments(self, rows: Rows, effect: Array, samples: Samples) -> tuple[Array, Array]:
        log_odds = np.clip(self._logit(rows, effect, samples), -300, 300)
        return expit(log_odds), expit(log_odds) * expit(-log_odds) / self.trials[rows, None]

    def replicate(self, rows: Rows, effect: Array, samples: Samples, rng: np.random.Generator) -> Array:
        trials = np.maximum(np.rint(self.trials[rows, None]), 1).astype(np.int64)
        return rng.binomial(trials, expit(self._logit(rows, effect, samples))) / trials

    def predictive(self, rows: Array, mean: Any, variance: Array, samples: Samples, tail: bool) -> Array:
        n = self.trials[rows, None]
        centre, spread = self._logit(rows, mean, samples), self.slope[rows, None] ** 2 * variance
        if tail:
            return _mid_p(self._beta_logits[:, :, rows], centre, spread)
        return _log_marginal(n * self.y[rows, None], n, centre, spread)

    @cached_property
    def _beta_logits(self) -> Array:
        """A count is at most k when p is below a Beta(k + 1, n - k) variable: its quantiles, for k - 1 and k."""
        k, n = self.trials * self.y, self.trials
        shapes = np.maximum([[k, n - k + 1], [k + 1, n - k]], 1e-9)
        quantiles = betaincinv(shapes[:, None, 0], shapes[:, None, 1], ndtr(_SCORES)[:, None])
        logits = logit(np.clip(quantiles, 1e-300, 1 - 1e-16))
        logits[0][:, k < 1e-9], logits[1][:, n - k < 1e-9] = -1e4, 1e4
        return logits


_STEP = 0.4
_SCORES = np.arange(-13, 14) * _STEP


def _mid_p(logits: Array, centre: Array, variance: Array) -> Array:
    """The chance of a lower count, plus half that of an equal one, where the logit is normal.

    Each quantile is blurred over half the gap to the next, and the weights are narrowed to make up for it.
    """
    weights = np.exp(-(_SCORES**2) / (2 * (1 - _STEP**2 / 4)))
    total = np.zeros(centre.shape)
    for quantiles in logits:
        gaps = np.minimum(np.gradient(quantiles, axis=0), 5)
        for weight, value, gap in zip(weights / weights.sum(), quantiles, gaps, strict=True):
            total += weight / 2 * ndtr((value[:, None] - centre) / np.sqrt(variance + gap[:, None] ** 2 / 4))
    return total


def _log_marginal(k: Array, n: Array, centre: Array, variance: Array) -> Array:
    """The log probability of k in n trials where the logit is normal, by adaptive Gauss-Hermite quadrature."""
    rate = (k + 0.5) / (n + 1)
    own = n * rate * (1 - rate)
    mode = (centre + variance * own * logit(rate)) / (1 + variance * own)
    for _ in range(30):
        p = expit(mode)
        precision = 1 / variance + n * p * (1 - p)
        step = (k - n * p - (mode - centre) / variance) / precision
        mode += np.clip(step, -1, 1)
        if (step**2 * precision).max() < 0.01:
            break
    width = precision**-0.5

    def log_joint(log_odds: Array) -> Array:
        softplus = np.maximum(log_odds, 0) + np.log1p(np.exp(-np.abs(log_odds)))
        return k * log_odds - n * softplus - (log_odds - centre) ** 2 / (2 * variance)

    peak = log_joint(mode)
    nodes = zip(*np.polynomial.hermite_e.hermegauss(11), strict=True)
    total = sum(weight * np.exp(log_joint(mode + node * width) - peak + node**2 / 2) for node, weight in nodes)
    ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
    return ways + peak + np.log(total * width / np.sqrt(2 * np.pi * variance))


@dataclass(frozen=True)
class Tangent:
    """Each area's likelihood near a point, as a normal one in its effect."""

    information: Array
    score: Array
    x: Array
    """The mean of the area's covariates, weighted by its cells' information."""
    expected: Array
    cell_information: Array
    cell_score: Array

    @classmethod
    def at(cls, cells: Cells, successes: Array, alpha: Array, effect: Array) -> "Tangent":
        log_odds, count = np.clip(cells.x @ alpha + effect[cells.area], -40, 40), len(effect)
        p = expit(log_odds)
        each, score = cells.weight * p * expit(-log_odds), successes - cells.weight * p
        information, total, expected = (group_sums(cells.area, v, count) for v in (each, score, cells.weight * p))
        x = group_sums(cells.area, each[:, None] * cells.x, count) / np.maximum(information, 1e-300)[:, None]
        return cls(information, total, x, expected, each, score)
