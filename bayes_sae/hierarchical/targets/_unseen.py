"""The number of events among units that each have their own probability, drawn without visiting the units."""

import numpy as np

from bayes_sae._arrays import Array


def draw_events(units: Array, moments: Array, rng: np.random.Generator) -> Array:
    """`moments` holds the means over the `units` of p, p² and p³."""
    return np.sum([rng.binomial(count, chance) for count, chance in stand_ins(units, moments)], axis=0)


def stand_ins(units: Array, moments: Array) -> list[tuple[Array, Array]]:
    """Counts and probabilities of a few groups of units, whose events have nearly the law of the real units'.

    The units are put at a low and a high probability, in the shares that give p its skewness, with one unit between
    them for the fraction that is left over. They are then spread to the mean and variance of p, which fix those of
    the events. That is exact where p takes only two values. Among a handful of very unlike units, a probability can
    be stopped at 0 or 1, which leaves the events' variance a little too large.
    """
    mean = np.clip(moments[0], 0, 1)
    variance = np.minimum(moments[1] - mean**2, mean * (1 - mean))
    varies = (units > 1) & (variance > 1e-9 * mean)
    if not varies.any():
        return [(units, mean)]
    variance = np.where(varies, variance, 0)
    third = np.where(varies, moments[2] - 3 * mean * variance - mean**3, 0)
    high_share = (1 - third / np.sqrt(third**2 + 4 * variance**3 + 1e-300)) / 2

    high_units = np.clip(units * high_share, 1e-6, units * (1 - 1e-12) - 1e-6)
    high, between = np.divmod(high_units, 1)
    low = units - high - 1
    groups = [(low, -high_units / units), (np.ones(high.shape), between - high_units / units)]
    groups.append((high, 1 - high_units / units))
    step = np.sqrt(variance * units / (sum(count * gap**2 for count, gap in groups) + 1e-300))
    for count, gap in groups:  # No probability may leave [0, 1].
        room = np.where(gap > 0, 1 - mean, mean) / (np.abs(gap) + 1e-100)
        step = np.where(count > 0, np.minimum(step, room), step)
    return [(count.astype(np.int64), np.clip(mean + step * gap, 0, 1)) for count, gap in groups]
