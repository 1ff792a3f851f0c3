"""The Fay-Herriot predictor and the estimators of its mean squared error, on the linear scale."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_sae._arrays import Array, blocks, quadratic_forms
from bayes_sae.classical.area_level._variance import Regression, Tables

Estimator = Callable[[Tables], Array]


@dataclass(frozen=True)
class Predictor:
    """The predictor at area variance `variance`. Arrays cover all areas; `y` and `d` count only where `sampled`."""

    y: Array
    x: Array
    d: Array
    sampled: Array
    variance: float

    @cached_property
    def table(self) -> Tables:
        return Tables(self.y[self.sampled][None], self.x[self.sampled], self.d[self.sampled])

    @cached_property
    def fit(self) -> Regression:
        return self.table.regress(np.array([self.variance]))

    @cached_property
    def synthetic(self) -> Array:
        return self.x @ self.fit.beta[0]

    @cached_property
    def shrinkage(self) -> Array:
        return self._weights(np.array([self.variance]))[0]

    @cached_property
    def estimate(self) -> Array:
        return self.synthetic + self.shrinkage * (self.y - self.synthetic)

    @cached_property
    def naive(self) -> Array:
        """g1, the error if beta and A were known."""
        return self.variance * (1 - self.shrinkage)

    def _weights(self, variance: Array) -> Array:
        return self.sampled * (variance[:, None] / (variance[:, None] + self.d))

    def _predict(self, tables: Tables, variance: Array, y: Array) -> tuple[Array, Array]:
        """The predictions from `y` with each table's parameters, and their g1."""
        weights, synthetic = self._weights(variance), tables.regress(variance).beta @ self.x.T
        return synthetic + weights * (y - synthetic), variance[:, None] * (1 - weights)

    def analytic(self, spread: float, bias: float) -> Array:
        """g1 + g2 + 2 g3, less the bias that the estimator of A gives g1. `spread` is that estimator's variance."""
        rest = quadratic_forms(self.x, self.fit.covariance[0]) + 2 * self.sampled * spread / (self.variance + self.d)
        return self.naive + (1 - self.shrinkage) ** 2 * (rest - bias)

    def jackknife(self, estimator: Estimator) -> tuple[Array, float]:
        """The MSE of Jiang, Lahiri and Wan, and the jackknife variance of the estimate of A."""
        table, count = self.table, self.table.areas
        total, spread = np.zeros(len(self.y)), 0.0
        for run in blocks(count, len(self.y), 250_000):
            tables = Tables(table.y, table.x, table.d, np.arange(run.start, run.stop))
            variance = estimator(tables)
            estimates, naive = self._predict(tables, variance, self.y)
            total += ((estimates - self.estimate) ** 2 - (naive - self.naive)).sum(axis=0)
            spread += ((variance - self.variance) ** 2).sum()
        return self.naive + total * (count - 1) / count, spread * (count - 1) / count

    def bootstrap(self, estimator: Estimator, replicates: int, rng: np.random.Generator) -> Array:
        """The mean squared error over tables drawn from the fitted model."""
        total = np.zeros(len(self.y))
        for run in blocks(replicates, len(self.y)):
            effects, errors = rng.standard_normal((2, run.stop - run.start, len(self.y)))
            truth = self.synthetic + np.sqrt(self.variance) * effects
            y = truth + np.sqrt(self.d) * errors
            tables = Tables(y[:, self.sampled], self.table.x, self.table.d)
            total += ((self._predict(tables, estimator(tables), y)[0] - truth) ** 2).sum(axis=0)
        return total / replicates

    def morris(self) -> tuple[Array, Array, Array]:
        """The shrinkage weights, predictions and variances of Morris (1983), who shrinks a little less."""
        weights, spare = self.fit.weights[0], self.table.areas - self.x.shape[1]
        toward = np.where(self.sampled, (spare - 2) / spare * (1 - self.shrinkage), 1)
        regression = quadratic_forms(self.x, self.fit.covariance[0])
        total, residual = self.variance + self.d, self.y - self.synthetic
        doubt = 2 / (spare - 2) * toward**2 * (self.variance + weights @ self.table.d / weights.sum()) / total
        own = self.d * (1 - toward * (1 - regression / total)) + doubt * residual**2
        return 1 - toward, self.y - toward * residual, np.where(self.sampled, own, self.variance + regression)
