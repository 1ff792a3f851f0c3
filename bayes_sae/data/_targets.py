"""What is to be predicted for each area, in terms of a random-intercept model."""

from dataclasses import dataclass
from typing import Any

from bayes_sae._arrays import Array


@dataclass(frozen=True)
class Targets:
    """An area's mean is `known + x'alpha + unseen * v`, plus an error of variance `scatter * sigma_e^2`.

    For a model mean, `known` and `scatter` are 0 and `unseen` is 1. In a finite population `unseen` is the share that
    the sample does not stand for. All is on the working scale.
    """

    known: Array
    x: Array
    unseen: Array
    scatter: Array
    covariance: Array | None = None
    """The sampling covariance of each area's `x`, where that comes from a second survey."""

    def flat_covariance(self, rows: Any) -> Array:
        """Some areas' covariances, each laid out in a row."""
        assert self.covariance is not None
        chosen = self.covariance[rows]
        return chosen.reshape(len(chosen), -1)
