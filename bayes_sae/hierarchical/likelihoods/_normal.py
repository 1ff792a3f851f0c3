"""What the normal likelihoods share: one noisy mean a level, `y ~ N(x'alpha + effect, D)`.

The effects are integrated out, so the sampler sees few parameters however many areas there are, and no funnel.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from bayes_sae._arrays import Array
from bayes_sae.data._areas import Areas
from bayes_sae.hierarchical._evidence import Evidence
from bayes_sae.hierarchical._part import Rows, Samples, Scales, gathered
from bayes_sae.hierarchical._pymc import Tensor, pm
from bayes_sae.hierarchical._scale import ResponseScale
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.likelihoods._likelihood import DirectModel, Likelihood

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph

_LEAST_NOISE = 1e-12  # Stands in for the 0 of a census, where information has to be finite.


@dataclass(frozen=True, kw_only=True)
class NormalMeans(Likelihood, DirectModel):
    """`D = noise * error_variance(scales)`. A level that is not `seen` has a `y` of 0 and a `noise` of 1."""

    y: Array
    x: Array
    noise: Array
    seen: Array
    scale: ResponseScale

    def error_variance(self, scales: Scales) -> Any:
        return 1.0

    def contrasts(self) -> tuple[Array, float]:
        """The cross-products of `[x, y]` about the levels' means, and their degrees of freedom."""
        return np.zeros((self.x.shape[1] + 1,) * 2), 0.0

    def sampling_variance(self, rows: Rows, samples: Samples) -> Array:
        """`D`, as the data state it."""
        return self.noise[rows, None] * self.error_variance(samples.scales)

    def drawn_variance(self, rows: Rows, samples: Samples) -> Array:
        """`D`, as it is in each sample."""
        return self.sampling_variance(rows, samples)

    def residual(self, rows: Rows, samples: Samples) -> Array:
        return self.y[rows, None] - self.x[rows] @ samples.alpha.T

    def shrinkage(self, rows: Rows, effect_variance: Array, samples: Samples) -> tuple[Array, Array]:
        """The weight on each direct estimate, and the variance of the effect given `alpha`."""
        sampling = self.drawn_variance(rows, samples)
        weight = effect_variance / (effect_variance + sampling)
        left = weight * sampling
        if (unsampled := ~self.seen[rows]).any():
            weight[unsampled] = 0
            left[unsampled] = np.broadcast_to(effect_variance, left.shape)[unsampled]
        return weight, left

    # To be fitted.

    def first_guess(self) -> Array:
        return np.zeros(self.x.shape[1])

    def linearised(self, alpha: Array, effect: Array) -> Evidence:
        information = self.seen / np.maximum(self.noise, _LEAST_NOISE)
        return Evidence(self.x, self.y, information, self.contrasts()[0]).moved(alpha)

    def obstacles(self, effects: Effects) -> list[str]:
        return effects.area.tails.options

    def add_to(self, graph: "Graph") -> None:
        x = self.x[self.seen]
        residual = pm.Data("residual", self.y[self.seen] - x @ graph.pilot.alpha) - graph.times(x)
        graph.integrate_effects(np.flatnonzero(self.seen), residual, self._graph_variance(graph))

    def _graph_variance(self, graph: "Graph") -> Tensor:
        return pm.Data("noise", self.noise[self.seen]) * self.error_variance(graph.scales)

    def completed(self, samples: Samples, effects: Effects, rng: np.random.Generator) -> Samples:
        """Area effects alone can be drawn from a fit whenever they are wanted. With inner ones they are drawn now."""
        if not effects.inner:
            return samples
        drawn = (
            (slice(i, i + 1), self._draw_all(samples.take(slice(i, i + 1)), effects, rng)) for i in range(len(samples))
        )
        return samples.with_latents(gathered(drawn, len(samples)))

    def _draw_all(self, sample: Samples, effects: Effects, rng: np.random.Generator) -> dict[str, Array]:
        everywhere, scales = slice(None), {name: value[0] for name, value in sample.scales.items()}
        information = self.seen / np.maximum(self.drawn_variance(everywhere, sample)[:, 0], _LEAST_NOISE)
        data = Evidence(self.x[:, :0], self.residual(everywhere, sample)[:, 0], information, np.zeros((1, 1)))
        return effects.conditional(effects.outward(data, scales), np.zeros((0, 1)), sample, scales, rng.standard_normal)

    def by_area(self, samples: Samples, effects: Effects) -> DirectModel:
        return self

    # To be checked.

    def draw_effects(self, rows: Rows, effects: Effects, samples: Samples, rng: np.random.Generator) -> Array:
        if effects.inner:
            return effects.fitted(rows, samples)
        mean, variance = effects.area.given_latents(rows, samples)
        weight, left = self.shrinkage(rows, variance, samples)
        effect = rng.standard_normal(left.shape)
        effect *= np.sqrt(left, out=left)
        weight *= self.residual(rows, samples) - mean
        effect += weight
        return effect + mean

    def moments(self, rows: Rows, effect: Any, samples: Samples) -> tuple[Array, Array]:
        return self.x[rows] @ samples.alpha.T + effect, self.sampling_variance(rows, samples)

    def replicate(self, rows: Rows, effect: Array, samples: Samples, rng: np.random.Generator) -> Array:
        mean, variance = self.moments(rows, effect, samples)
        return mean + np.sqrt(variance) * self._errors(rows, samples, rng)

    def _errors(self, rows: Rows, samples: Samples, rng: np.random.Generator) -> Array:
        return rng.standard_normal((len(rows), len(samples)))

    def _error_nodes(self, rows: Rows, samples: Samples) -> Iterable[tuple[Any, Any]]:
        """Weights and precisions that integrate over what is unknown about `D`."""
        return [(1.0, 1.0)]

    def log_density(self, rows: Array, mean: Any, variance: Any, samples: Samples) -> Array:
        squares, sampling = (self.residual(rows, samples) - mean) ** 2, self.sampling_variance(rows, samples)
        total = np.array(-np.inf)
        for weight, precision in self._error_nodes(rows, samples):
            spread = variance + sampling / precision
            total = np.logaddexp(total, np.log(weight) - (np.log(2 * np.pi * spread) + squares / spread) / 2)
        return total - self._log_stretch(rows)[:, None]

    def _log_stretch(self, rows: Rows) -> Array:
        return np.full(len(self.y[rows]), np.log(self.scale.unit))

    def lower_tail(self, rows: Array, mean: Any, variance: Any, samples: Samples) -> Array:
        residual, sampling = self.residual(rows, samples) - mean, self.sampling_variance(rows, samples)
        nodes = self._error_nodes(rows, samples)
        return np.asarray(sum(weight * ndtr(residual / np.sqrt(variance + sampling / p)) for weight, p in nodes))

    def to_original(self, y: Array) -> Array:
        return self.scale.to_original(y)

    def measure(self, areas: Areas) -> tuple[str, Array]:
        words = "the density of an estimate"
        if self.scale.transform is not None and np.isin(areas.direct, areas.bounds).any():
            words += f", with the {self.scale.transform} transform's way of treating estimates of 0 or 1"
        return words, np.ones(len(areas))
