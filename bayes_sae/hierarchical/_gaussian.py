"""The algebra that the Fay-Herriot and nested-error models share.

Both see one noisy mean an area, `y_i ~ N(x_i'alpha + v_i, D_i)`. With records, `D_i = sigma_e^2 / W_i`, and one
within-area cross-product matrix carries the rest of the likelihood.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayes_sae._arrays import Array, blocks, quadratic_forms, weighted_grams
from bayes_sae.data._transforms import TRANSFORMS
from bayes_sae.data.surveys._targets import Targets
from bayes_sae.hierarchical._effects import Samples, precision_nodes
from bayes_sae.hierarchical._problem import Problem, Rows


@dataclass
class Conditional:
    """For each setting of the scales: the log likelihood with `alpha` integrated out, and `alpha`'s posterior."""

    lower: Array
    """The Cholesky factor of `alpha`'s precision."""
    projected: Array
    """`lower.T @ mean`."""
    log_likelihood: Array = field(init=False)

    @cached_property
    def root(self) -> Array:
        """The covariance of `alpha` is `root @ root.T`."""
        return np.linalg.inv(self.lower).mT

    @cached_property
    def mean(self) -> Array:
        return self.shifted(0.0)

    def shifted(self, z: Array | float) -> Array:
        """The value of `alpha` at standard normal scores z."""
        return np.linalg.solve(self.lower.mT, (self.projected + z)[..., None])[..., 0]


