"""The working scale: decorrelated covariates and a standardised response, so that units and offsets do not matter."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing

_ROUNDING = 1e-13
_COLLINEAR = 1e-13


@dataclass(frozen=True)
class Basis:
    """`z = (x - centre) @ rotation` has uncorrelated columns of mean square 1 in the sample.

    With `y = shift + scale * working y`, coefficients `alpha` of `z` are `offset + to_terms @ alpha` of `x`.
    Any columns after the terms' are those of group effects, and stay as they are.
    """

    terms: list[str]
    centre: Array
    rotation: Array
    to_terms: Array
    offset: Array
    shift: float = 0.0
    scale: float = 1.0

    @classmethod
    def of_rows(cls, terms: list[str], x: Array, level: tuple[float, float] | None = None) -> Self:
        """The basis of a design matrix. `level` is the response's mean and standard deviation, if it has a scale."""
        x = x[:, : len(terms)]
        mean = x.mean(axis=0)
        deviations = x - mean
        return cls.of_moments(terms, mean, deviations.T @ deviations / len(x), level)

    @classmethod
    def of_moments(cls, terms: list[str], mean: Array, covariance: Array, level: tuple[float, float] | None) -> Self:
        """The same from the covariates' moments."""
        intercept = np.array([term == "Intercept" for term in terms])
        constant = np.diag(covariance) <= (_ROUNDING * mean) ** 2
        covariance = covariance * np.outer(~constant, ~constant)
        centre = np.where(intercept, 0, mean) if intercept.any() else np.zeros(len(terms))
        gram = covariance + np.outer(mean - centre, mean - centre)
        rotation = _whitening(gram, terms, bool(intercept.any()))
        to_terms = rotation - np.outer(intercept, centre @ rotation)
        if level is None:
            return cls(terms, centre, rotation, to_terms, np.zeros(len(terms)))
        ones = (mean - centre) @ rotation  # The coefficients that best reproduce a constant.
        shift = level[0] if ones @ ones > 1 - 1e-10 else 0.0
        scale = level[1] if level[1] > _ROUNDING * abs(level[0]) else abs(level[0]) or 1.0
        offset = shift * (intercept if intercept.any() else to_terms @ ones)
        return cls(terms, centre, rotation, scale * to_terms, offset, float(shift), float(scale))

    def covariates(self, x: Array) -> Array:
        """Rows of a design matrix on the working scale."""
        terms = (x[:, : len(self.terms)] - self.centre) @ self.rotation
        return terms if x.shape[1] == len(self.terms) else np.hstack([terms, x[:, len(self.terms) :]])

    def full_rotation(self, width: int) -> Array:
        """`rotation` for this many columns."""
        return block_diag(self.rotation, np.eye(width - len(self.terms)))

    def response(self, y: Array) -> Array:
        """Responses on the working scale."""
        return (y - self.shift) / self.scale

    def coefficients(self, alpha: Array) -> Array:
        """Working coefficients, in the last axis, as those of the formula's terms."""
        return self.offset + alpha[..., : len(self.terms)] @ self.to_terms.T

    def column_coefficients(self, alpha: Array) -> Array:
        """The same for one vector, followed by its group effects in the data's units."""
        return np.append(self.coefficients(alpha), self.scale * alpha[len(self.terms) :])


def check_enough(terms: list[str], count: int, what: str) -> None:
    """Refuse a design that leaves nothing from which to estimate a variance."""
    if count <= len(terms):
        raise DataError(
            f"The formula has {len(terms)} coefficients ({listing(terms)}), but there are only {count} {what}. "
            f"It needs more {what} than coefficients: drop some terms."
        )


def _whitening(gram: Array, terms: list[str], centred: bool) -> Array:
    """The inverse Cholesky factor, built a column at a time so that the first redundant one can be named."""
    size = np.sqrt(np.diag(gram))
    if (size == 0).any():
        flat = [term for term, s in zip(terms, size, strict=True) if s == 0]
        raise DataError(
            f"The terms {listing(flat)} do not vary in the sample, so they are "
            f"{'collinear with the Intercept' if centred else 'all 0'}. Drop them."
        )
    correlation = gram / np.outer(size, size)
    factor = np.zeros_like(gram)
    for j, term in enumerate(terms):
        rest = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] < _COLLINEAR * (j + 1):
            weights = solve_triangular(factor[:j, :j].T, factor[j, :j])
            others = [terms[i] for i in np.flatnonzero(np.abs(weights) > 1e-5)]
            remedy = "Drop one of them or, if they are powers of a large number such as a year, centre it first."
            if term.startswith(("cr(", "cc(", "cs(")):
                remedy = "This spline's columns add up to 1, so give it constraints='center'."
            raise DataError(
                f"The terms are collinear: {term!r} is a linear combination of {listing(others, 8)}. {remedy}"
            )
        factor[j:, j] = rest / np.sqrt(rest[0])
    return solve_triangular(factor, np.diag(1 / size), lower=True).T
