"""The peak of a posterior in its scale parameters, and about how wide it is."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from bayes_sae._errors import DataError
from bayes_sae.hierarchical._part import Scales
from bayes_sae.hierarchical.priors._parameter import Parameter

NO_PEAK = (
    "The posterior of the variances has no clear peak: the model fits the data exactly, or a prior is far too vague or "
    "in the wrong units. Check the response, and try the default priors."
)
_LONGEST_STEP = 1.5
_SWEEPS = 60
_SETTLED = 0.02  # A gain in the log density that is not worth another sweep.


@dataclass
class Peak:
    """A point on the parameters' unbounded axes, and the standard deviation along each with the others held."""

    parameters: Mapping[str, Parameter]
    axes: dict[str, float]
    widths: dict[str, float]

    @classmethod
    def guess(cls, parameters: Mapping[str, Parameter]) -> "Peak":
        """Half a working unit for each parameter, or the nearest value that its prior allows."""
        axes = {}
        for name, parameter in parameters.items():
            prior, value = parameter.prior, np.array(parameter.unit / 2)
            if prior.is_proper:
                value = np.clip(value, *prior.quantile(np.array([1e-4, 1 - 1e-4])))
            axes[name] = float(prior.to_axis(value))
        return cls(parameters, axes, dict.fromkeys(parameters, 0.3))

    @property
    def scales(self) -> Scales:
        return self.scales_at(self.axes)

    def scales_at(self, axes: Mapping[str, float]) -> Scales:
        return {name: parameter.from_axis(axes[name]) for name, parameter in self.parameters.items()}

    def _height(self, log_likelihood: Callable[[Scales], float], name: str, step: float) -> float:
        """The log posterior a step along one axis, leaving out the other axes' priors."""
        u = self.axes[name] + step
        with np.errstate(all="ignore"):
            prior = self.parameters[name].prior.log_density_on_axis(np.array(u))
            height = prior + log_likelihood(self.scales_at(self.axes | {name: u}))
        return float(height) if np.isfinite(height) else -1e100

    def look_afar(self, log_likelihood: Callable[[Scales], float]) -> None:
        """Move to the best of some far-flung points, as a prior at odds with the data can raise a second peak."""
        for name in self.axes:
            self.axes[name] += max(range(-8, 17), key=lambda step: self._height(log_likelihood, name, step))

    def climb(self, log_likelihood: Callable[[Scales], float], names: Iterable[str]) -> None:
        """Newton's method along one axis at a time. Unlike a general optimiser, it needs no common scale for them."""
        names = list(names)
        for _ in range(_SWEEPS):
            if sum(self._step(log_likelihood, name) for name in names) < _SETTLED:
                return
        if any(abs(self.axes[name] - self.guess(self.parameters).axes[name]) > 40 for name in names):
            raise DataError(NO_PEAK)

    def _step(self, log_likelihood: Callable[[Scales], float], name: str) -> float:
        """Move along one axis, and return the gain."""
        h = min(self.widths[name], 0.5)
        heights = {step: self._height(log_likelihood, name, step) for step in (0.0, -h, h)}
        curvature = max((2 * heights[0] - heights[-h] - heights[h]) / h**2, 1e-2)
        newton = float(np.clip((heights[h] - heights[-h]) / (2 * h) / curvature, -_LONGEST_STEP, _LONGEST_STEP))
        if newton**2 * curvature > _SETTLED / 10:
            heights[newton] = self._height(log_likelihood, name, newton)
        best = max(heights, key=heights.__getitem__)
        self.axes[name] += best
        self.widths[name] = max(curvature**-0.5, 1e-5)
        return heights[best] - heights[0]
