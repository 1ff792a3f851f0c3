"""The random-intercept model of records."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Seed
from bayes_sae._errors import DataError, check_choice, listing
from bayes_sae.classical.unit_level._components import within_regression
from bayes_sae.classical.unit_level._eblup import METHODS, unit_eblup
from bayes_sae.classical.unit_level._predictor import Estimator
from bayes_sae.data.formulas._basis import Basis, check_enough
from bayes_sae.data.surveys._numeric_input import read_numeric_records
from bayes_sae.data.surveys._sample import Sums
from bayes_sae.data.surveys._survey import Survey
from bayes_sae.data.surveys._targets import Targets
from bayes_sae.hierarchical._effects import Effects
from bayes_sae.hierarchical._gaussian import GaussianProblem
from bayes_sae.hierarchical._model import Model
from bayes_sae.hierarchical._priors import gaussian_priors
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._result import Result

if TYPE_CHECKING:
    from bayes_sae.hierarchical._graphs import Graph


class NestedError(Model):
    """The model of Battese, Harter and Fuller (1988) for a table with one row a respondent.

        y_ij = x_ij'beta + v_i + e_ij,    v_i ~ N(0, sigma_v^2),    e_ij ~ N(0, sigma_e^2)

    Parameters
    ----------
    formula, data, area
        A formula such as `"income ~ age + C(sex)"`, the records, and their column of area labels.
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

    >>> import bayes_sae as sae
    >>> corn, counties = sae.datasets.load("corn").query("not outlier"), sae.datasets.load("corn_counties")
    >>> formula = "corn ~ corn_pixels + soybean_pixels"
    >>> model = sae.NestedError(formula, corn, area="county", population=counties, size="segments")
    >>> print(model.eblup().summary()["estimate"].iloc[0].round(1))
    122.2
    """

    _name = "Nested-error"
    _problem: GaussianProblem

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        area: str,
        population: Any = None,
        size: str | None = None,
        weights: str | None = None,
        weight_scaling: str = "area",
        priors: Any = None,
        population_se: Any = None,
        population_weights: str | None = None,
    ) -> None:
        records = read_numeric_records(
            formula,
            data,
            area=area,
            population=population,
            size=size,
            weights=weights,
            weight_scaling=weight_scaling,
            population_se=population_se,
            population_weights=population_weights,
        )
        self._formula, self._given_priors = formula, priors
        self._scaled, self._scaling = records.scaled_weights, records.weight_scaling
        self._reduce(records.survey)

    def _reduce(self, survey: Survey) -> None:
        sample, terms = survey.sample, survey.sample.design.terms
        if sample.count.max() == 1:
            raise DataError(
                "Every area has one record, so the variances between and within areas cannot be told apart. If the "
                "rows are area estimates, use FayHerriot; if the area column identifies records, name another."
            )
        if len(sample.labels) == 1:
            raise DataError(f"Only area {listing(sample.labels)} is sampled, which cannot show how areas differ.")
        check_enough(terms, len(sample.y), "records")
        sums = sample.sums(self._scaled)
        mean, covariance = sums.moments()
        spread = np.sqrt(covariance[-1, -1] * len(sample.y) / (len(sample.y) - 1))
        basis = Basis.of_moments(terms, mean[:-1], covariance[:-1, :-1], (mean[-1], spread))
        self._survey, self._sums = survey, sums.on(basis)
        between_terms = _check_identified(self._sums, survey)
        priors = gaussian_priors(self._given_priors, basis, abs(mean[-1] - basis.shift), Effects(), records=True)
        priors.check_posterior(
            len(sample.labels) + (len(terms) - between_terms) * bool(priors.flat_coefficients), "sampled areas"
        )
        means = survey.everywhere(self._sums.means, 0)
        self._problem = GaussianProblem(
            areas=survey.areas(*sample.direct(), sample.count, (-np.inf, np.inf)),
            predicted=len(survey.population.labels),
            basis=basis,
            priors=priors,
            y=means[:, -1],
            x=means[:, :-1],
            records=survey.everywhere(sample.count, 0),
            noise=survey.everywhere(1 / sums.weight, 1),
            within=self._sums.within,
            within_df=float(np.sum(sums.weight - 1)),
            targets=Targets.of(survey, basis, means[:, :-1], means[:, -1]),
        )

    def eblup(
        self,
        method: str = "reml",
        *,
        mse: str = "analytic",
        pseudo: bool | None = None,
        replicates: int = 200,
        random_seed: Seed = None,
    ) -> Estimates:
        """The empirical best linear unbiased predictor of each area's mean.

        `method` estimates the two variances. `"reml"` and `"ml"` are Longford's weighted Fisher scoring, and `info`
        has their `likelihood_ratio` test of the area variance. `"moments"` (fitting of constants) and `"igls"` leave
        the weights out of the variances; `"iwee"` is that of You, Rao and Kovacevic (2003). `pseudo` asks for You and
        Rao's survey-weighted coefficients, and is the default for those last three. `mse` is `"analytic"`, `"naive"`,
        `"jackknife"`, or `"bootstrap"` with `replicates`. `details()` of the result has the parts of the MSE.
        """
        check_choice("method", method, METHODS)
        if method == "iwee" and pseudo is not None and not pseudo:
            raise DataError("method='iwee' is defined by its survey-weighted coefficients, so pseudo cannot be False.")
        pseudo = method not in ("ml", "reml") if pseudo is None else bool(pseudo)
        problem = self._problem
        assert problem.targets is not None
        estimator = Estimator(self._survey.sample, problem.basis, self._scaled, method, pseudo, self._sums)
        return unit_eblup(self._survey, problem.areas, problem.targets, estimator, mse, replicates, random_seed)

    def to_pymc(self) -> Any:
        """The full hierarchy as a `pm.Model`, with `beta`, `sigma_v`, `sigma_e`, `v` and `theta`.

        The records are the observed `y`; with weights, their weighted log likelihood is a potential of that name.
        """
        from bayes_sae.data.formulas._design import dense
        from bayes_sae.hierarchical import _hierarchy
        from bayes_sae.hierarchical._graphs import pm, pt

        problem, basis, sample, targets = self._problem, self._problem.basis, self._survey.sample, self._problem.targets
        assert targets is not None
        with _hierarchy.new_model(problem) as model:
            alpha, v = _hierarchy.coefficients(problem), _hierarchy.area_effects(problem)
            sigma_e = problem.priors.scales["sigma_e"].declare("sigma_e")
            mean = (
                basis.shift
                + pt.dot(basis.covariates(dense(sample.matrix)), alpha)
                + v[self._survey.place[sample.codes]]
            )
            if self._scaled is None:
                pm.Normal("y", mean, sigma_e, observed=sample.y)
            else:
                pm.Potential("y", self._scaled * pm.logp(pm.Normal.dist(mean, sigma_e), sample.y))
            known = np.where(problem.censuses, problem.areas.direct, basis.shift + basis.scale * targets.known)
            theta = known + pt.dot(targets.x, alpha) + targets.unseen * v
            if targets.scatter.any():
                theta += np.sqrt(targets.scatter) * sigma_e * pm.Normal("unsampled_error", dims="effect_area")
            if targets.covariance is not None:
                variance = pt.dot(targets.flat_covariance(slice(None)), pt.outer(alpha, alpha).ravel())
                theta += pt.sqrt(pt.maximum(variance, 0)) * pm.Normal("covariate_error", dims="effect_area")
            if problem.predicted:
                pm.Deterministic("theta", theta[: problem.predicted], dims="area")
        return model

    def _equations(self) -> list[str]:
        sample, finite = self._survey.sample, self._survey.population.size is not None
        records = f"{len(sample.y):,} records"
        if self._scaled is not None:
            where = "within areas" if self._scaling == "area" else "overall"
            records += f", weighted; the weights are scaled {where} to an effective {self._scaled.sum():,.0f}"
        target = "the mean of y_ij over the area's population" if finite else "(population mean of x_ij)'beta + v_i"
        return [records, "y_ij ~ Normal(x_ij'beta + v_i, sigma_e)", f"theta_i = {target}"]

    def _disclosure(self) -> list[str]:
        sample = self._survey.sample
        rare = np.array(sample.design.terms)[(sample.matrix != 0).sum(axis=0) <= 2]
        return super()._disclosure() + [f"the terms {listing(rare)}"] * bool(len(rare))

    def _graph(self) -> "Graph":
        from bayes_sae.hierarchical._gaussian_graph import collapsed_graph

        return collapsed_graph(self._problem)

    def _default_closed_form(self) -> Callable[[], Estimates]:
        return self.eblup

    def _simulate(self, result: Result, rng: np.random.Generator) -> tuple["NestedError", pd.Series]:
        """This model on new responses drawn at a result's parameters, and the areas' true means."""
        survey, sample, basis = self._survey, self._survey.sample, self._problem.basis
        samples, effect = self._at_estimates(result, rng)
        alpha, sigma_e, v = samples["alpha"][0], basis.scale * samples["sigma_e"][0], basis.scale * effect[:, 0]
        beta, errors = basis.coefficients(alpha), sigma_e * rng.standard_normal(len(sample.y))
        model = copy.copy(self)
        y = sample.matrix @ beta + v[survey.place[sample.codes]] + errors
        model._reduce(replace(survey, sample=replace(sample, y=y)))
        population, size, count = survey.population, survey.size(), len(survey.population.labels)
        unsampled = (1 - survey.everywhere(sample.count, 0) / size).clip(0) / size
        v += survey.everywhere(np.bincount(sample.codes, errors), 0) / size
        v += sigma_e * np.sqrt(unsampled) * rng.standard_normal(len(v))
        truth = population.means @ beta + v[:count]
        if population.covariance is not None:
            truth += np.sqrt((population.covariance @ beta @ beta).clip(0)) * rng.standard_normal(count)
        truth = np.where(self._problem.censuses[:count], model._problem.areas.direct[:count], truth)
        return model, pd.Series(truth, population.labels)


def _check_identified(sums: Sums, survey: Survey) -> int:
    """Refuse data that cannot show one of the variances. Returns how many coefficients only areas' means can show."""
    terms, count = survey.sample.design.terms, survey.sample.count
    squares, rank = within_regression(sums)
    if len(count) <= len(terms) - rank:
        constant = [
            term
            for term, parts in survey.sample.design.side.terms.items()
            if not any(p.columns & survey.varying for p in parts)
        ]
        raise DataError(
            f"{len(terms) - rank} coefficients (of the terms {listing(constant)}) are constant within areas, and only "
            f"{len(count)} areas are sampled, so nothing is left to show the variance between areas. Drop some terms."
        )
    if (count - 1).sum() <= rank or squares <= 1e-14 * sums.weight.sum():
        raise DataError(
            "The response does not vary within areas once the covariates are allowed for, so the within-area variance "
            "cannot be estimated. For area-level values use FayHerriot, and for a rare yes/no answer LogitNormal."
        )
    if np.sum(sums.weight - 1) <= rank:
        raise DataError(
            f"The scaled weights add up to {sums.weight.sum():.1f} in {len(count)} areas, which leaves nothing to "
            "estimate the within-area variance from. Use weight_scaling='area', or trim the largest weights."
        )
    return len(terms) - rank
