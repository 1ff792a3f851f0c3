"""The distribution of the area effects: normal or Student-t, with or without a spatial part.

`v = sigma_v * (sqrt(share) * field + sqrt(1 - share) * e)`, where `e` is standard normal or Student-t. A Student-t
variable is a normal one divided by the root of a gamma precision, so that given the field and those precisions every
model is the plain one, with a mean and a variance for each area.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainccinv, gammaincinv, ndtr

from bayes_sae._arrays import Array
from bayes_sae._errors import check_choice, check_number
from bayes_sae.data._neighbors import read_neighbors
from bayes_sae.hierarchical._distributions import Prior
from bayes_sae.hierarchical._spatial import Field

Samples = dict[str, Array]
"""Working-scale draws: `alpha` as samples by terms, the scales by samples, and latent values as areas by samples."""


@dataclass(frozen=True)
class Effects:
    """`nu` is None for normal effects, and `field` is None without neighbours."""

    nu: float | None = None
    field: Field | None = None

    @classmethod
    def read(cls, effects: str, nu: float, neighbors: Any, labels: pd.Index) -> "Effects":
        """From a constructor's arguments."""
        check_choice("effects", effects, ["normal", "student-t"])
        nu = check_number("nu", nu, 1)
        field = None
        if neighbors is not None:
            field = Field.scaled(len(labels), read_neighbors(neighbors, labels), np.argsort(labels.astype(str)))
        return cls(nu if effects == "student-t" else None, field)

    @property
    def options(self) -> list[str]:
        """The constructor's options that are in use."""
        return ["neighbors="] * (self.field is not None) + ["effects='student-t'"] * (self.nu is not None)

    @property
    def default_priors(self) -> dict[str, Prior]:
        return {} if self.field is None else {"spatial_share": Prior("Beta", {"alpha": 1.0, "beta": 1.0})}

    def equation(self) -> str:
        own = "Normal(0, {})" if self.nu is None else f"StudentT({self.nu:g}, 0, {{}})"
        if self.field is None:
            return f"v_i ~ {own.format('sigma_v')}"
        return (
            f"v_i = sigma_v (sqrt(spatial_share) u_i + sqrt(1 - spatial_share) e_i), e_i ~ {own.format(1)}, "
            f"u ~ scaled ICAR on {len(self.field.edges):,} pairs of neighbours"
        )

    def given_latents(self, rows: Any, samples: Samples) -> tuple[Array | float, Array]:
        """The mean and variance of some areas' effects, given the sampled field and precisions."""
        spatial, variance = self._split(samples)
        mean = 0.0 if self.field is None else np.sqrt(spatial) * samples["field"][rows]
        return mean, variance if self.nu is None else variance / samples["effect_precision"][rows]

    def without_data(self, rows: Array, samples: Samples) -> tuple[Array | float, Array]:
        """The mean and variance of Student-t effects that no data bear on, given the field. `nu` must be over 2."""
        assert self.nu is not None
        return self.given_latents(rows, samples)[0], self._split(samples)[1] * self.nu / (self.nu - 2)

    def given_other_areas(self, rows: Array, samples: Samples) -> Iterator[tuple[Array | float, Array | float, Array]]:
        """Weights, means and variances of a normal mixture for effects whose own latent values are integrated out."""
        spatial, variance = self._split(samples)
        mean: Array | float = 0.0
        extra: Array | float = 0.0
        if self.field is not None:
            unit_mean, unit_variance = self.field.given_others(rows, samples["field"])
            mean, extra = np.sqrt(spatial) * unit_mean, spatial * unit_variance[:, None]
        for weight, precision in precision_nodes(self.nu):
            yield weight, mean, extra + variance / precision

    def fresh_latents(self, count: int, samples: int, rng: np.random.Generator) -> Samples:
        """A field and precisions from their priors."""
        latents = {} if self.field is None else {"field": self.field.draw(samples, rng)}
        if self.nu is not None:
            latents["effect_precision"] = rng.standard_gamma(self.nu / 2, (count, samples), np.float32) / (self.nu / 2)
        return latents

    def _split(self, samples: Samples) -> tuple[Array, Array]:
        variance, share = samples["sigma_v"] ** 2, samples.get("spatial_share", 0.0)
        return variance * share, variance * (1 - share)


def precision_nodes(df: Array | float | None) -> Iterator[tuple[float, Array | float]]:
    """Weights and nodes that integrate over a precision that is chi-square over its degrees of freedom.

    The nodes are quantiles at evenly spaced normal scores, and reach furthest toward 0, where outliers are explained.
    """
    if df is None:
        yield 1.0, 1.0
        return
    scores = np.arange(-6.6, 4.3, 0.6)
    weights = np.exp(-(scores**2) / 2)
    for score, weight in zip(scores, weights / weights.sum(), strict=True):
        yield weight, (gammaincinv if score < 0 else gammainccinv)(df / 2, ndtr(-abs(score))) / (df / 2)
