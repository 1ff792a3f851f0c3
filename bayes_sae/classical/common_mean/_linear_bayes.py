"""The arithmetic of shrinking area means toward one common mean."""

from dataclasses import dataclass

import numpy as np

from bayes_sae._arrays import Array


@dataclass(frozen=True)
class Moment:
    """The variance between areas, as `multiplier * sum(weights * (y - weighted mean)**2)` less a constant."""

    value: float
    weights: Array
    multiplier: float

    def variance(self, total: Array) -> float:
        """The variance of `value`, for independent normal means whose variances are `total`."""
        share, scaled = self.weights / self.weights.sum(), self.weights * total
        return float(2 * self.multiplier**2 * ((1 - 2 * share) @ scaled**2 + (share @ scaled) ** 2))


@dataclass(frozen=True)
class Shrunk:
    """The linear Bayes estimates of all areas, and the common mean with its standard error."""

    estimate: Array
    mse: Array
    shrinkage: Array
    mean: float
    mean_se: float


def lahiri_variance(direct: Array, n: Array, unit_variance: float) -> Moment:
    """Lahiri's estimate, from the mean square between areas on L - 3 degrees of freedom."""
    count, total = len(n), n.sum()
    scale = (count - 1) * total / (total**2 - n @ n)
    between = n @ (direct - n @ direct / total) ** 2 / (count - 3)
    return Moment(max(0.0, scale * (between - unit_variance)), n, scale / (count - 3))


def copas_variance(direct: Array, n: Array) -> Moment:
    """Copas's estimate for proportions, in which every area counts alike."""
    mean, noise = direct.mean(), np.sum(1 / n)
    multiplier = 1 / (len(n) - noise)
    squares = np.sum((direct - mean) ** 2)
    return Moment(max(0.0, float(multiplier * (squares - noise * mean * (1 - mean)))), np.ones(len(n)), multiplier)


def weighted_variance(direct: Array, n: Array) -> Moment:
    """The analysis-of-variance estimate for proportions, in which every record counts alike."""
    total, freedom = n.sum(), len(n) - 1
    mean = n @ direct / total
    multiplier = 1 / (total - n @ n / total - freedom)
    squares = n @ (direct - mean) ** 2
    return Moment(max(0.0, float(multiplier * (squares - freedom * mean * (1 - mean)))), n, multiplier)


def shrink(
    direct: Array, sampling: Array, between: float, between_variance: float = 0.0, mean: float | None = None
) -> Shrunk:
    """Estimates with Prasad and Rao's MSE, g1 + g2 + 2 g3. An area whose `direct` is NaN gets the mean."""
    sampled = ~np.isnan(direct)
    precision = np.where(sampled, 1 / (between + sampling), 0)
    shrinkage, mean_variance = between * precision, 0.0
    if mean is None:
        mean_variance = 1 / precision.sum()
        mean = float(precision[sampled] @ direct[sampled] * mean_variance)
    estimate = mean + shrinkage * np.where(sampled, direct - mean, 0)
    pull = np.where(sampled, sampling * precision, 1)
    mse = pull * between + pull**2 * (mean_variance + 2 * precision * between_variance)
    return Shrunk(estimate, mse, shrinkage, mean, float(np.sqrt(mean_variance)))
