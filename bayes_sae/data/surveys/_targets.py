"""What is to be predicted for each area, in terms of a random-intercept model."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.surveys._survey import Survey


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

    @classmethod
    def of(cls, survey: Survey, basis: Basis, x: Array, y: Array, n_eff: Array) -> Self:
        """From each area's weighted sample means. A fully enumerated area is left to its direct estimate.

        A weighted mean tells as much about the population's errors as `n_eff` records would, so that over the size is
        the share that the sample stands for. Without weights it is the usual sampling fraction.
        """
        population, size, count = survey.population, survey.size(), len(survey.population.labels)
        census = survey.censuses(survey.sample.count)
        seen = np.where(census, 1, survey.everywhere(n_eff, 0) / size)
        means = np.vstack([basis.covariates(population.means), x[count:]])
        covariance = None
        if population.covariance is not None:
            rotation = basis.full_rotation(x.shape[1])
            covariance = rotation.T @ np.pad(population.covariance, [(0, len(x) - count), (0, 0), (0, 0)])
            covariance = covariance @ rotation * ~census[:, None, None]
        return cls(seen * y, (means - seen[:, None] * x) * ~census[:, None], 1 - seen, (1 - seen) / size, covariance)

    def flat_covariance(self, rows: Any) -> Array:
        """Some areas' covariances, each laid out in a row."""
        assert self.covariance is not None
        chosen = self.covariance[rows]
        return chosen.reshape(len(chosen), -1)
