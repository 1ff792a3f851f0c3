"""How finely each kind of model needs a census that is read in pieces to be kept."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from bayes_sae._arrays import Array
from bayes_sae.data.census._bins import Guide
from bayes_sae.data.formulas._design import dense
from bayes_sae.data.surveys._sample import Sample

_STEP = 0.1
"""Of a logit or a log rate. Taking a bin at its mean then moves its rate by under 1 part in 2,000."""
_MOST_CELLS = 64

Cumulant = Callable[[Array], tuple[Array, ...]]
"""Gives a family's function of that name, and its slope."""


def by_area(sample: Sample) -> Guide:
    """A linear model needs only each area's means."""
    nothing = np.zeros(len(sample.design.terms))
    return Guide(nothing, 1.0, nothing, np.zeros(0, dtype=int))


def by_logit(trials: Array, sample: Sample) -> Guide:
    return _by_predictor(sample, trials, _logistic)


def rough_rates(trials: Array, sample: Sample) -> Array:
    """Each row's probability under the regression that `by_logit` goes by."""
    x = dense(sample.matrix[:, : len(sample.design.terms)])
    level, slopes = _regression(x, sample, trials, _logistic)
    return expit(level + (x - x.mean(axis=0)) @ slopes)


def _logistic(eta: Array) -> tuple[Array, ...]:
    return np.logaddexp(0, eta), expit(eta)


def by_log_rate(exposure: Array, sample: Sample) -> Guide:
    scaled = exposure * max(sample.y.sum(), 1) / exposure.sum()
    return _by_predictor(sample, scaled, lambda eta: (np.exp(np.minimum(eta, 50)),) * 2)


def _by_predictor(sample: Sample, sizes: Array, cumulant: Cumulant) -> Guide:
    x = dense(sample.matrix[:, : len(sample.design.terms)])
    slopes = _regression(x, sample, sizes, cumulant)[1]
    return Guide(slopes, _STEP, x.mean(axis=0), _kept_apart(x, sample.matrix.shape[1]))


def _regression(x: Array, sample: Sample, sizes: Array, cumulant: Cumulant) -> tuple[float, Array]:
    """The linear predictor at the covariates' means, and its slopes, without area effects."""
    centre, spread = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
    z = np.column_stack([(x - centre) / spread, np.ones(len(x))])
    weights = np.ones(len(x)) if sample.weights is None else sample.weights / sample.weights.mean()

    def loss(beta: Array) -> tuple[float, Array]:
        value, slope = cumulant(z @ beta)
        penalised = weights @ (sizes * value - sample.y * (z @ beta)) + beta @ beta / 8
        return penalised, weights * (sizes * slope - sample.y) @ z + beta / 4

    beta = minimize(loss, np.zeros(z.shape[1]), jac=True, method="L-BFGS-B").x
    return beta[-1], beta[:-1] / spread


def _kept_apart(x: Array, width: int) -> Array:
    """The groups' columns, and the 0/1 terms too if they make few cells."""
    binary = np.flatnonzero(np.isin(x, (0, 1)).all(axis=0))
    if len(np.unique(x[:, binary], axis=0)) > _MOST_CELLS:
        binary = binary[:0]
    return np.append(binary, np.arange(x.shape[1], width))
