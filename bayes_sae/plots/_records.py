"""Figures of the records' residuals and of the area effects, each within a band from the model itself."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri

from bayes_sae._arrays import Array, Seed
from bayes_sae._errors import DataError, check_choice, check_prob
from bayes_sae.checks._records import Residuals
from bayes_sae.checks._shape import AreaEffects
from bayes_sae.plots import _style as style
from bayes_sae.results._fit import Fit

_BINS = 10
_MOST_POINTS = 200
_MOST_REPLICATES, _FEWEST_REPLICATES, _BUDGET = 400, 40, 4_000_000


def quantiles(
    fit: Fit, of: str = "records", *, prob: float = 0.95, random_seed: Seed = None, ax: Axes | None = None
) -> Axes:
    """A normal quantile plot of the residuals of `checks.records` or, with `of="effects"`, of the area effects.

    The records count by their weights. The effects are sorted in each draw and then averaged, so that shrinkage does
    not narrow them. Under a right model each point lies within the band with at least about the probability `prob`.
    """
    check_choice("of", of, ["records", "effects"])
    check_prob(prob)
    rng = np.random.default_rng(random_seed)
    if of == "effects":
        return draw_effects(AreaEffects.of(fit, "plots.quantiles", rng), prob, ax)
    return draw_quantiles(Residuals.of(fit, "plots.quantiles"), prob, rng, ax)


def fitted(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The residuals of `checks.records` against the fitted values, with their mean and spread in up to ten bins."""
    return draw_fitted(Residuals.of(fit, "plots.fitted"), ax)


def calibration(fit: Fit, *, prob: float = 0.95, random_seed: Seed = None, ax: Axes | None = None) -> Axes:
    """The weighted mean response against the mean fitted value, in up to ten bins of records.

    The bins go by what the covariates predict. Bins of fitted values would tilt a right model's line, because an area's
    effect follows its own records.
    """
    check_prob(prob)
    return draw_calibration(Residuals.of(fit, "plots.calibration"), prob, np.random.default_rng(random_seed), ax)


def draw_effects(effects: AreaEffects, prob: float, ax: Axes | None) -> Axes:
    """`quantiles` for the area effects. Each draw is centred, as the intercept takes up their mean."""
    weight = np.ones(effects.fitted.shape[1])
    levels = _levels(len(weight))
    real, fresh = (
        _quantiles(draws - draws.mean(axis=1, keepdims=True), weight, levels)
        for draws in (effects.fitted, effects.fresh)
    )
    return _against_normal(levels, real.mean(axis=0), fresh, prob, "areas", "Area effect", ax)


def draw_quantiles(found: Residuals, prob: float, rng: np.random.Generator, ax: Axes | None) -> Axes:
    """`quantiles` for the records."""
    weight, levels = found.data.weight, _levels(len(found.residual))
    drawn = np.concatenate([_quantiles(run, weight, levels) for run in found.replicates(_count(found), rng)])
    real = _quantiles(found.residual[None], weight, levels)[0]
    return _against_normal(levels, real, drawn, prob, "records", "Standardised residual", ax)


def draw_fitted(found: Residuals, ax: Axes | None) -> Axes:
    """`fitted`, from the residuals."""
    ax, bins, weight = style.axes(ax), found.bins(_BINS), found.data.weight
    (points,) = ax.plot(found.fitted, found.residual, **style.look(0), **style.dots(len(weight)))
    ax.axhline(0, color=style.GREY, linewidth=0.9, linestyle="--")
    x, mean, square = (bins @ (weight * v) / (bins @ weight) for v in (found.fitted, found.residual, found.residual**2))
    summary = ax.errorbar(
        x, mean, np.sqrt(np.maximum(square - mean**2, 0)), **style.look(1), linestyle="none", zorder=3
    )
    key = [(points, "records"), (summary[0], "mean and standard deviation of a bin")]
    return style.finish(ax, "Fitted value", "Standardised residual", key)


def draw_calibration(found: Residuals, prob: float, rng: np.random.Generator, ax: Axes | None) -> Axes:
    """`calibration`, from the residuals."""
    bins, weight = found.bins(_BINS), found.data.weight * found.data.size
    if bins.shape[0] < 2:
        raise DataError("A calibration plot needs covariates that tell the records apart.")
    total = bins @ weight
    expected, observed = (bins @ (weight * values) / total for values in (found.fitted, found.data.y))
    misses = np.hstack([bins @ (weight * found.sd * run).T for run in found.replicates(_count(found), rng)])
    low, high = expected + np.quantile(misses, [(1 - prob) / 2, (1 + prob) / 2], axis=1) / total
    ax, order = style.axes(ax), np.argsort(expected)
    band = _band(ax, expected[order], low[order], high[order], expected[order], prob)
    (points,) = ax.plot(expected, observed, **style.look(0), **style.dots(len(total)))
    return style.finish(ax, "Mean fitted value", "Mean observed value", [(points, "bins of records"), band])


def _count(found: Residuals) -> int:
    return int(np.clip(_BUDGET // len(found.residual), _FEWEST_REPLICATES, _MOST_REPLICATES))


def _levels(count: int) -> Array:
    """The middle of each value's share or, of many values, shares that are evenly spaced on the normal scale."""
    place = np.arange(count)
    if count > _MOST_POINTS:
        end = ndtri(1 - 0.5 / count)
        place = np.unique(np.round(count * ndtr(np.linspace(-end, end, _MOST_POINTS)) - 0.5))
    return (place + 0.5) / count


def _quantiles(rows: Array, weight: Array, levels: Array) -> Array:
    """The weighted quantiles of each row."""
    found = np.empty((len(rows), len(levels)))
    for i, values in enumerate(rows):
        order = np.argsort(values)
        found[i] = np.interp(levels * weight.sum(), np.cumsum(weight[order]) - weight[order] / 2, values[order])
    return found


def _against_normal(levels: Array, real: Array, drawn: Array, prob: float, what: str, y: str, ax: Axes | None) -> Axes:
    ax, x = style.axes(ax), ndtri(levels)
    low, high, middle = np.quantile(drawn, [(1 - prob) / 2, (1 + prob) / 2, 0.5], axis=0)
    band = _band(ax, x, low, high, middle, prob)
    (points,) = ax.plot(x, real, **style.look(0), **style.dots(len(x)))
    return style.finish(ax, "Normal quantile", y, [(points, what), band])


def _band(ax: Axes, x: Array, low: Array, high: Array, middle: Array, prob: float) -> tuple[Artist, str]:
    ax.plot(x, middle, color=style.GREY, linewidth=0.9, linestyle="--")
    band = ax.fill_between(x, low, high, color=style.RULE, alpha=0.45, linewidth=0)
    return band, f"{style.percent(prob)} band under the model"
