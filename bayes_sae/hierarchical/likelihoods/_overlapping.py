"""The likelihood of direct estimates whose errors are correlated within an area, as when periods overlap.

The engines meet that correlation in the time effect, which takes an area's rows together. Here it is for the checks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._part import Rows, Samples, Scales
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.effects._errors import CorrelatedErrors
from bayes_sae.hierarchical.likelihoods._estimates import KnownVariances


@dataclass(frozen=True, kw_only=True)
class OverlappingEstimates(KnownVariances):
    errors: CorrelatedErrors

    def equations(self) -> list[str]:
        return [*super().equations(), *self.errors.equations()]

    @property
    def options(self) -> list[str]:
        return self.errors.options

    @cached_property
    def _place(self) -> Array:
        """Each sampled row's position in the errors' series."""
        place = np.zeros(len(self.y), dtype=int)
        place[self.errors.series.rows] = np.arange(self.seen.sum())
        return place

    def error_given_others(self, rows: Array, effects: Effects, samples: Samples) -> tuple[Any, Any]:
        precision, own = self.errors.precision[self._place[rows]], self.errors.precision.diagonal()[self._place[rows]]
        used = np.unique(precision.indices)
        involved = self.errors.series.rows[used]
        scores = (self.residual(involved, samples) - effects.fitted(involved, samples)) / self._sd(involved)
        mean = scores[np.searchsorted(used, self._place[rows])] - precision[:, used] @ scores / own[:, None]
        return self._sd(rows) * mean, (self.noise[rows] * (1 / own - 1))[:, None]

    def _sd(self, rows: Array) -> Array:
        return np.sqrt(np.maximum(self.noise[rows, None], 1e-12))

    def fresh_errors(self, samples: Samples, rng: np.random.Generator) -> Samples:
        drawn = self.errors.correlate(rng.standard_normal((self.seen.sum(), len(samples))))
        return samples.with_latents({"error": drawn})

    def _errors(self, rows: Rows, samples: Samples, rng: np.random.Generator) -> Array:
        return samples.latents["error"][self._place[rows]]

    def new_errors(self, rng: np.random.Generator) -> Array:
        return np.sqrt(self.noise) * self.errors.correlate(rng.standard_normal((self.seen.sum(), 1)))[self._place, 0]

    def to_pymc(self, alpha: Tensor, effect: Tensor, scales: Scales) -> None:
        rows, precision = self.errors.series.rows, self.errors.precision.tocoo()
        scores = (self.y[rows] - (pt.dot(self.x[rows], alpha) + effect[rows]) / self.scale.unit) / self._sd(rows)[:, 0]
        pm.Potential("direct", -0.5 * pt.sum(precision.data * scores[precision.row] * scores[precision.col]))
