"""Molina and Rao's (2010) empirical best predictor of indicators, over a census that is not linked to the sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_sae._arrays import Array, Seed, blocks
from bayes_sae._errors import check_choice, check_count
from bayes_sae.classical._eblup_common import flags, wald_parameters
from bayes_sae.classical.unit_level._predictor import Estimator, Solution, Statistics
from bayes_sae.data.surveys._income_survey import IncomeSurvey
from bayes_sae.incomes._measures import Indicator
from bayes_sae.incomes._request import Request
from bayes_sae.incomes._simulate import Parameters
from bayes_sae.results._estimates import Estimates

_INNER_DRAWS = 10
"""For the predictor in each bootstrap replicate. The noise that so few add is measured, and taken off."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True)
class _Fitted:
    """The parameters in the transformed scale's own units, and each area's effect given its records."""

    coefficients: Array
    unit_variance: float
    effect_mean: Array
    effect_variance: Array

    @classmethod
    def of(cls, request: Request, estimator: Estimator, statistics: Statistics, solution: Solution) -> "_Fitted":
        survey, unit, components = request.study.survey, estimator.basis.scale, solution.components
        shrinkage, effect = (survey.everywhere(values, 0) for values in solution.effects(statistics))
        beta = estimator.basis.coefficients(solution.regression.beta)
        return cls(beta, unit**2 * components.within, unit * effect, unit**2 * components.between * (1 - shrinkage))

    def effects(self, scores: Array) -> Array:
        return self.effect_mean[:, None] + np.sqrt(self.effect_variance)[:, None] * scores


def _simulate(request: Request, fits: list[_Fitted], effects: Array, rng: np.random.Generator) -> dict[str, Array]:
    """The fits share out the columns of effects equally, in turn."""
    each = effects.shape[1] // len(fits)
    coefficients = np.repeat([fit.coefficients for fit in fits], each, axis=0)
    variance = np.repeat([fit.unit_variance for fit in fits], each)
    return request.simulate(Parameters(coefficients, variance, np.zeros(len(variance))), effects, rng)


@dataclass(frozen=True)
class BestPredictor:
    """An estimator of the transformed model, with the kind of MSE: `"bootstrap"` or `"naive"`."""

    estimator: Estimator
    mse: str
    replicates: int

    def mean(self, study: IncomeSurvey, asked: str, random_seed: Seed) -> Estimates:
        """A transformed model's `eblup`, which was `asked` for some kind of MSE."""
        check_choice("mse", asked, ["analytic", "naive", "bootstrap"])
        check_count("replicates", self.replicates, 2)
        request = Request.read(study, ["mean"], None, None, None)
        return self.predict(request, 1000 if self.mse == "naive" else 2, np.random.default_rng(random_seed))["mean"]

    def predict(self, request: Request, draws: int, rng: np.random.Generator) -> dict[str, Estimates]:
        """Means of a function of income are integrated, and the other indicators averaged over `draws` censuses."""
        estimator, statistics = self.estimator, self.estimator.statistics()
        solution = estimator.solve(statistics)
        fitted = _Fitted.of(request, estimator, statistics, solution)
        evenly = np.tile(ndtri((np.arange(draws) + 0.5) / draws), (len(fitted.effect_mean), 1))
        values = _simulate(request, [fitted], fitted.effects(rng.permuted(evenly, axis=1)), rng)
        errors = {name: drawn.var(axis=1, ddof=1) for name, drawn in values.items()}
        if self.mse == "bootstrap":
            errors = self._bootstrap(request, solution, fitted, rng)
        parameters, info = self._parameters(request, statistics, solution)
        results = {}
        for name, indicator in request.indicators.items():
            if request.is_defined(name, np.column_stack([values[name], errors[name]])):
                estimate = (
                    values[name].mean(axis=1) if indicator.each is None else _integrate(request, indicator, fitted)
                )
                how = f"{estimator.method} variances, {self.mse} MSE"
                title = f"{request.title(name)}: nested-error empirical best predictor ({how})"
                facts = info | request.facts(name)
                results[name] = Estimates(title, request.areas(name), estimate, errors[name], parameters, {}, facts)
        return results

    def _bootstrap(
        self, request: Request, solution: Solution, fitted: _Fitted, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Each replicate draws a census and a sample with the same area effects, and refits all but the transform."""
        survey, unit = request.study.survey, self.estimator.basis.scale
        effects = np.sqrt(solution.components.between) * rng.standard_normal((len(survey.labels), self.replicates))
        refits = []
        for effect in effects.T:
            simulated = self.estimator.simulated(solution, effect[survey.place], rng)
            statistics = simulated.statistics()
            refits.append(_Fitted.of(request, simulated, statistics, simulated.solve(statistics, solution.components)))
        truth = _simulate(request, [fitted], unit * effects, rng)
        given = np.hstack([refit.effects(rng.standard_normal((len(effects), _INNER_DRAWS))) for refit in refits])
        errors = {}
        for name, drawn in _simulate(request, refits, given, rng).items():
            drawn = drawn.reshape(len(drawn), self.replicates, _INNER_DRAWS)
            squares = (drawn.mean(axis=2) - truth[name]) ** 2
            noise = drawn.var(axis=2, ddof=1).mean(axis=1) / _INNER_DRAWS
            total = squares.mean(axis=1)
            errors[name] = total - np.minimum(noise, total / 2)  # The limit binds only with very few replicates.
        return errors

    def _parameters(
        self, request: Request, statistics: Statistics, solution: Solution
    ) -> tuple[dict[str, tuple[float, float]], dict[str, Any]]:
        estimator, components = self.estimator, solution.components
        of_beta, of_variances = (
            estimator.coefficient_covariance(solution),
            estimator.variance_precision(statistics, solution)[0],
        )
        variances = {"sigma_v": components.between, "sigma_e": components.within}
        parameters, _ = wald_parameters(
            estimator.basis, solution.regression.beta, of_beta, variances, np.diag(of_variances)
        )
        info: dict[str, Any] = {"method": estimator.method, "mse": self.mse, "pseudo": estimator.pseudo}
        between = components.between if estimator.held is None else np.nan
        return parameters, info | request.study.scale.facts | flags(
            between, components.converged, np.zeros(0), request.labels[:0], self.mse
        )


def _integrate(request: Request, indicator: Indicator, fitted: _Fitted) -> Array:
    """In each bin the transformed income is normal, so the indicator's mean is an integral up to the line."""
    assert indicator.each is not None
    scale, bins = request.study.scale, request.study.bins(request.persons)
    mean = bins.means @ fitted.coefficients + fitted.effect_mean[bins.area]
    within = np.maximum(bins.variance + bins.mixing * bins.hidden_variance(fitted.coefficients[None]), 0)
    sd = np.sqrt(fitted.unit_variance + fitted.effect_variance[bins.area] + within)
    top = np.inf if indicator.line is None else scale.forward(np.array(indicator.line))
    half = (np.clip((top - mean) / sd, -7, 10) + 7) / 2
    expected = np.empty(len(mean))
    for run in blocks(len(mean), len(_NODES)):
        z = half[run, None] * (_NODES + 1) - 7
        values = indicator.each(scale.back(mean[run, None] + sd[run, None] * z))
        expected[run] = half[run] * ((values * np.exp(-(z**2) / 2)) @ _WEIGHTS) / np.sqrt(2 * np.pi)
    region = request.region[bins.area]
    return np.clip(np.bincount(region, bins.persons * expected) / np.bincount(region, bins.persons), *indicator.bounds)
