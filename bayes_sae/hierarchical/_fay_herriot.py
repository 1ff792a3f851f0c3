"""The area-level model."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Seed
from bayes_sae._errors import DataError
from bayes_sae.classical.area_level._eblup import area_eblup
from bayes_sae.classical.mixed._direct import mixed_area_eblup
from bayes_sae.classical.mixed._estimation import Options
from bayes_sae.classical.mixed._periods import OverTime
from bayes_sae.data._area_input import AreaTable, read_area_table
from bayes_sae.data._area_population import with_population
from bayes_sae.data._area_table import DirectEstimates
from bayes_sae.data._labels import Key
from bayes_sae.data._table import refuse
from bayes_sae.data._time import Tables
from bayes_sae.data._transform_bias import warn_of_transform_bias
from bayes_sae.data._transforms import TRANSFORMS
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.hierarchical._model import Model, warn_of_tails
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical._scale import ResponseScale
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.effects._read import EffectOptions
from bayes_sae.hierarchical.likelihoods._estimates import EstimatedVariances, KnownVariances
from bayes_sae.hierarchical.likelihoods._modelled_variances import ModelledVariances
from bayes_sae.hierarchical.likelihoods._overlapping import OverlappingEstimates
from bayes_sae.hierarchical.priors._priors import Priors, WidePrior
from bayes_sae.hierarchical.targets._linear import AreaMean
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._result import Result


class FayHerriot(Model):
    """The model of Fay and Herriot (1979) for a table with one direct estimate an area.

        y_i ~ N(theta_i, D_i),    theta_i = x_i'beta + v_i,    v_i ~ N(0, sigma_v^2)

    A row with no response is an unsampled area, and is predicted.

    Parameters
    ----------
    formula, data, area
        A formula such as `"direct ~ income + C(region)"`, the table, and its column or columns of labels.
        A term such as `(1|province)` gives that column's levels effects of their own.
    population
        A second table with one row an area, which supplies covariates and the unsampled areas.
    variance, se, moe
        The column that gives each `D_i`: one of the three. A margin of error is at the confidence level `moe_level`.
    transform
        `"log"`, `"logit"` or `"arcsine"`, the scale on which the model is linear. Input and results stay on the
        original scale. It warns if the estimates are so noisy that the transform will bias them.
    n_eff
        A column of effective sample sizes. With `"logit"` or `"arcsine"` they set the sampling variances.
    zero_variance
        What a zero or missing variance means: `"error"`, `"smooth"`, `"unsampled"`, or `"exact"`, for which only
        a stated 0 is a census.
    priors
        None for defaults scaled to the data, `"flat"`, or a dict of PreliZ distributions by parameter name.
    neighbors
        Adds a BYM2 spatial effect: a dict of labels, a table of pairs, a labelled matrix, a libpysal graph or shapes.
    effects, nu
        `"student-t"` gives the area effects heavy tails, with `nu` degrees of freedom.
    df
        A column of degrees of freedom, where each `D_i` is itself an estimate (You and Chapman 2006).
    variance_model
        With `df`, a formula such as `"~ log(n)"`. Each `log(D_i)` is then normal about that regression, so that the
        variances are learnt from all the areas together.
    time, time_effects
        The column of periods, as numbers or dates. Each area then has a passing effect too, which is an `"ar1"` (Rao
        and Yu 1994) or a `"random-walk"`. A row with no response is predicted, which covers gaps and forecasts.
    error_correlation
        That of an area's sampling errors over time: a list by lag, such as `[0.8, 0.6, 0.4, 0.2]` for overlapping
        five-year estimates, or one number for an AR(1).

    >>> import bayes_sae as sae
    >>> model = sae.FayHerriot("direct ~ C(major_area)", sae.datasets.load("milk"), area="area", se="se")
    >>> print(model.fit("exact").summary().loc[1, "estimate"].round(2))
    1.02
    """

    _name = "Fay-Herriot"
    _problem: Problem[KnownVariances]

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        area: Key,
        variance: str | None = None,
        se: str | None = None,
        moe: str | None = None,
        moe_level: float = 0.9,
        transform: str | None = None,
        n_eff: str | None = None,
        zero_variance: str = "error",
        priors: Any = None,
        neighbors: Any = None,
        effects: str = "normal",
        nu: float = 3,
        df: str | None = None,
        time: str | None = None,
        time_effects: str = "ar1",
        error_correlation: Any = None,
        variance_model: str | None = None,
        population: Any = None,
    ) -> None:
        if df is not None and error_correlation is not None:
            raise DataError(
                "df= takes each sampling error by itself, so it cannot go with error_correlation=. Leave out df=."
            )
        tables = Tables.over(time, data, population, area)
        table = read_area_table(
            formula,
            with_population(formula, tables.data, tables.population, tables.key),
            area=tables.key,
            variance=variance,
            se=se,
            moe=moe,
            moe_level=moe_level,
            transform=transform,
            n_eff=n_eff,
            zero_variance=zero_variance,
            df=df,
            variance_model=variance_model,
        )
        self._formula, self._table, self._given_priors = formula, table, priors
        parts = EffectOptions(neighbors, effects, nu, time_effects, error_correlation).of_areas(
            table.estimates.areas, table.design
        )
        self._problem = _assemble(table, parts, priors)
        self._over_time = OverTime(
            time_effects, None if error_correlation is None else np.array(error_correlation, float)
        )
        warn_of_transform_bias(table.estimates, transform)
        warn_of_tails(self._problem, None if df is None else ("df=", self._problem.likelihood.noise > 0))

    def eblup(
        self,
        method: str = "reml",
        *,
        mse: str = "analytic",
        area_variance: float | None = None,
        back_transform: str = "median",
        replicates: int = 200,
        random_seed: Seed = None,
    ) -> Estimates:
        """The empirical best linear unbiased predictor, `gamma_i y_i + (1 - gamma_i) x_i'beta`.

        `method` estimates the area variance: `"reml"`, `"ml"`, `"moments"` (Prasad and Rao), `"fay-herriot"` or
        `"adjusted"` (Li and Lahiri). `area_variance` holds it at a value on the linear scale instead. `mse` is
        `"analytic"`, `"naive"`, `"jackknife"` (Jiang, Lahiri and Wan), `"morris"`, or `"bootstrap"` with `replicates`.
        With a transform, `back_transform="mean"` gives the best predictor on the original scale, not the median.
        `details()` of the result has the shrinkage weights, the parts of the MSE and Bell's diagnostics.
        With groups or `time`, `method` is `"reml"` or `"ml"`, and `mse` is `"analytic"`, `"naive"` or `"bootstrap"`.
        """
        self._require_closed_form()
        if effects := self._mixed_options():
            options = Options(effects, self._over_time, method, mse, area_variance, replicates, random_seed)
            return mixed_area_eblup(self._table, self._problem.basis, options, back_transform)
        problem, data = self._problem, self._problem.likelihood
        table = problem.areas, problem.basis, self._table.transform, data.y, data.x, data.noise
        return area_eblup(*table, method, mse, area_variance, replicates, random_seed, back_transform)

    def to_pymc(self) -> Any:
        """The full hierarchy as a `pm.Model`, with `beta`, `sigma_v`, `v`, and `theta` on the original scale.

        The observed `direct` is on the scale on which the model is linear.
        """
        remedy = "The full hierarchy needs a sampling variance above 0 in every sampled area; fit() does not."
        refuse(self._problem.likelihood.noise == 0, self._problem.areas.labels, "The estimate is exact", remedy)
        return super().to_pymc()

    def _equations(self) -> list[str]:
        data, effects = self._problem.likelihood, self._problem.effects
        return [*data.equations(), f"{data.scale.printed('theta_i')} = x_i'beta + {effects.symbols}"]

    def _mixed_options(self) -> list[str]:
        return self._problem.effects.mixed_options

    def _default_closed_form(self) -> Callable[[], Estimates] | None:
        return None if self._without_closed_form() else self.eblup

    def _simulate(self, result: Result, rng: np.random.Generator) -> tuple["FayHerriot", pd.Series]:
        problem, sample = self._problem, self._at_estimates(result, rng)
        data = problem.likelihood.with_true_variances(sample, rng)
        theta = data.x @ sample.alpha[0] + problem.effects.fitted(slice(None), sample)[:, 0]
        y = np.where(data.seen, theta + data.new_errors(rng), np.nan)
        direct, variance = data.to_original(y), data.scale.unit**2 * data.stated_variances(rng)
        direct_se = np.sqrt(variance) * TRANSFORMS[data.scale.transform].slope(direct)
        areas = replace(problem.areas, direct=direct, direct_se=np.where(data.seen, direct_se, np.nan))
        model = copy.copy(self)
        model._table = replace(self._table, estimates=DirectEstimates(areas, data.scale.to_linear(y), variance))
        model._problem = _assemble(model._table, problem.effects, self._given_priors)
        return model, pd.Series(data.to_original(theta), areas.labels)


def _assemble(table: AreaTable, effects: Effects, given_priors: Any) -> Problem[KnownVariances]:
    estimates, areas, seen = table.estimates, table.estimates.areas, table.estimates.areas.sampled
    y, typical = estimates.linear[seen], np.sqrt(np.median(estimates.sampling_variance[seen]))
    spread = y.std(ddof=1) if np.ptp(y) > 1e-13 * np.abs(y).max() else typical
    basis = Basis.of_rows(table.design.terms, table.covariates[seen], (y.mean(), spread))
    scale = ResponseScale(basis.shift, basis.scale, table.transform)
    likelihood = KnownVariances(
        y=np.where(seen, basis.response(estimates.linear), 0),
        x=basis.covariates(table.covariates),
        noise=np.where(seen, estimates.sampling_variance / basis.scale**2, 1),
        seen=seen,
        scale=scale,
        direct=areas.direct,
    )
    if table.df is not None and (model := table.variance_model) is not None:
        likelihood = ModelledVariances(
            **vars(likelihood), df=table.df, terms=model.terms, covariates=model.x, spread=model.spread
        )
    elif table.df is not None:
        likelihood = EstimatedVariances(**vars(likelihood), df=table.df)
    if (errors := effects.correlated_errors) is not None:
        likelihood = OverlappingEstimates(**vars(likelihood), errors=errors)

    wide = WidePrior.for_amounts(basis, max(abs(y.mean() - basis.shift), typical))
    parameters = effects.parameters(basis.scale) + likelihood.parameters(basis.scale)
    priors = Priors.resolve(given_priors, basis, wide, parameters)
    priors.check_posterior(len(y), "sampled areas")
    target = AreaMean(scale=scale, census=np.where(likelihood.noise == 0, areas.direct, np.nan), x=likelihood.x)
    return Problem(
        areas=areas,
        predicted=len(areas),
        basis=basis,
        priors=priors,
        likelihood=likelihood,
        effects=effects,
        target=target,
    )
