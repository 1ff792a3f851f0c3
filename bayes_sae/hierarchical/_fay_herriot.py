"""The area-level model."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, Seed
from bayes_sae._errors import DataError, EstimateWarning, listing, warn
from bayes_sae.classical.area_level._eblup import area_eblup
from bayes_sae.data._area_input import read_area_table
from bayes_sae.data._area_table import DirectEstimates
from bayes_sae.data._table import refuse
from bayes_sae.data._transforms import TRANSFORMS
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.hierarchical._effects import Effects
from bayes_sae.hierarchical._gaussian import GaussianProblem
from bayes_sae.hierarchical._model import Model
from bayes_sae.hierarchical._priors import gaussian_priors
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._result import Result

if TYPE_CHECKING:
    from bayes_sae.hierarchical._graphs import Graph


class FayHerriot(Model):
    """The model of Fay and Herriot (1979) for a table with one direct estimate an area.

        y_i ~ N(theta_i, D_i),    theta_i = x_i'beta + v_i,    v_i ~ N(0, sigma_v^2)

    A row with no response is an unsampled area, and is predicted.

    Parameters
    ----------
    formula, data, area
        A formula such as `"direct ~ income + C(region)"`, the table, and its column of area labels.
    variance, se, moe
        The column that gives each `D_i`: one of the three. A margin of error is at the confidence level `moe_level`.
    transform
        `"log"`, `"logit"` or `"arcsine"`, the scale on which the model is linear. Input and results stay on the
        original scale.
    n_eff
        A column of effective sample sizes. With `"logit"` or `"arcsine"` they set the sampling variances.
    zero_variance
        What a zero or missing variance means: `"error"`, `"smooth"`, `"unsampled"` or `"exact"`.
    priors
        None for defaults scaled to the data, `"flat"`, or a dict of PreliZ distributions by parameter name.
    neighbors
        Adds a BYM2 spatial effect: a dict of labels, a table of pairs, an adjacency matrix or a libpysal graph.
    effects, nu
        `"student-t"` gives the area effects heavy tails, with `nu` degrees of freedom.
    df
        A column of degrees of freedom, where each `D_i` is itself an estimate (You and Chapman 2006).

    >>> import bayes_sae as sae
    >>> model = sae.FayHerriot("direct ~ C(major_area)", sae.datasets.load("milk"), area="area", se="se")
    >>> print(model.fit("exact").summary().loc[1, "estimate"].round(2))
    1.02
    """

    _name = "Fay-Herriot"
    _problem: GaussianProblem

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        area: str,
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
    ) -> None:
        table = read_area_table(
            formula,
            data,
            area=area,
            variance=variance,
            se=se,
            moe=moe,
            moe_level=moe_level,
            transform=transform,
            n_eff=n_eff,
            zero_variance=zero_variance,
            df=df,
        )
        self._formula, self._terms, self._given_priors = formula, table.design.terms, priors
        self._covariates, labels = table.covariates, table.estimates.areas.labels
        self._problem = self._reduce(table.estimates, transform, Effects.read(effects, nu, neighbors, labels), table.df)
        _check_moments(self._problem)

    def _reduce(
        self, table: DirectEstimates, transform: str | None, effects: Effects, df: Array | None
    ) -> GaussianProblem:
        sampled = table.areas.sampled
        y, noise = table.linear[sampled], table.sampling_variance[sampled]
        typical = np.sqrt(np.median(noise))
        spread = y.std(ddof=1) if np.ptp(y) > 1e-13 * np.abs(y).max() else typical
        basis = Basis.of_rows(self._terms, self._covariates[sampled], (y.mean(), spread))
        priors = gaussian_priors(self._given_priors, basis, max(abs(y.mean() - basis.shift), typical), effects)
        priors.check_posterior(len(y), "sampled areas")
        return GaussianProblem(
            areas=table.areas,
            predicted=len(sampled),
            basis=basis,
            priors=priors,
            effects=effects,
            y=np.where(sampled, basis.response(table.linear), 0),
            x=basis.covariates(self._covariates),
            noise=np.where(sampled, table.sampling_variance / basis.scale**2, 1),
            transform=transform,
            df=df,
        )

    def eblup(
        self,
        method: str = "reml",
        *,
        mse: str = "analytic",
        area_variance: float | None = None,
        replicates: int = 200,
        random_seed: Seed = None,
    ) -> Estimates:
        """The empirical best linear unbiased predictor, `gamma_i y_i + (1 - gamma_i) x_i'beta`.

        `method` estimates the area variance: `"reml"`, `"ml"`, `"moments"` (Prasad and Rao), `"fay-herriot"` or
        `"adjusted"` (Li and Lahiri). `area_variance` holds it at a value on the linear scale instead. `mse` is
        `"analytic"`, `"naive"`, `"jackknife"` (Jiang, Lahiri and Wan), `"morris"`, or `"bootstrap"` with `replicates`.
        `details()` of the result has the shrinkage weights with their interval, and the percent improvement.
        """
        problem = self._problem
        if problem.options:
            raise DataError(f"There is no EBLUP with {' and '.join(problem.options)}. Use fit(), or leave that out.")
        table = problem.areas, problem.basis, problem.transform, problem.y, problem.x, problem.noise
        return area_eblup(*table, method, mse, area_variance, replicates, random_seed)

    def to_pymc(self) -> Any:
        """The full hierarchy as a `pm.Model`, with `beta`, `sigma_v`, `v` and `theta` on the original scale."""
        from bayes_sae.hierarchical import _hierarchy
        from bayes_sae.hierarchical._graphs import pm, pt

        problem, basis, sampled = self._problem, self._problem.basis, self._problem.areas.sampled
        remedy = "The full hierarchy needs a sampling variance above 0 in every sampled area; fit() does not."
        refuse(problem.censuses, problem.areas.labels, "The estimate is exact", remedy)
        back = {None: lambda y: y, "log": pt.exp, "logit": pt.sigmoid}
        back["arcsine"] = lambda y: pt.sin(pt.clip(y, 0, np.pi / 2)) ** 2
        with _hierarchy.new_model(problem) as model:
            linear = (
                basis.shift + pt.dot(problem.x, _hierarchy.coefficients(problem)) + _hierarchy.area_effects(problem)
            )
            pm.Deterministic("theta", back[problem.transform](linear), dims="area")
            variance = basis.scale**2 * problem.noise[sampled]
            if problem.df is not None:
                half = problem.df[sampled] / 2
                variance = pm.InverseGamma("sampling_variance", half, half * variance, dims="sampled_area")
            observed = basis.shift + basis.scale * problem.y[sampled]
            pm.Normal("direct", linear[np.flatnonzero(sampled)], variance**0.5, observed=observed, dims="sampled_area")
        return model

    def _equations(self) -> list[str]:
        name = {None: "{}", "arcsine": "arcsin(sqrt({}))"}.get(
            self._problem.transform, f"{self._problem.transform}({{}})"
        )
        lines = [f"{name.format('y_i')} ~ Normal({name.format('theta_i')}, sqrt(D_i))"]
        if self._problem.df is not None:
            lines.append("df_i * (estimate of D_i) / D_i ~ ChiSquared(df_i), with a flat prior on log(D_i)")
        return [*lines, f"{name.format('theta_i')} = x_i'beta + v_i"]

    def _graph(self) -> "Graph":
        from bayes_sae.hierarchical._gaussian_graph import collapsed_graph

        return collapsed_graph(self._problem)

    def _default_closed_form(self) -> Callable[[], Estimates] | None:
        return None if self._problem.options else self.eblup

    def _simulate(self, result: Result, rng: np.random.Generator) -> tuple["FayHerriot", pd.Series]:
        """This model on new direct estimates drawn at a result's parameters, and the areas' true values."""
        problem, basis, areas = self._problem, self._problem.basis, self._problem.areas
        samples, effect = self._at_estimates(result, rng)
        theta = problem.x @ samples["alpha"][0] + effect[:, 0]
        y = np.where(areas.sampled, theta + np.sqrt(problem.noise) * rng.standard_normal(len(theta)), np.nan)
        variance = basis.scale**2 * problem.noise
        if problem.df is not None:
            variance = variance * rng.chisquare(problem.df) / problem.df
        direct = problem.to_original(y)
        direct_se = np.sqrt(variance) * TRANSFORMS[problem.transform].slope(direct)
        areas = replace(areas, direct=direct, direct_se=np.where(areas.sampled, direct_se, np.nan))
        model = copy.copy(self)
        table = DirectEstimates(areas, basis.shift + basis.scale * y, variance)
        model._problem = self._reduce(table, problem.transform, problem.effects, problem.df)
        return model, pd.Series(problem.to_original(theta), areas.labels)


def _check_moments(problem: GaussianProblem) -> None:
    """Warn where an area keeps the heavy tails of its effect, and they leave it no mean or no variance."""
    nu = problem.effects.nu
    if nu is None:
        return
    heavy, figures = ~problem.areas.sampled, "mean or standard error"
    if problem.transform == "log":
        cause, remedy = "Student-t effects on the log scale", "normal effects"
        if problem.df is not None:  # Then the sampling errors have heavy tails too.
            cause, heavy = f"{cause} and df=", ~problem.censuses
    elif problem.transform is None and nu <= 2:
        cause, remedy = f"nu={nu:g}", "a nu over 2"
        if nu > 1:
            figures = "standard error"
    else:
        return
    if heavy.any():
        warn(
            f"With {cause}, areas {listing(problem.areas.labels[heavy])} have no finite {figures}, so the figures "
            f"that the draws give for them are not reliable. Use their intervals, or {remedy}.",
            EstimateWarning,
        )
