"""The scale on which records' incomes are modelled. Its parameter is estimated once, by REML, and then held."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, EstimateWarning, check_choice, check_number, warn
from bayes_sae.classical.unit_level._components import Regression, deviance, fisher_scoring
from bayes_sae.data._transforms import IncomeScale
from bayes_sae.data.census._bins import Guide
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.surveys._income_survey import IncomeSurvey, check_transformable, require_units
from bayes_sae.data.surveys._numeric_input import NumericRecords
from bayes_sae.data.surveys._sample import Sums, area_sums

_STEPS_TO_SIGMA = 3
_SURE = 10.8
"""A deviance that chance exceeds once in a thousand times."""


def read_shift(transform: str | None, shift: float) -> float:
    """Check the two arguments."""
    check_choice("transform", transform, [None, "log", "box-cox", "log-shift"])
    if check_number("shift", shift) and transform not in ("log", "box-cox"):
        reason = "does nothing without a transform" if transform is None else "is estimated by 'log-shift'"
        raise DataError(f"shift= {reason}. Leave it out, or use transform='log' or 'box-cox'.")
    return float(shift)


def choose_scale(records: NumericRecords, transform: str, shift: float) -> IncomeScale:
    """The named transform, with any parameter at the peak of the restricted likelihood of the original incomes."""
    require_units(records.survey, "transform=")
    y = records.survey.sample.y
    if transform == "log-shift":
        least, spread = y.min(), np.mean(y - y.min())
        best = _lowest(lambda u: _deviance(records, IncomeScale(0, spread * np.exp(u) - least)), -8, 4)
        return IncomeScale(0.0, float(spread * np.exp(best) - least))
    check_transformable(y, records.rows.index, records.response, shift)
    if transform == "log":
        return IncomeScale(0.0, shift)
    power = _lowest(lambda power: _deviance(records, IncomeScale(power, shift)), -1, 2)
    if power < 0 and _deviance(records, IncomeScale(0, shift)) > _deviance(records, IncomeScale(power, shift)) + _SURE:
        warn(
            f"The best Box-Cox power is {power:.2f}, but below 0 incomes have no finite mean, so the logarithm was "
            "used. The incomes are more skewed than that allows: try transform='log-shift'.",
            EstimateWarning,
        )
    return IncomeScale(max(power, 0.0), shift)


def on_scale(records: NumericRecords, scale: IncomeScale) -> NumericRecords:
    """The records with their response transformed."""
    survey = records.survey
    return replace(records, survey=replace(survey, sample=replace(survey.sample, y=scale.forward(survey.sample.y))))


def income_survey(records: NumericRecords, scale: IncomeScale, incomes: Array) -> IncomeSurvey:
    """From records that are on that scale, with a guide for binning the census from a fit of their terms alone."""
    sample = records.survey.sample
    sums, basis, centre = _working_sums(records, sample.y)
    components = fisher_scoring(sums, True)
    beta = basis.coefficients(Regression.generalised(sums, components.ratio).beta)
    step = basis.scale * np.sqrt(components.within) / _STEPS_TO_SIGMA
    guide = Guide(beta, step, centre, np.arange(len(beta), sample.matrix.shape[1]))
    return IncomeSurvey(records.survey, scale, incomes, records.rows, records.cluster, guide)


def _working_sums(records: NumericRecords, y: Array) -> tuple[Sums, Basis, Array]:
    """The areas' sums of the terms and a response, their basis, and the terms' means."""
    sample, terms = records.survey.sample, records.survey.sample.design.terms
    sums = area_sums(sample.codes, sample.matrix[:, : len(terms)], y, records.scaled_weights)
    mean, covariance = sums.moments()
    basis = Basis.of_moments(terms, mean[:-1], covariance[:-1, :-1], (mean[-1], np.sqrt(covariance[-1, -1])))
    return sums.on(basis), basis, mean[:-1]


def _deviance(records: NumericRecords, scale: IncomeScale) -> float:
    """That of the transformed incomes, with their Jacobian. They are first divided by their geometric mean."""
    assert scale.power is not None
    logs = np.log(records.survey.sample.y + scale.shift)
    level = np.average(logs, weights=records.scaled_weights)
    sums, basis, _ = _working_sums(records, IncomeScale(scale.power).forward(np.exp(logs - level)))
    count = sums.weight.sum() - len(basis.terms)
    return deviance(sums, fisher_scoring(sums, True).ratio, True) + 2 * count * (np.log(basis.scale) + level)


def _lowest(function: Callable[[float], float], low: float, high: float) -> float:
    """A coarse search, and then a fine one about its best point."""
    grid = np.linspace(low, high, 7)
    best = int(np.argmin([function(value) for value in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(minimize_scalar(function, bounds=bounds, method="bounded", options={"xatol": 1e-5}).x)
