"""Moments and quantiles of mixtures of normals: one mixture a row, with the components' weights in common."""

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_sae._arrays import Array
from bayes_sae.data._transforms import TRANSFORMS


def moments(weights: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The mean and standard deviation."""
    overall = mean @ weights
    return overall, np.sqrt((variance + (mean - overall[:, None]) ** 2) @ weights)


def transformed_moments(weights: Array, mean: Array, variance: Array, transform: str | None) -> tuple[Array, Array]:
    """The mean and standard deviation on the original scale."""
    if transform is None:
        return moments(weights, mean, variance)
    scale = TRANSFORMS[transform]
    if transform == "log":
        variance = np.minimum(variance, 100)  # Far beyond this a standard error means nothing, and would overflow.
        centre = scale.back(mean + variance / 2)
        return moments(weights, centre, centre**2 * np.expm1(variance))
    # Gauss-Legendre over the part of each component that is inside the domain; the rest sits on the bounds.
    sd = np.maximum(np.sqrt(variance), 1e-150)
    low, high = (np.clip((limit - mean) / sd, -7, 7) for limit in scale.domain)
    reference = scale.back(mean)
    first, second = np.zeros_like(mean), np.zeros_like(mean)
    pieces = [(ndtr(low), mean + sd * low), (ndtr(-high), mean + sd * high)]
    for node, weight in zip(*np.polynomial.legendre.leggauss(40), strict=True):
        z = low + (high - low) * (node + 1) / 2
        pieces.append((weight * (high - low) / 2 * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), mean + sd * z))
    for mass, value in pieces:
        gap = scale.back(value) - reference
        first += mass * gap
        second += mass * gap**2
    return moments(weights, reference + first, np.maximum(second - first**2, 0))


def quantile(weights: Array, mean: Array, variance: Array, probability: float) -> Array:
    """By Newton's method on the normal-score scale, falling back on bisection."""
    sd = np.sqrt(variance)
    score = ndtri(probability)
    own = mean + score * sd
    low, high = own.min(axis=1), own.max(axis=1)
    centre, spread = moments(weights, mean, variance)
    x = np.clip(centre + score * spread, low, high)
    active = np.flatnonzero((sd > 0).all(axis=1))
    for _ in range(200):
        if not len(active):
            break
        z = (x[active, None] - mean[active]) / sd[active]
        reached = ndtri(np.clip(ndtr(z) @ weights, 1e-300, 1 - 1e-16))
        density = (np.exp((np.minimum(reached[:, None] ** 2, 600) - z**2) / 2) / sd[active]) @ weights
        low[active] = np.where(reached < score, x[active], low[active])
        high[active] = np.where(reached > score, x[active], high[active])
        proposal = x[active] + (score - reached) / np.maximum(density, 1e-200)
        bracketed = (proposal >= low[active]) & (proposal <= high[active])
        x[active] = np.where(bracketed, proposal, (low[active] + high[active]) / 2)
        # A Newton step squares the error, so one from within 1e-4 ends within about 1e-8.
        active = active[~(bracketed & (np.abs(score - reached) < 1e-4)) & (high[active] > low[active])]
    return x
