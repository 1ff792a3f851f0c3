"""The likelihood of direct estimates, whose sampling variances are known or are themselves estimates."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._part import Rows, Samples, Scales, Variables
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.effects._tails import precision_nodes
from bayes_sae.hierarchical.likelihoods._normal import NormalMeans

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph


@dataclass(frozen=True, kw_only=True)
class KnownVariances(NormalMeans):
    """`noise` is each sampling variance."""

    direct: Array
    """The estimates on their original scale."""

    def equations(self) -> list[str]:
        return [f"{self.scale.printed('y_i')} ~ Normal({self.scale.printed('theta_i')}, sqrt(D_i))"]

    def _log_stretch(self, rows: Rows) -> Array:
        return self.scale.log_stretch(self.direct[rows])

    def to_pymc(self, alpha: Tensor, effect: Tensor, scales: Scales) -> None:
        mean = self.scale.shift + pt.dot(self.x[self.seen], alpha) + effect[np.flatnonzero(self.seen)]
        observed = self.scale.to_linear(self.y[self.seen])
        pm.Normal("direct", mean, self._pymc_variance(scales) ** 0.5, observed=observed, dims="sampled_area")

    def _pymc_variance(self, scales: Scales) -> Tensor:
        return self.scale.unit**2 * self.noise[self.seen]

    def with_true_variances(self, sample: Samples, rng: np.random.Generator) -> Self:
        """With the `noise` that another survey would really have, at one sample."""
        return self

    def new_errors(self, rng: np.random.Generator) -> Array:
        """The sampling errors of another survey, on the working scale."""
        return np.sqrt(self.noise) * rng.standard_normal(len(self.noise))

    def stated_variances(self, rng: np.random.Generator) -> Array:
        """The sampling variances that another survey would report, on the working scale."""
        return self.noise


@dataclass(frozen=True, kw_only=True)
class EstimatedVariances(KnownVariances):
    """Each stated variance is the true one times a chi-square over its `df` (You and Chapman 2006)."""

    df: Array

    def equations(self) -> list[str]:
        return super().equations() + self._variance_equations()

    def _variance_equations(self) -> list[str]:
        return ["df_i * (estimate of D_i) / D_i ~ ChiSquared(df_i), with a flat prior on log(D_i)"]

    @property
    def options(self) -> list[str]:
        return ["df="]

    def obstacles(self, effects: Effects) -> list[str]:
        return self.options + super().obstacles(effects)

    def drawn_variance(self, rows: Rows, samples: Samples) -> Array:
        return self.sampling_variance(rows, samples) / samples.latents["error_precision"][rows]

    def _graph_precision(self, graph: "Graph") -> Tensor:
        """Declare `error_precision`: each stated variance over the true one."""
        return graph.precisions("error_precision", self.df)

    def _graph_variance(self, graph: "Graph") -> Tensor:
        precision = self._graph_precision(graph)
        return super()._graph_variance(graph) / graph.at(precision, np.flatnonzero(self.seen), len(self.seen))

    def _errors(self, rows: Rows, samples: Samples, rng: np.random.Generator) -> Array:
        return rng.standard_t(self.df[rows, None], (len(rows), len(samples)))

    def _error_nodes(self, rows: Rows, samples: Samples) -> Iterable[tuple[Any, Any]]:
        return precision_nodes(self.df[rows, None])

    def _pymc_variance(self, scales: Scales) -> Tensor:
        half = self.df[self.seen] / 2
        return pm.InverseGamma("sampling_variance", half, half * super()._pymc_variance(scales), dims="sampled_area")

    def pymc_values(self, samples: Samples) -> Variables:
        return {"sampling_variance": ("sampled_area", self.scale.unit**2 * self.drawn_variance(self.seen, samples))}

    def stated_variances(self, rng: np.random.Generator) -> Array:
        return self.noise * rng.chisquare(self.df) / self.df
