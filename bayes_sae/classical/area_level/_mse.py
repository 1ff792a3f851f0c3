"""The Fay-Herriot predictor and the estimators of its mean squared error, on the linear scale."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_sae._arrays import Array, blocks, quadratic_forms
from bayes_sae.classical.area_level._variance import Regression, Tables

Estimator = Callable[[Tables], Array]
Parts = dict[str, Array]
"""The terms that add up to each area's MSE, by their source."""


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

    @cached_property
    def _synthetic_variance(self) -> Array:
        return quadratic_forms(self.x, self.fit.covariance[0])

    def analytic(self, spread: float, bias: float) -> Parts:
        """g1 + g2 + 2 g3, less the bias that the estimator of A gives g1. `spread` is that estimator's variance."""
        borrowed = (1 - self.shrinkage) ** 2
        return {
            "area": self.naive,
            "coefficients": borrowed * self._synthetic_variance,
            "variances": borrowed * 2 * self.sampled * spread / (self.variance + self.d),
            "bias": 0 - borrowed * bias,
        }

    def jackknife(self, estimator: Estimator) -> tuple[Parts, Array]:
        """The MSE of Jiang, Lahiri and Wan, and the estimate of A without each sampled area."""
        table, count = self.table, self.table.areas
        left_out, drift, squares = np.empty(count), np.zeros(len(self.y)), np.zeros(len(self.y))
        for run in blocks(count, len(self.y), 250_000):
            tables = Tables(table.y, table.x, table.d, np.arange(run.start, run.stop))
            left_out[run] = estimator(tables)
            estimates, naive = self._predict(tables, left_out[run], self.y)
            drift += (self.naive - naive).sum(axis=0)
            squares += ((estimates - self.estimate) ** 2).sum(axis=0)
        factor = (count - 1) / count
        return {"area": self.naive, "bias": factor * drift, "parameters": factor * squares}, left_out

    def bootstrap(self, estimator: Estimator, replicates: int, rng: np.random.Generator) -> Parts:
        """The mean squared error over tables drawn from the fitted model."""
        total = np.zeros(len(self.y))
        for run in blocks(replicates, len(self.y)):
            effects, errors = rng.standard_normal((2, run.stop - run.start, len(self.y)))
            truth = self.synthetic + np.sqrt(self.variance) * effects
            y = truth + np.sqrt(self.d) * errors
            tables = Tables(y[:, self.sampled], self.table.x, self.table.d)
            total += ((self._predict(tables, estimator(tables), y)[0] - truth) ** 2).sum(axis=0)
        return {"area": self.naive, "parameters": total / replicates - self.naive}

    def morris(self) -> tuple[Array, Array, Parts]:
        """The shrinkage weights, predictions and variances of Morris (1983), who shrinks a little less."""
        weights, spare = self.fit.weights[0], self.table.areas - self.x.shape[1]
        toward = np.where(self.sampled, (spare - 2) / spare * (1 - self.shrinkage), 1)
        total, residual = self.variance + self.d, self.y - self.synthetic
        doubt = 2 / (spare - 2) * toward**2 * (self.variance + weights @ self.table.d / weights.sum()) / total
        parts = {
            "area": np.where(self.sampled, self.d * (1 - toward), self.variance),
            "coefficients": toward * (1 - self.shrinkage) * self._synthetic_variance,
            "variances": self.sampled * doubt * residual**2,
        }
        return 1 - toward, self.y - toward * residual, parts
