"""The data in normal form, from which normal effects can be integrated out one after another.

A normal likelihood has this form exactly. Any other has it near a point, which is enough to guide a sampler.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayes_sae._arrays import Array, group_sums

Normal = Callable[[tuple[int, ...]], Array]
"""Gives standard normal draws of a shape; or zeros, to have a mean in place of a draw."""

_MEDIAN_SQUARE = 0.455  # Of a standard normal variable.


@dataclass(frozen=True)
class Evidence:
    """What the data say of some levels' effects `u`, and of a `step` in the coefficients from a given point.

        log likelihood = constant - sum(information * (residual - x @ step - u)^2) / 2 - c' gram c / 2

    where `c = [-step, 1]`. A level with no data has no information.
    """

    x: Array
    residual: Array
    information: Array
    gram: Array
    """What is known of the coefficients apart from these levels: contrasts within them, and priors."""
    constant: float = 0.0

    @property
    def columns(self) -> Array:
        return np.column_stack([self.x, self.residual])

    def kept(self, variance: Any) -> Array:
        """The information left when an effect of this variance is added to each level."""
        return self.information / (1 + variance * self.information)

    def blurred(self, variance: Any) -> Self:
        """With an independent effect of this variance integrated out of each level."""
        constant = self.constant - np.log1p(variance * self.information).sum() / 2
        return replace(self, information=self.kept(variance), constant=constant)

    @classmethod
    def of_loadings(
        cls, loading: Array, columns: Array, level: Array, count: int, gram: Array, constant: float
    ) -> Self:
        """From independent rows of `[x, residual]` with unit noise, each holding `loading` times its level's effect."""
        information = np.bincount(level, loading**2, count)
        means = group_sums(level, columns, count, loading) / np.maximum(information, 1e-300)[:, None]
        contrasts = columns - loading[:, None] * means[level]
        return cls(
            np.ascontiguousarray(means[:, :-1]), means[:, -1], information, gram + contrasts.T @ contrasts, constant
        )

    def pooled(self, parent: Array, count: int) -> Self:
        """For `count` coarser levels, among which `parent` places each of these."""
        loading = np.sqrt(self.information)
        return self.of_loadings(loading, loading[:, None] * self.columns, parent, count, self.gram, self.constant)

    def closed(self) -> "Coefficients":
        """When no effect is left."""
        return Coefficients(self.gram + _weighted_gram(self.columns, self.information), self.constant)

    def moved(self, step: Array) -> Self:
        """The same about a point that is `step` further on."""
        shear = np.eye(len(self.gram))
        shear[:-1, -1] = -step
        return replace(self, residual=self.residual - self.x @ step, gram=shear.T @ self.gram @ shear)

    def residuals(self, steps: Array) -> Array:
        """Levels by draws, for steps in the coefficients given as columns."""
        return self.residual[:, None] - self.x @ steps

    def effects(self, residuals: Array, variance: Any, normal: Normal) -> Array:
        """Draws of independent effects with this prior variance, one for each column of residuals."""
        left = 1 / (1 + variance * self.information[:, None])
        return (1 - left) * residuals + np.sqrt(variance * left) * normal(residuals.shape)

    def without_outliers(self) -> Self:
        """With a level far from the regression as noisy as it is far, which is how heavy tails see it."""
        seen, trimmed = self.information > 0, self
        spread = np.mean(self.residual[seen] ** 2 * np.minimum(self.information[seen], 1))
        for _ in range(10):
            squares = (self.residual - self.x @ trimmed.blurred(spread).closed().step) ** 2
            spread = np.median(squares[seen]) / _MEDIAN_SQUARE
            far = self.information * (squares - 9 * spread) > 9
            trimmed = replace(self, information=self.kept(np.where(far, squares, 0)))
        return trimmed


class Coefficients:
    """The normal posterior of the step in the coefficients, and the log likelihood with that step integrated out."""

    def __init__(self, gram: Array, constant: float) -> None:
        values, vectors = np.linalg.eigh(gram[:-1, :-1])
        values = np.maximum(values, 1e-14 * values.max())  # Rounding can leave a direction with no precision.
        self.root = vectors / np.sqrt(values)
        """The covariance is `root @ root.T`."""
        scores = gram[:-1, -1] @ self.root
        self.step = self.root @ scores
        self.distance = float(scores @ scores)
        """The squared length of the step, in standard deviations."""
        self.log_likelihood = constant + (self.distance - gram[-1, -1] - np.log(values).sum()) / 2


def _weighted_gram(columns: Array, weights: Array) -> Array:
    return (columns.T * weights) @ columns
