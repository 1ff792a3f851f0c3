"""What likelihoods, effects and targets have in common, and the draws that they all work from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.hierarchical.priors._parameter import Parameter

Rows = Any
"""A slice of the areas, or an array of their positions."""

Scales = Mapping[str, Any]
"""Every parameter but the coefficients, by name: numbers, arrays over samples, or PyMC variables."""

Variables = dict[str, tuple[str, Array]]
"""Draws of some variables of `to_pymc()`, by name: each one's dimension, and its values as levels by samples."""


class Part:
    """One piece of a model. Each kind is a frozen dataclass, and is saved as its name and its fields."""

    def parameters(self, scale: float) -> list[Parameter]:
        """Its own parameters with their default priors, for a response whose spread is `scale`."""
        return []

    def equations(self) -> list[str]:
        """How it prints."""
        return []

    @property
    def options(self) -> list[str]:
        """The constructor's options that made it differ from the plain model, as a message would name them."""
        return []


@dataclass(frozen=True)
class Samples:
    """Draws on the working scale. A part reads the entries that it declared itself, and no others."""

    alpha: Array
    """The coefficients, as samples by columns."""
    scales: Scales
    latents: Mapping[str, Array] = field(default_factory=dict)
    """Values that run over areas or other levels, as levels by samples."""

    def __len__(self) -> int:
        return len(self.alpha)

    def take(self, kept: slice | Array) -> Self:
        """Some of the samples."""
        scales = {name: values[kept] for name, values in self.scales.items()}
        return type(self)(self.alpha[kept], scales, {name: values[:, kept] for name, values in self.latents.items()})

    def mean(self) -> Self:
        """Their mean, as one sample."""
        scales = {name: values.mean(keepdims=True) for name, values in self.scales.items()}
        latents = {name: values.mean(axis=1, dtype=float, keepdims=True) for name, values in self.latents.items()}
        return type(self)(self.alpha.mean(axis=0, keepdims=True), scales, latents)

    def with_latents(self, latents: Mapping[str, Array]) -> Self:
        """With these latent values added, or put in place of those of the same name."""
        return replace(self, latents={**self.latents, **latents})


def gathered(pieces: Iterable[tuple[slice | Array, Mapping[str, Array]]], count: int) -> dict[str, Array]:
    """Latent values for `count` samples, from pieces that each give some samples' positions and their values."""
    held: dict[str, Array] = {}
    for positions, latents in pieces:
        for name, values in latents.items():
            if name not in held:
                held[name] = np.empty((count, len(values)), np.float32)
            held[name][positions] = values.T
    return {name: values.T for name, values in held.items()}
