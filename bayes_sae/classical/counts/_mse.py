"""Mean squared errors that allow for estimating the parameters: the jackknife and the bootstrap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from tqdm import tqdm

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError
from bayes_sae.classical.counts._cells import Counts
from bayes_sae.classical.counts._fit import Fitted
from bayes_sae.classical.counts._likelihood import LARGEST_SIGMA, Peak, climb, maximise, without_effects
from bayes_sae.classical.counts._predictor import MeanRate, predict
from bayes_sae.classical.counts._quadrature import integrate
from bayes_sae.classical.counts._sample import Rows

_QUIET_SECONDS = 1
_FEW_AREAS = 200
_CLEAR_GAIN = 10.0
"""A log likelihood this far above that at sigma = 0 leaves no doubt of which peak is the highest."""


@dataclass(frozen=True)
class Jackknife:
    """What the jackknife adds to the conditional variance, and whether every refit converged."""

    bias_correction: Array
    parameters: Array
    converged: bool


def jackknife(counts: Counts, target: MeanRate, fitted: Fitted, labels: pd.Index, progressbar: bool) -> Jackknife:
    """With g the conditional variance, theta the predictor, and -l marking parameters fitted without area l of m:

        mse = g - (m - 1) / m * sum(g_-l - g) + (m - 1) / m * sum((theta_-l - theta)^2)

    Every area keeps its own counts in g and theta.
    """
    sampled = np.flatnonzero(counts.area_exposure)
    drift, squares, converged = np.zeros(target.areas), np.zeros(target.areas), True
    progress = tqdm(sampled, "Jackknife", delay=_QUIET_SECONDS, disable=not progressbar)
    for area, peak in zip(progress, _refits(counts, fitted, sampled), strict=True):
        if peak.sigma > LARGEST_SIGMA or peak.is_unbounded(counts.cells.x):
            raise DataError(
                f"Without area {labels[area]!s} some parameter cannot be estimated, so the jackknife does not apply. "
                "Use mse='bootstrap', or fit()."
            )
        integrals = integrate(counts, peak.parameters, fitted.integrals.nodes, fitted.integrals)
        estimate, variance = predict(target, counts, integrals)
        drift += variance - fitted.variance
        squares += (estimate - fitted.estimate) ** 2
        converged &= peak.converged
    factor = 1 - 1 / len(sampled)
    return Jackknife(-factor * drift, factor * squares, converged)


def _refits(counts: Counts, fitted: Fitted, sampled: Array) -> Iterator[Peak]:
    """The maximum without each area. It is sought afresh where one area could decide between two peaks."""
    peak, nodes = fitted.peak, fitted.integrals.nodes
    gain = peak.log_likelihood - without_effects(counts).log_likelihood
    for area in sampled:
        if len(sampled) <= _FEW_AREAS and gain < _CLEAR_GAIN:
            yield maximise(counts.without(area), nodes)
        else:
            yield climb(counts.without(area), _first_guess(peak, area), nodes, fitted.integrals)


def _first_guess(peak: Peak, area: int) -> Array:
    """Newton's first step without the area costs nothing, as the other areas' scores add up to minus its own."""
    step = -peak.covariance @ peak.scores[area]
    guess = peak.parameters + step / max(1, np.linalg.norm(step))
    guess[-1] = max(guess[-1], peak.sigma / 2) if peak.sigma > 0 else 0.05  # No climb leaves sigma = 0.
    return guess


def bootstrap(
    rows: Rows, target: MeanRate, fitted: Fitted, replicates: int, rng: np.random.Generator, progressbar: bool
) -> Array:
    """The mean squared error over samples drawn from the fitted model.

    A sample whose likelihood has no maximum is kept, with the limit of its predictions.
    """
    truth, total = fitted.integrals, np.zeros(target.areas)
    for _ in tqdm(range(replicates), "Bootstrap", delay=_QUIET_SECONDS, disable=not progressbar):
        effects = truth.sigma * rng.standard_normal(rows.counts.areas)
        counts = rows.simulate(truth.coefficients, effects, rng)
        peak = maximise(counts, truth.nodes)
        estimate, _ = predict(target, counts, integrate(counts, peak.parameters, truth.nodes, peak.integrals))
        mean, scatter = target.given_effects(counts, truth.coefficients, effects[:, None])
        total += (estimate - mean[:, 0]) ** 2 + scatter[:, 0]
    return total / replicates
