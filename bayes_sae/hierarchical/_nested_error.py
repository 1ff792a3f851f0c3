"""The random-intercept model of records."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Seed
from bayes_sae._errors import DataError, check_choice, listing
from bayes_sae.classical.mixed._estimation import Options
from bayes_sae.classical.mixed._periods import OverTime
from bayes_sae.classical.mixed._records import mixed_unit_eblup
from bayes_sae.classical.unit_level._best_predictor import BestPredictor
from bayes_sae.classical.unit_level._eblup import METHODS, holding, unit_eblup
from bayes_sae.classical.unit_level._predictor import Estimator
from bayes_sae.classical.unit_level._transform import choose_scale, income_survey, on_scale, read_shift
from bayes_sae.data._labels import Key
from bayes_sae.data._time import Tables
from bayes_sae.data._transforms import IncomeScale
from bayes_sae.data.surveys._income_survey import IncomeSurvey, require_units
from bayes_sae.data.surveys._numeric_input import read_numeric_records
from bayes_sae.data.surveys._selection import Selection
from bayes_sae.hierarchical._indicators import IncomeSource
from bayes_sae.hierarchical._model import Model, few_records, warn_of_tails
from bayes_sae.hierarchical._observations import Amounts
from bayes_sae.hierarchical._record_problem import RecordProblem, assemble
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.effects._read import EffectOptions
from bayes_sae.hierarchical.targets._incomes import IncomeMean
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._result import Result


class NestedError(Model):
    """The model of Battese, Harter and Fuller (1988) for a table with one row a respondent.

        y_ij = x_ij'beta + v_i + e_ij,    v_i ~ N(0, sigma_v^2),    e_ij ~ N(0, sigma_e^2)

    Parameters
    ----------
    formula, data, area
        A formula such as `"income ~ age + C(sex)"`, the records, and their column or columns of labels.
        A term such as `(1|education)` gives that column's levels effects of their own; the population must have it too.
    population, size
        A table of the areas to estimate: covariate means, cells with their counts in the column `size`, or one row a
        unit. Where sizes are known the target is the finite-population mean, and otherwise the model mean. It can be
        left out if the covariates are constant within areas, or if only parameters are wanted.
    weights, weight_scaling
        A column of sampling weights. Each record's likelihood is raised to its weight, scaled so that the weights add
        up to the effective sample size: within each `"area"`, or `"overall"` as Longford (1996) does.
    priors
        None for defaults scaled to the data, `"flat"`, or a dict of PreliZ distributions by parameter name.
    population_se
        Where the means are estimates: a dict from each such covariate to its column of standard errors.
    population_weights
        Where `population` holds a second survey's records: their column of weights.
    neighbors, effects, nu, time, time_effects
        As for `FayHerriot`.
    cluster
        The column of sampling clusters. Each has an effect, and an area's mean averages over new ones.
    transform, shift
        `"log"` or `"box-cox"` of `y + shift`, or `"log-shift"`, which estimates the shift. The population must then
        be units or cells. Results are on the original scale, and `info` has the `power` and `shift` that were used.
    selection
        For informative weights. `"robust"` takes the variance of an area's weighted mean from the weighted residuals.
        `"common"` fits without weights and shifts every area alike, so selection must work alike in all of them.

    >>> import bayes_sae as sae
    >>> corn, counties = sae.datasets.load("corn").query("not outlier"), sae.datasets.load("corn_counties")
    >>> formula = "corn ~ corn_pixels + soybean_pixels"
    >>> model = sae.NestedError(formula, corn, area="county", population=counties, size="segments")
    >>> print(model.eblup().summary()["estimate"].iloc[0].round(1))
    122.2
    """

    _name = "Nested-error"
    _problem: RecordProblem

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        area: Key,
        population: Any = None,
        size: str | None = None,
        weights: str | None = None,
        weight_scaling: str = "area",
        priors: Any = None,
        population_se: Any = None,
        population_weights: str | None = None,
        neighbors: Any = None,
        effects: str = "normal",
        nu: float = 3,
        cluster: Key | None = None,
        time: str | None = None,
        time_effects: str = "ar1",
        transform: str | None = None,
        shift: float = 0,
        selection: str | None = None,
    ) -> None:
        shift = read_shift(transform, shift)
        if transform is not None:
            _require_whole_distribution(selection, "transform=")
        tables = Tables.over(time, data, population, area)
        records = read_numeric_records(
            formula,
            tables.data,
            area=tables.key,
            population=tables.population,
            size=size,
            weights=weights,
            weight_scaling=weight_scaling,
            population_se=population_se,
            population_weights=population_weights,
            cluster=cluster,
            selection=selection,
        )
        self._formula, self._records, self._given_priors = formula, records, priors
        fitted_weights = None if selection == "common" else records.survey.sample.weights
        parts = EffectOptions(neighbors, effects, nu, time_effects).of_survey(records.survey, fitted_weights)
        self._over_time = OverTime(time_effects)
        self._transform, self._scale, self._incomes = transform, IncomeScale(), records.survey.sample.y
        if transform is not None:
            assemble(records, parts, None)  # Refuses data that no transform could make fit.
            self._scale = choose_scale(records, transform, shift)
            self._records = on_scale(records, self._scale)
        self._assemble(parts)
        warn_of_tails(self._problem)

    def _assemble(self, effects: Effects) -> None:
        self._problem = problem = assemble(self._records, effects, self._given_priors)
        self._study: IncomeSurvey | None = None
        if self._transform is not None:
            self._study = income_survey(self._records, self._scale, self._incomes)
            self._problem = replace(problem, target=IncomeMean(self._study, problem.basis))

    def _income_survey(self) -> IncomeSurvey:
        require_units(self._records.survey, "indicators")
        _require_whole_distribution(self._records.remedy, "indicators")
        if self._records.survey.population.size is None:
            raise DataError("indicators needs the areas' sizes. Give population= one row a household, or give size=.")
        self._study = self._study or income_survey(self._records, self._scale, self._incomes)
        return self._study

    def eblup(
        self,
        method: str = "reml",
        *,
        mse: str = "analytic",
        pseudo: bool | None = None,
        area_variance: float | None = None,
        replicates: int = 200,
        random_seed: Seed = None,
    ) -> Estimates:
        """The empirical best linear unbiased predictor of each area's mean.

        `method` estimates the two variances. `"reml"` and `"ml"` are Longford's weighted Fisher scoring, and `info`
        has their `likelihood_ratio` test of the area variance. `"moments"` (fitting of constants) and `"igls"` leave
        the weights out of the variances; `"iwee"` is that of You, Rao and Kovacevic (2003). `pseudo` asks for You and
        Rao's survey-weighted coefficients, and is the default for those last three. `mse` is `"analytic"`, `"naive"`,
        `"jackknife"`, or `"bootstrap"` with `replicates`. `details()` of the result has the parts of the MSE.
        `area_variance` holds that variance at a value, for `"reml"` and `"ml"`; at 0 the fit is least squares.
        With groups, clusters or `time`, `method` is `"reml"` or `"ml"`, and there is no `pseudo` and no jackknife.

        With a `transform` this is the empirical best predictor of the mean. It has no analytic MSE, so the bootstrap
        stands in for that.
        """
        check_choice("method", method, METHODS)
        if method == "iwee" and pseudo is not None and not pseudo:
            raise DataError("method='iwee' is defined by its survey-weighted coefficients, so pseudo cannot be False.")
        pseudo = method not in ("ml", "reml") if pseudo is None else bool(pseudo)
        self._require_closed_form()
        problem, survey = self._problem, self._records.survey
        if effects := self._mixed_options():
            if self._transform is not None:
                raise DataError(f"There is no EBLUP with both transform= and {' and '.join(effects)}. Use fit().")
            options = Options(effects, self._over_time, method, mse, area_variance, replicates, random_seed, pseudo)
            return mixed_unit_eblup(self._records, problem.areas, problem.basis, problem.mean.population, options)
        estimator = Estimator(survey.sample, problem.basis, self._records.scaled_weights, method, pseudo, problem.sums)
        if area_variance is not None:
            estimator = holding(estimator, area_variance)
        predictor = BestPredictor(estimator, "naive" if mse == "naive" else "bootstrap", replicates)
        if self._study is None or self._transform is None or not problem.predicted:
            result = unit_eblup(survey, problem.areas, problem.mean.population, estimator, mse, replicates, random_seed)
        else:
            result = predictor.mean(self._study, mse, random_seed)
        return replace(
            result, _info={**result._info, **self._facts()}, _source=IncomeSource(self._income_survey, predictor)
        )

    def _equations(self) -> list[str]:
        survey, scaled, effects = self._records.survey, self._records.scaled_weights, self._problem.effects
        records = f"{len(survey.sample.y):,} records"
        if scaled is not None:
            where = "within areas" if self._records.weight_scaling == "area" else "overall"
            records += f", weighted; the weights are scaled {where} to an effective {scaled.sum():,.0f}"
        target = "the mean of y_ij over the area's population"
        if survey.population.size is None:
            target = "the population's mean of the linear predictor"
        response = self._scale.printed("y_ij")
        lines = [records, f"{response} ~ Normal(x_ij'beta + {effects.symbols}, sigma_e)"]
        if self._transform is None:
            return [*lines, f"theta_i = {target}"]
        if self._transform != "log":
            name = "power" if self._transform == "box-cox" else "shift"
            lines.append(f"the {name} was estimated by REML as {self._scale.facts[name]:.4g}, and is held")
        return [*lines, "theta_i = the mean of y_ij over the area's population, all of which is predicted"]

    def _facts(self) -> dict[str, Any]:
        return dict(self._scale.facts)

    def _selection(self) -> Selection | None:
        return self._records.selection

    def _source(self) -> IncomeSource:
        return IncomeSource(self._income_survey)

    def _observations(self) -> Amounts:
        records = self._records
        return Amounts.of(records.survey, records.scaled_weights, self._problem.basis, self._transform)

    def _disclosure(self) -> list[str]:
        sample = self._records.survey.sample
        found = few_records(sample.labels, sample.count)
        if len(rare := np.array(sample.design.names)[np.isin((sample.matrix != 0).sum(axis=0), (1, 2))]):
            found.append(f"the terms {listing(rare)}")
        return found

    def _mixed_options(self) -> list[str]:
        return self._problem.effects.mixed_options

    def _default_closed_form(self) -> Callable[[], Estimates] | None:
        if self._without_closed_form() or (self._transform is not None and self._mixed_options()):
            return None
        return self.eblup if self._transform is None else partial(self.eblup, replicates=50, random_seed=0)

    def _simulate(self, result: Result, rng: np.random.Generator) -> tuple["NestedError", pd.Series]:
        problem, survey, drawn = self._problem, self._records.survey, self._at_estimates(result, rng)
        sample, population, basis, count = survey.sample, survey.population, problem.basis, problem.predicted
        beta, sigma_e = basis.column_coefficients(drawn.alpha[0]), basis.scale * drawn.scales["sigma_e"][0]
        v = basis.scale * problem.effects.fitted(slice(None), drawn)[:, 0]
        errors = basis.scale * problem.effects.simulated(drawn, rng)[survey.level_of_row] - v[survey.area_of_row]
        errors += sigma_e * rng.standard_normal(len(sample.y))
        y = sample.matrix @ beta + v[survey.area_of_row] + errors
        model = copy.copy(self)
        model._records = replace(self._records, survey=replace(survey, sample=replace(sample, y=y)))
        model._incomes = self._scale.back(y)
        model._assemble(problem.effects)
        if self._transform is not None:
            rows, spread = slice(0, count), problem.effects.spread(drawn.scales)
            means = problem.target.draw(rows, v[rows, None] / basis.scale, spread, drawn, rng)
            return model, pd.Series(means[:, 0], population.labels)

        size = survey.size()
        unsampled = (1 - survey.everywhere(sample.count, 0) / size).clip(0) / size
        v += survey.everywhere(np.bincount(sample.codes, errors), 0) / size
        v += np.sqrt(
            unsampled * (sigma_e**2 + basis.scale**2 * problem.effects.spread(drawn.scales))
        ) * rng.standard_normal(len(v))
        truth = population.means @ beta + v[:count]
        if population.covariance is not None:
            truth += np.sqrt((population.covariance @ beta @ beta).clip(0)) * rng.standard_normal(count)
        census = model._problem.mean.census[:count]
        return model, pd.Series(np.where(np.isnan(census), truth, census), population.labels)


def _require_whole_distribution(selection: str | None, purpose: str) -> None:
    if selection == "common":
        raise DataError(
            f"selection='common' corrects only the mean, and {purpose} needs the whole distribution of the response. "
            "Use selection='robust'."
        )
