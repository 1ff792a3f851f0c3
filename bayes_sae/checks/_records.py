"""The records' residuals, and others like them that the model would give.

On the scale of the linear predictor a record is `x'beta + effect + z`, where `z` is its own error plus its cluster's
effect. The fit pulls an area's effect toward a weighted mean of its records, so it takes up a part of each `z`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_sae._arrays import Array, blocks, membership, quadratic_forms
from bayes_sae._errors import DataError
from bayes_sae.checks._access import model_posterior
from bayes_sae.checks._leave_out import areas
from bayes_sae.data.formulas._design import row_blocks
from bayes_sae.data.surveys._sample import area_totals
from bayes_sae.hierarchical._observations import Observations
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.results._fit import Fit

_MOST_PULL = 0.95  # Draws cannot measure how little is left beyond this.
_LEAST_LEFT = 0.05  # Of its variance, to a record that has a coefficient to itself, and so no residual.


def records(fit: Fit) -> pd.DataFrame:
    """Each usable record's `observed` and `fitted` value and standardised `residual`, indexed as in the model's table.

    `fitted` is the posterior mean given the covariates and the effects of the record's area, period and groups. With a
    `transform` it is on the transformed scale, as `observed` is; for counts both are rates. A cluster's effect stays in
    the residual, since an area's figures are for new clusters. `residual` is `observed - fitted` over the standard
    deviation of that difference, which allows for the record's own pull on the fit. A record that is alone in its area
    has the residual of `checks.areas`.

    A saved fit holds no records, so this needs the fit that the model returned.

    >>> import bayes_sae as sae
    >>> model = sae.NestedError("api00 ~ meals", sae.datasets.load("schools_sample"), area="county", weights="pw")
    >>> list(records(model.fit("exact")))
    ['observed', 'fitted', 'residual']
    """
    found = Residuals.of(fit, "checks.records")
    columns = {"observed": found.data.y, "fitted": found.fitted, "residual": found.residual}
    return pd.DataFrame(columns, found.data.survey.index)


@dataclass(frozen=True)
class _Pooling:
    """How the records make up their areas' means, and how far the fit follows those."""

    area: Array
    level: Array
    own: Array
    """The variance of each record's own error."""
    spread: float
    """That of a cluster's effect."""
    share: Array
    """Each record's weight in its area's mean, by generalised least squares."""
    noise: Array
    """The variance of each area's mean, as the likelihood has it."""

    @classmethod
    def of(cls, data: Observations, information: Array, spread: float) -> Self:
        area, level = data.survey.sample.codes, data.survey.level_of_row
        counted = data.weight * information
        counted /= 1 + spread * np.bincount(level, counted)[level]
        total = np.bincount(area, counted)
        return cls(area, level, 1 / information, spread, counted / total[area], 1 / total)

    def variance(self, pull: Array) -> Array:
        """That of each `z - pull * (its area's mean of z) + (1 - pull) * effect`."""
        with_mean = self.share * self.own + self.spread * np.bincount(self.level, self.share)[self.level]
        of_mean = np.bincount(self.area, self.share * with_mean)
        by_area = pull**2 * of_mean + pull * (1 - pull) * self.noise
        return self.own + self.spread - 2 * pull[self.area] * with_mean + by_area[self.area]

    def residuals(self, errors: Array, pull: Array, rng: np.random.Generator) -> Array:
        """Draws of the same, from standard errors of the records, as draws by records."""
        z = errors * np.sqrt(self.own)
        if self.spread:
            z += rng.normal(0, np.sqrt(self.spread), (len(z), self.level.max() + 1))[:, self.level]
        means = z @ sparse.csr_array((self.share, (np.arange(len(self.area)), self.area)))
        z += (np.sqrt(pull * (1 - pull) * self.noise) * rng.standard_normal(means.shape) - pull * means)[:, self.area]
        return z


