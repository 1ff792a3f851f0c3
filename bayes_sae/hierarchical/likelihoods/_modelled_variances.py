"""The likelihood of direct estimates whose sampling variances are estimates, and are learnt from all the areas."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import digamma, polygamma, wrightomega

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._evidence import Evidence
from bayes_sae.hierarchical._part import Rows, Samples, Scales, Variables
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.effects._tails import NormalTails
from bayes_sae.hierarchical.likelihoods._estimates import EstimatedVariances
from bayes_sae.hierarchical.priors._distribution import Prior
from bayes_sae.hierarchical.priors._parameter import Parameter

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph

_WIDE = 5.0  # The priors' standard deviation, on the scale of the variances' logarithms.
_SCORES = np.arange(-4.9, 11, 0.7)  # They reach furthest toward large variances, which a chi-square hardly rules out.


@dataclass(frozen=True, kw_only=True)
class ModelledVariances(EstimatedVariances):
    """`log D_i ~ N(log(typical_variance) + covariates_i'slopes, sigma_log_variance^2)`.

    The work is done on each area's `gap`: the logarithm of its true variance over its stated one.
    """

    terms: list[str]
    covariates: Array
    """Standardised, which makes `typical_variance` the one at their means."""
    spread: Array
    """Their standard deviations in the data."""

    @cached_property
    def _estimated(self) -> Array:
        return self.seen & (self.noise > 0)

    @cached_property
    def _log_stated(self) -> Array:
        return np.log(np.where(self._estimated, self.noise, 1))

    @cached_property
    def _half_df(self) -> Array:
        return np.where(self._estimated, self.df / 2, 0)

    @property
    def _slopes(self) -> list[str]:
        return [f"variance_slope[{term}]".replace("/", "_") for term in self.terms]

    def parameters(self, scale: float) -> list[Parameter]:
        centre = float(self._log_stated[self._estimated].mean() + 2 * np.log(scale))
        typical = Parameter("typical_variance", Prior("LogNormal", {"mu": centre, "sigma": _WIDE}), scale**2)
        slopes = [
            Parameter(name, Prior("Normal", {"mu": 0.0, "sigma": _WIDE / sd}), 1 / sd, (-np.inf, np.inf))
            for name, sd in zip(self._slopes, self.spread.tolist(), strict=True)
        ]
        return [typical, *slopes, Parameter.standard_deviation("sigma_log_variance", 1.0)]

    def _variance_equations(self) -> list[str]:
        trend = " + (z_i - mean z)'variance_slope" if self.terms else ""
        return [
            "df_i * (estimate of D_i) / D_i ~ ChiSquared(df_i)",
            f"log(D_i) ~ Normal(log(typical_variance){trend}, sigma_log_variance)",
        ]

    @property
    def options(self) -> list[str]:
        return [*super().options, "variance_model="]

    def _expected_gap(self, rows: Rows, scales: Scales) -> Array:
        """By the regression alone, as rows by samples."""
        slopes = np.reshape([scales[name] for name in self._slopes], (-1, np.size(scales["typical_variance"])))
        return np.log(scales["typical_variance"]) + self.covariates[rows] @ slopes - self._log_stated[rows, None]

    # To be fitted.

    def rescaled(self, data: Evidence, scales: Scales) -> Evidence:
        """For the pilot, the logarithm of a chi-square is taken to be normal."""
        half = self._half_df[self._estimated]
        residual = self._expected_gap(self._estimated, scales)[:, 0] + digamma(half) - np.log(half)
        variance = scales["sigma_log_variance"] ** 2 + polygamma(1, half)
        return replace(data, constant=data.constant - np.sum(np.log(variance) + residual**2 / variance) / 2)

    def _graph_precision(self, graph: "Graph") -> Tensor:
        expected = pt.log(graph.scales["typical_variance"]) - pm.Data("log_stated", self._log_stated)
        if self.terms:
            slopes = pt.stack([graph.scales[name] for name in self._slopes])
            expected = expected + pm.Data("variance_covariates", self.covariates) @ slopes
        variance = graph.scales["sigma_log_variance"] ** 2
        gap = expected + NormalTails().sample(graph, "log_variance", variance, self._half_df, -expected)
        pm.Potential("stated_variances", -pm.Data("half_df", self._half_df) * (gap + pt.expm1(-gap)))
        return pm.Deterministic("error_precision", pt.exp(-gap))

    def _pymc_variance(self, scales: Scales) -> Tensor:
        logs = scales["sigma_log_variance"] * pm.Normal("z_variance", dims="sampled_area")
        for name, column in zip(self._slopes, (self.spread * self.covariates[self.seen]).T, strict=True):
            logs = logs + scales[name] * column
        true = pm.Deterministic("sampling_variance", scales["typical_variance"] * pt.exp(logs), dims="sampled_area")
        half, stated = self.df[self.seen] / 2, self.scale.unit**2 * self.noise[self.seen]
        pm.Gamma("estimated_variance", half, half / true, observed=stated, dims="sampled_area")
        return true

    def pymc_values(self, samples: Samples) -> Variables:
        own = -np.log(samples.latents["error_precision"][self.seen]) - self._expected_gap(self.seen, samples.scales)
        return super().pymc_values(samples) | {
            "z_variance": ("sampled_area", own / samples.scales["sigma_log_variance"])
        }

    # To be checked.

    def _error_nodes(self, rows: Rows, samples: Samples) -> Iterator[tuple[Any, Any]]:
        """Over each gap's law given the stated variance and the regression, on a grid about its mode."""
        half, variance = self.df[rows, None] / 2, samples.scales["sigma_log_variance"] ** 2
        expected, pull = self._expected_gap(rows, samples.scales), half * variance
        firmness = wrightomega(np.log(pull) + pull - expected)  # That is, `pull * exp(-mode)`.
        mode, width = expected - pull + firmness, np.sqrt(variance / (1 + firmness))

        def height(score: float) -> Array:
            step = score * width
            return np.exp(np.maximum(-(step**2 / 2 + firmness * (step + np.expm1(-step))) / variance, -600))

        total = sum(map(height, _SCORES))
        for score in _SCORES:
            yield height(score) / total, np.exp(np.clip(-mode - score * width, -300, 300))

    def _errors(self, rows: Rows, samples: Samples, rng: np.random.Generator) -> Array:
        remaining = rng.random((len(rows), len(samples)))
        chosen = np.ones(remaining.shape)
        for weight, precision in self._error_nodes(rows, samples):
            chosen = np.where(remaining >= 0, precision, chosen)
            remaining -= weight
        return rng.standard_normal(chosen.shape) / np.sqrt(chosen)

    def with_true_variances(self, sample: Samples, rng: np.random.Generator) -> Self:
        own = sample.scales["sigma_log_variance"] * rng.standard_normal(len(self.noise))
        return replace(self, noise=self.noise * np.exp(self._expected_gap(slice(None), sample.scales)[:, 0] + own))
