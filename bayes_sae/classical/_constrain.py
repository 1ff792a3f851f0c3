"""Move estimates until their total, or their total and dispersion, is as required, within bounds."""

import numpy as np
from scipy.optimize import brentq

from bayes_sae._arrays import Array

Bounds = tuple[float | Array, float | Array]


def meet_total(
    values: Array, slope: Array, weights: Array, total: float | Array, bounds: Bounds
) -> tuple[Array, Array]:
    """`clip(values + t * slope)`, with t such that the weighted sum is `total`; and whether it was met.

    Areas run along the last axis, and each row is a problem of its own. An area that reaches a bound
    stays there, and the others make up what it could not. With slopes of one sign no step overshoots, so
    the result is the point nearest to `values` in the distance sum(weights * change**2 / slope).
    """
    moved = np.array(values, dtype=float)
    slope = np.broadcast_to(slope, moved.shape)
    for _ in range(moved.shape[-1] + 1):
        reach = slope @ weights
        gap = total - moved @ weights
        step = np.divide(gap, reach, out=np.zeros_like(gap), where=reach != 0)
        wanted = moved + step[..., None] * slope
        moved = np.clip(wanted, *bounds)
        stopped = moved != wanted
        if not stopped.any():
            break
        slope = np.where(stopped, 0, slope)
    rounding = 1e-12 * (np.abs(moved) @ weights + np.abs(values) @ weights)
    return moved, np.abs(moved @ weights - total) <= rounding


def stretch(means: Array, extra: float, bounds: Bounds, free: Array) -> tuple[Array, float, bool]:
    """Spread the `free` means so that the sum of squares grows by `extra` and the average stays.

    Returns the new values, the factor, and whether that sum of squares was reached. The values are
    `clip(centre + factor * deviation)`, the nearest to `means` that have both moments and keep the bounds.
    """
    result = np.array(means, dtype=float)
    if extra <= 0 or not free.any():
        return result, 1.0, True
    centre = means[free].mean()
    deviation = means[free] - centre
    if np.ptp(deviation) <= 1e-9 * np.sqrt(extra) + 8 * np.spacing(abs(centre)):
        return result, 1.0, False
    squares = deviation @ deviation
    factor, reached = float(np.sqrt(1 + extra / squares)), True

    def spread(by: float) -> Array:
        wanted = centre + by * deviation
        if ((wanted >= bounds[0]) & (wanted <= bounds[1])).all():
            return wanted
        width = np.ptp(wanted)  # A shift of this much either way puts every value on one side of the centre.
        shift = brentq(
            lambda t: np.clip(wanted + t, *bounds).mean() - centre,
            -width,
            width,
            xtol=1e-17 * width,
            maxiter=500,
        )
        return np.clip(wanted + shift, *bounds)

    def shortfall(by: float) -> float:
        return float(1 - np.sum((spread(by) - centre) ** 2) / (squares + extra))

    if not np.array_equal(spread(factor), centre + factor * deviation) and shortfall(factor) > 0:
        reached = shortfall(1e6 * factor) < 0
        if reached:
            factor = brentq(shortfall, factor, 1e6 * factor, xtol=1e-14, maxiter=500)
    result[free] = spread(factor)
    return result, factor, reached