@dataclass(frozen=True)
class Residuals:
    data: Observations
    fitted: Array
    residual: Array
    sd: Array
    """What `y - fitted` is divided by."""
    precision: Array
    """How much each residual says of a change in its record's linear predictor."""
    score: Array
    """The covariates' part of the linear predictor. Unlike `fitted`, it does not follow the record's own response."""
    _eta: Array
    _pooling: _Pooling
    _pull: Array

    @classmethod
    def of(cls, fit: Fit, purpose: str) -> Self:
        posterior = model_posterior(fit, purpose)
        if posterior.observations is None:
            raise DataError(
                f"{purpose} needs the records, and a saved fit holds none. Check the fit before it is saved, or fit "
                "the model again."
            )
        data, scales = posterior.observations(), posterior.samples.mean().scales
        predictor, sample = _Predictor.of(posterior, data), data.survey.sample
        spread = float(np.mean(posterior.problem.effects.spread(scales)))
        eta, doubt, score = predictor.of_records()
        fitted, slope = data.mean(eta, doubt + spread), data.slope(eta, doubt + spread)

        pooling = _Pooling.of(data, data.information(slope, scales), spread)
        of_areas = predictor.variance_of_means(pooling.share)
        pull = np.minimum(of_areas / pooling.noise, _MOST_PULL)
        pooled = pooling.variance(pull)
        # A record also pulls the coefficients, by more the further its covariates lie from its area's.
        variance = np.maximum(pooled + (1 - 2 * data.weight) * (doubt - of_areas[sample.codes]), _LEAST_LEFT * pooled)
        sd = slope * np.sqrt(variance)
        residual = (data.y - fitted) / sd
        if (alone := sample.count[sample.codes] == 1).any():
            place = np.cumsum(posterior.problem.areas.sampled) - 1
            residual[alone] = areas(fit)["residual"].to_numpy()[place[data.survey.area_of_row[alone]]]
        precision = (1 - pull[sample.codes] * pooling.share) ** 2 / pooled
        return cls(data, fitted, residual, sd, precision, score.round(10), eta, pooling, pull)

    def replicates(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """The residuals of so many other surveys of the same design under the model, in runs of surveys by records."""
        sd = np.sqrt(self._pooling.variance(self._pull))
        for run in blocks(count, len(sd), 100_000):
            errors = self.data.errors(self._eta, run.stop - run.start, rng)
            yield self._pooling.residuals(errors, self._pull, rng) / sd

    def bins(self, most: int) -> sparse.csr_array:
        """Bins by records, with a 1 where one belongs. They follow the `score`, and have like shares of the weight."""
        return membership(
            np.unique((most * mid_ranks(self.score, self.data.weight)).astype(int), return_inverse=True)[1]
        )


def mid_ranks(values: Array, weights: Array) -> Array:
    """For each value, the share of the weight that lies below it, counting ties half."""
    place = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(place, weights) / weights.sum()
    return (np.cumsum(shares) - shares / 2)[place].clip(max=1 - 1e-12)


@dataclass(frozen=True)
class _Predictor:
    """The posterior moments of the coefficients and of the sampled areas' effects."""

    posterior: ModelPosterior
    data: Observations
    effect: Array
    variance: Array
    with_alpha: Array
    """The effects' covariance with the coefficients."""

    @classmethod
    def of(cls, posterior: ModelPosterior, data: Observations) -> Self:
        alpha = posterior.samples.alpha
        centred = (alpha - alpha.mean(axis=0)) / len(alpha)
        runs = [(e.mean(axis=1), e.var(axis=1), e @ centred) for _, e, _ in posterior.effect_blocks()]
        return cls(posterior, data, *(np.concatenate(parts)[data.survey.place] for parts in zip(*runs, strict=True)))

    def of_records(self) -> tuple[Array, Array, Array]:
        """The mean and variance of each record's linear predictor, and the terms' part of that mean."""
        sample, basis = self.data.survey.sample, self.posterior.problem.basis
        alpha, terms, covariance = self.posterior.samples.alpha.mean(axis=0), len(basis.terms), self._covariance()
        mean, variance, score = np.empty((3, len(sample.y)))
        for rows, block in row_blocks(sample.matrix):
            x, area = basis.covariates(block), sample.codes[rows]
            mean[rows], score[rows] = x @ alpha + self.effect[area], x[:, :terms] @ alpha[:terms]
            variance[rows] = self._variance(x, area, covariance)
        return mean, variance, score

    def variance_of_means(self, share: Array) -> Array:
        """That of each area's mean of the linear predictor, in which the records have these shares."""
        sample, area = self.data.survey.sample, np.arange(len(self.effect))
        x = self.posterior.problem.basis.covariates(area_totals(sample.codes, sample.matrix, share, len(area)))
        return self._variance(x, area, self._covariance())

    def _covariance(self) -> Array:
        return np.atleast_2d(np.cov(self.posterior.samples.alpha, rowvar=False, ddof=0))

    def _variance(self, x: Array, area: Array, covariance: Array) -> Array:
        return quadratic_forms(x, covariance) + 2 * np.sum(x * self.with_alpha[area], axis=1) + self.variance[area]
