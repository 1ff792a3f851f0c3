"""The trapezoid rule over one or two scale parameters, on a grid that finds and fits the posterior by itself."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

from bayes_sae._arrays import Array, moments
from bayes_sae._errors import DataError
from bayes_sae.hierarchical._peak import NO_PEAK

_DROP = 24.0
"""The grid reaches to where the log density is this far below its peak."""
_POINTS = 21
_LONGEST_STEP = 0.25
_FURTHEST = 100.0


@dataclass(frozen=True)
class Grid:
    """Evenly spaced axes, and the log density at each combination, with its peak at 0."""

    axes: list[Array]
    log_density: Array

    @classmethod
    def fit(cls, log_density: Callable[[list[Array]], Array], centres: list[float], *, wide: bool = False) -> "Grid":
        """Zoom in on a density, given as a function of one flat array of coordinates for each axis.

        A `wide` first look finds a second peak far above the centre, which a prior at odds with the data can raise.
        """
        reach, points = (16, 4 * _POINTS) if wide else (2, _POINTS)
        axes = [np.linspace(centre - 8, centre + reach, points) for centre in centres]
        for _ in range(60):
            values = log_density(_nodes(axes)).reshape([len(axis) for axis in axes])
            values = np.where(np.isfinite(values), values, -np.inf)
            if not np.isfinite(values.max()):
                break
            values -= values.max()
            better = [_improved(axis, np.moveaxis(values, i, 0)) for i, axis in enumerate(axes)]
            if all(axis is None for axis in better):
                return cls(axes, np.maximum(values, -20 * _DROP))
            axes = [old if new is None else new for old, new in zip(axes, better, strict=True)]
            if any(np.abs(axis - centre).max() > _FURTHEST for axis, centre in zip(axes, centres, strict=True)):
                break
        raise DataError(NO_PEAK)

    def nodes(self, least: float = 0.0) -> tuple[list[Array], Array]:
        """The coordinates and weights of the nodes that weigh more than `least` times the heaviest."""
        weights = np.exp(self.log_density.ravel())
        kept = weights > max(least, np.exp(-_DROP))
        return [u[kept] for u in _nodes(self.axes)], weights[kept] / weights[kept].sum()

    @property
    def error(self) -> float:
        """In standard deviations of the coordinates. Halving the trapezoid rule's step at least squares its error."""
        coarse = Grid([axis[::2] for axis in self.axes], self.log_density[(slice(None, None, 2),) * len(self.axes)])
        mean, sd = moments(*self._table())
        return float(np.max(np.abs(np.subtract(moments(*coarse._table()), (mean, sd))) / sd) ** 2)

    def _table(self) -> tuple[Array, Array]:
        coordinates, weights = self.nodes()
        return np.column_stack(coordinates), weights

    def quantiles(self, axis: int, probabilities: Array) -> Array:
        """Quantiles of one coordinate."""
        others = tuple(i for i in range(len(self.axes)) if i != axis)
        marginal = Grid([self.axes[axis]], np.log(np.exp(self.log_density).sum(axis=others)))._refined(200)
        cumulative = cumulative_trapezoid(np.exp(marginal.log_density), initial=0)
        return np.interp(probabilities, cumulative / cumulative[-1], marginal.axes[0])

    def draw(self, count: int, rng: np.random.Generator) -> list[Array]:
        """Independent draws of the coordinates."""
        fine = self._refined(16)
        coordinates, weights = fine.nodes()
        chosen = rng.choice(len(weights), count, p=weights)
        steps = [axis[1] - axis[0] for axis in fine.axes]
        return [u[chosen] + step * (rng.random(count) - 0.5) for u, step in zip(coordinates, steps, strict=True)]

    def _refined(self, times: int) -> "Grid":
        values, axes = self.log_density, []
        for i, axis in enumerate(self.axes):
            axes.append(np.linspace(axis[0], axis[-1], times * (len(axis) - 1) + 1))
            values = make_interp_spline(axis, values, k=3, axis=i)(axes[-1])
        return Grid(axes, values - values.max())


def _nodes(axes: list[Array]) -> list[Array]:
    return [u.ravel() for u in np.meshgrid(*axes, indexing="ij")]


def _improved(axis: Array, values: Array) -> Array | None:
    """A better axis for a density that runs along the first dimension of `values`, or None if this one will do."""
    values = values.reshape(len(axis), -1)
    slack = np.r_[1.0, np.zeros(len(axis) - 2), 1.0]  # Or an end just at the limit is cut and regrown for ever.
    inside = np.flatnonzero(values.max(axis=1) > slack - _DROP)
    first, last = inside[0], inside[-1]
    width, step = axis[-1] - axis[0], axis[1] - axis[0]
    low = axis[first - 1] if first > 0 else axis[0] - width / 2
    high = axis[last + 1] if last < len(axis) - 1 else axis[-1] + width / 2
    if first == 0 or last == len(axis) - 1:
        return np.linspace(low, high, len(axis))
    peak, across = np.unravel_index(values.argmax(), values.shape)
    curvature = -np.diff(values[peak - 1 : peak + 2, across], 2)[0]  # The squared step, in standard deviations.
    if step <= _LONGEST_STEP and curvature <= 0.9 and last - first >= _POINTS // 2:
        return None
    if last - first < 3:
        return np.linspace(low, high, _POINTS)
    wanted = 0.9 * min(_LONGEST_STEP, step / np.sqrt(max(curvature, 1e-6)))
    return np.linspace(low, high, int(np.clip((high - low) / wanted + 2, _POINTS, 1000)))