@dataclass(frozen=True, kw_only=True)
class GaussianProblem(Problem):
    noise: Array
    """`D_i`, or `1 / W_i` with records; 1 where unsampled."""
    transform: str | None = None
    df: Array | None = None
    """The degrees of freedom of each `D_i`, if they are estimates."""
    within: Array | None = None
    """The cross-products of records' `[x, y]` about their areas' means."""
    within_df: float = 0.0
    targets: Targets | None = None
    """None where an area's true value is `x'alpha + v`."""

    @property
    def options(self) -> list[str]:
        """The options that rule out quadrature and the EBLUP."""
        return self.effects.options + ["df="] * (self.df is not None)

    @property
    def obstacles_to_quadrature(self) -> list[str]:
        odd = {term: prior.family for term, prior in self.priors.terms.items() if prior.family != "Normal"}
        return self.options + [f"a {family} prior on {term}" for term, family in odd.items()]

    @cached_property
    def _observed(self) -> tuple[Array, Array, Array]:
        """The sampled areas' `[x, y]` and noise, and the prior on `alpha` as a cross-product matrix."""
        prior = np.column_stack(self.priors.normal_form(self.basis))
        sampled = self.areas.sampled
        return np.column_stack([self.x, self.y])[sampled], self.noise[sampled], prior.T @ prior

    def conditional(self, scales: Samples) -> Conditional:
        """Integrate out the effects and `alpha` at each setting of `sigma_v` and `sigma_e`."""
        columns, noise, prior = self._observed
        area_variance = scales["sigma_v"] ** 2
        unit_variance = scales.get("sigma_e", np.ones(1)) ** 2 * np.ones_like(area_variance)
        grams = np.empty((len(area_variance), *prior.shape))
        log_determinant = np.empty(len(area_variance))
        for run in blocks(len(grams), len(noise), 2_000_000):
            variance = area_variance[run, None] + unit_variance[run, None] * noise
            log_determinant[run] = np.log(variance).sum(axis=1)
            grams[run] = weighted_grams(np.reciprocal(variance, out=variance), columns)
        grams += prior
        if self.within is not None:
            grams += self.within / unit_variance[:, None, None]
            log_determinant += self.within_df * np.log(unit_variance)
        squares = grams[:, -1, -1].copy()
        # The ridge mends a precision that rounding has left singular, where some areas are known far better than the
        # rest. The corner only has to be large enough for the factor's last row, which is the projection, to exist.
        grams *= 1 + 1e-14 * np.eye(len(prior))
        grams[:, -1, -1] = 1e6 * (squares + 1)
        factor = np.linalg.cholesky(grams)
        given = Conditional(factor[:, :-1, :-1], factor[:, -1, :-1])
        cancelled = squares > 1e8
        squares -= (given.projected**2).sum(axis=1)
        if cancelled.any():
            alpha = Conditional(given.lower[cancelled], given.projected[cancelled]).mean
            squares[cancelled] = self._squares(alpha, area_variance[cancelled], unit_variance[cancelled])
        log_determinant += 2 * np.log(np.diagonal(given.lower, axis1=1, axis2=2)).sum(axis=1)
        given.log_likelihood = -(log_determinant + squares) / 2
        return given

    def _squares(self, alpha: Array, area_variance: Array, unit_variance: Array) -> Array:
        """The weighted squares from the residuals themselves, for where the cross-products lose them to rounding."""
        columns, noise, prior = self._observed
        contrast = np.column_stack([-alpha, np.ones(len(alpha))])
        squares = quadratic_forms(contrast, prior)
        for run in blocks(len(alpha), len(noise)):
            variance = area_variance[run, None] + unit_variance[run, None] * noise
            squares[run] += ((contrast[run] @ columns.T) ** 2 / variance).sum(axis=1)
        if self.within is not None:
            squares += np.maximum(quadratic_forms(contrast, self.within), 0) / unit_variance
        return squares

    def sampling_variance(self, rows: Rows, samples: Samples) -> Array:
        """`D_i`, before any uncertainty about it."""
        return self.noise[rows, None] * samples["sigma_e"] ** 2 if "sigma_e" in samples else self.noise[rows, None]

    def shrinkage(self, rows: Rows, effect_variance: Array, samples: Samples) -> tuple[Array, Array]:
        """The weight on each direct estimate, and the variance of the effect given `alpha`."""
        sampling = self.sampling_variance(rows, samples)
        if "error_precision" in samples:
            sampling = sampling / samples["error_precision"][rows]
        weight = effect_variance / (effect_variance + sampling)
        left = weight * sampling
        if (unsampled := ~self.areas.sampled[rows]).any():
            weight[unsampled] = 0
            left[unsampled] = np.broadcast_to(effect_variance, left.shape)[unsampled]
        return weight, left

    def draw_effects(self, rows: Rows, samples: Samples, rng: np.random.Generator) -> Array:
        mean, variance = self.effects.given_latents(rows, samples)
        weight, left = self.shrinkage(rows, variance, samples)
        effect = rng.standard_normal(left.shape)
        effect *= np.sqrt(left, out=left)
        weight *= self.y[rows, None] - self.x[rows] @ samples["alpha"].T - mean
        effect += weight
        return effect + mean

    def draw_areas(self, rows: Rows, effect: Array, samples: Samples, rng: np.random.Generator) -> Array:
        alpha, targets = samples["alpha"].T, self.targets
        if targets is None:
            theta = self.to_original(self.x[rows] @ alpha + effect)
        else:
            theta = targets.known[rows, None] + targets.x[rows] @ alpha + targets.unseen[rows, None] * effect
            variance = targets.scatter[rows, None] * samples["sigma_e"] ** 2
            if targets.covariance is not None:
                variance = variance + targets.flat_covariance(rows) @ (alpha[:, None] * alpha).reshape(
                    -1, alpha.shape[1]
                )
            if variance.any():
                theta += np.sqrt(np.maximum(variance, 0)) * rng.standard_normal(theta.shape)
            theta = self.to_original(theta)
        exact = self.censuses[rows]
        theta[exact] = self.areas.direct[rows][exact, None]
        return theta

    def mend_errors(self, se: Array, samples: Samples) -> Array:
        """An unsampled area's Student-t draws have too long a tail to measure their spread, so it is worked out."""
        if (self.effects.nu or 0) <= 2 or self.transform is not None:
            return se
        se, unsampled = se.copy(), np.flatnonzero(~self.areas.sampled)
        for run in blocks(len(unsampled), len(samples["alpha"])):
            rows = unsampled[run]
            mean, variance = self.effects.without_data(rows, samples)
            centres = self.x[rows] @ samples["alpha"].T + mean
            se[rows] = self.basis.scale * np.sqrt(centres.var(axis=1) + variance.mean())
        return se

    @cached_property
    def censuses(self) -> Array:
        """The areas that are known exactly, and so take their direct estimate to the last digit."""
        return self.noise == 0 if self.targets is None else self.targets.unseen == 0

    def to_original(self, y: Array) -> Array:
        return TRANSFORMS[self.transform].back(self.basis.shift + self.basis.scale * y)

    def moments(self, rows: Rows, effect: Array, samples: Samples) -> tuple[Array, Array]:
        return self.x[rows] @ samples["alpha"].T + effect, self.sampling_variance(rows, samples)

    def replicate(self, rows: Rows, effect: Array, samples: Samples, rng: np.random.Generator) -> Array:
        mean, variance = self.moments(rows, effect, samples)
        errors = rng.standard_normal(mean.shape) if self.df is None else rng.standard_t(self.df[rows, None], mean.shape)
        return mean + np.sqrt(variance) * errors

    def predictive(self, rows: Array, mean: Any, variance: Array, samples: Samples, tail: bool) -> Array:
        residual = self.y[rows, None] - self.x[rows] @ samples["alpha"].T - mean
        sampling = self.sampling_variance(rows, samples)
        total = np.array(0.0 if tail else -np.inf)
        for weight, precision in precision_nodes(None if self.df is None else self.df[rows, None]):
            spread = variance + sampling / precision
            if tail:
                total = total + weight * ndtr(residual / np.sqrt(spread))
            else:
                total = np.logaddexp(total, np.log(weight) - (np.log(2 * np.pi * spread) + residual**2 / spread) / 2)
        return total if tail else total - self._log_stretch[rows, None]

    @cached_property
    def _log_stretch(self) -> Array:
        """Turns a working-scale density into one of the direct estimate, where that is inside its range."""
        slope = TRANSFORMS[self.transform].slope(self.areas.direct)
        return np.log(self.basis.scale * np.where(slope > 0, slope, 1))
