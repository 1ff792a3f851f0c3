"""Predictors of cluster values from a two-stage sample, on plain arrays (Stanek and Singer 2008).

Each gives the MSE of any linear combination of clusters. A combination is a row of a sparse matrix with one
column a cluster, so single clusters are the rows of the identity.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sae._arrays import Array


@dataclass(frozen=True)
class Clusters:
    """Every cluster that is to be predicted. An unsampled one has a count and a mean of 0."""

    size: Array
    count: Array
    mean: Array
    squares: Array
    """The sum of squares about the sample mean."""

    @property
    def sampled(self) -> Array:
        """Which clusters have records."""
        return self.count > 0

    def sampling_variance(self, within: Array | float) -> Array:
        """(1 - f) within / m for a sampled cluster, and 0 for the others."""
        return np.where(self.sampled, (1 / np.maximum(self.count, 1) - 1 / self.size) * within, 0)


@dataclass(frozen=True)
class Prediction:
    """Each cluster's predicted value, the weight on its own sample, and the MSE of combinations."""

    estimate: Array
    weight: Array
    mse: Callable[[Any], Array]


def anova_between(clusters: Clusters, within: Array, within_error: float) -> tuple[float, Array]:
    """The unbiased estimate of the variance of cluster effects, which can be negative.

    Also the normal-theory covariance matrix of (between, within), where `within_error` is the variance of a
    pooled estimate of `within`, or 0 if that was given.
    """
    count, mean, within = (values[clusters.sampled] for values in (clusters.count, clusters.mean, within))
    share = count / count.sum()
    divisor = count @ (1 - share)
    between = (count @ (mean - share @ mean) ** 2 - (1 - share) @ within) / divisor
    spread = count * max(between, 0) + within
    of_squares = 2 * ((1 - 2 * share) @ spread**2 + (share @ spread) ** 2)
    slope = np.array([-(len(count) - 1) / divisor, 1])
    return between, np.diag([of_squares / divisor**2, 0]) + within_error * np.outer(slope, slope)


def sample_mean(clusters: Clusters, within: Array, between: float, scale: Array) -> Prediction:
    """A cluster's own sample mean, or the average of those if it has none.

    `between` is the variance of the clusters' true means, and `scale` is 1 for means or the size for totals.
    """
    sampled, variance = clusters.sampled, clusters.sampling_variance(within)
    n = sampled.sum()

    def mse(rows: Any) -> Array:
        borrowed = rows @ (scale * ~sampled) / n
        own = rows.power(2) @ (scale**2 * np.where(sampled, variance, between))
        return own + 2 * borrowed * (rows @ (scale * variance)) + borrowed**2 * (variance.sum() + n * between)

    estimate = np.where(sampled, clusters.mean, clusters.mean[sampled].mean())
    return Prediction(scale * estimate, sampled.astype(float), mse)


def shrunken(
    clusters: Clusters, within: Array, between: float, scale: Array, covariance: Array, *, finite: bool
) -> tuple[Prediction, tuple[float, float]]:
    """The mixed-model predictor (3), or with `finite` Scott and Smith's (4); and their mu with its error.

    `covariance` is that of the estimates of (between, within), and adds Prasad and Rao's 2 g3 to the MSE.
    """
    sampled, count = clusters.sampled, np.maximum(clusters.count, 1)
    precision = np.divide(1, between + within / count, out=np.zeros(len(count)), where=sampled)
    shrinkage = between * precision
    mu, mu_variance = precision @ clusters.mean / precision.sum(), 1 / precision.sum()
    unseen = 1 - clusters.count / clusters.size if finite else np.ones(len(count))
    gradient = np.array([within, np.full(len(count), -between)]) / count
    estimation = precision**3 * ((covariance @ gradient) * gradient).sum(axis=0)
    own = unseen**2 * (between * (1 - shrinkage) + 2 * estimation) + finite * unseen * within / clusters.size
    borrowed = unseen * (1 - shrinkage)

    def mse(rows: Any) -> Array:
        return rows.power(2) @ (scale**2 * own) + (rows @ (scale * borrowed)) ** 2 * mu_variance

    estimate = scale * (clusters.mean + borrowed * (mu - clusters.mean))
    return Prediction(estimate, 1 - borrowed, mse), (mu, mu_variance**0.5)


def over_samples(prediction: Prediction, best: Prediction, sampled: Array, variance: Array) -> Prediction:
    """The same predictor, with its MSE over all balanced two-stage samples (the paper's section 4).

    That is the MSE of the random-permutation predictor, `best`, plus the expected squared distance from it. The two
    differ only in their weight on a sample mean's gap from the average. `variance` is that of one sample mean.
    """
    gap = np.sqrt(variance) * (prediction.weight - best.weight)

    def mse(rows: Any) -> Array:
        return best.mse(rows) + rows.power(2) @ gap**2 - (rows @ gap) ** 2 / sampled.sum()

    return Prediction(prediction.estimate, prediction.weight, mse)


def expanded_constants(values: Array, variances: Array, clusters: int) -> Array:
    """k* of appendix A, from the clusters' values d and the sampling variances V of their estimates.

    k* = d (d - a) / (d^2 + V (N - 1) / N), where a is the mean of d weighted by 1 - k.
    """
    noise = variances * (clusters - 1) / clusters
    if not noise.any():
        return np.ones(len(values))
    total = values**2 + noise
    rest = np.divide(noise, total, out=np.ones(len(values)), where=total > 0)
    centre = rest @ values / rest.sum()
    return np.divide(values * (values - centre), total, out=np.zeros(len(values)), where=total > 0)


def oracle(direct: Array, sampled: Array, truth: Array, variances: Array) -> Prediction:
    """The expanded predictor (10) with the true k*. Its MSE is an average over all two-stage samples."""
    constants = expanded_constants(truth, variances, len(truth))
    n, spread = sampled.sum(), truth.var(ddof=1)
    of_contrasts = ((constants - 1) * truth).var(ddof=1) + np.mean(constants**2 * variances)

    def mse(rows: Any) -> Array:
        inside, outside = rows @ sampled.astype(float), rows @ (~sampled).astype(float)
        squares = rows.power(2) @ np.where(sampled, of_contrasts, spread)
        overall = (inside + outside) ** 2 * variances.mean() + outside**2 * spread - inside**2 * of_contrasts
        return squares + overall / n

    return Prediction(_expanded(direct, sampled, constants), np.where(sampled, constants, 0), mse)


def plug_in(direct: Array, sampled: Array, variances: Array, best: Prediction) -> Prediction:
    """The expanded predictor with k* worked out from the sampled clusters' own estimates.

    The oracle's MSE does not hold for it. Under Scott and Smith's model, the MSE of any predictor is that of
    theirs, `best`, plus the squared distance between the two.
    """
    constants = np.zeros(len(direct))
    constants[sampled] = expanded_constants(direct[sampled], variances[sampled], len(direct))
    estimate = _expanded(direct, sampled, constants)
    return Prediction(estimate, constants, lambda rows: best.mse(rows) + (rows @ (estimate - best.estimate)) ** 2)


def _expanded(direct: Array, sampled: Array, constants: Array) -> Array:
    weighted = constants * direct
    return direct[sampled].mean() + np.where(sampled, weighted - weighted[sampled].mean(), 0)
