"""The empirical best predictor of proportions or rates, with its mean squared error, as a labelled result."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayes_sae._arrays import Array, Seed
from bayes_sae._errors import check_choice, check_count
from bayes_sae.classical._eblup_common import check_jackknife_size, flags, likelihood_criteria, wald_parameters
from bayes_sae.classical.counts._cells import Counts
from bayes_sae.classical.counts._families import Binomial, Poisson
from bayes_sae.classical.counts._fit import Fitted, fit
from bayes_sae.classical.counts._mse import bootstrap, jackknife
from bayes_sae.classical.counts._predictor import FiniteShare, MeanRate
from bayes_sae.classical.counts._quadrature import integrate
from bayes_sae.classical.counts._sample import Rows, population_cells
from bayes_sae.data._areas import Areas
from bayes_sae.data.surveys._survey import Survey
from bayes_sae.results._estimates import Estimates


@dataclass(frozen=True)
class Options:
    """The arguments of `LogitNormal.eblup` and `PoissonLogNormal.eblup`."""

    method: str
    mse: str
    replicates: int
    random_seed: Seed
    progressbar: bool

    def __post_init__(self) -> None:
        check_choice("method", self.method, ["ml"])
        check_choice("mse", self.mse, ["jackknife", "naive", "bootstrap"])
        check_count("replicates", self.replicates, 2)


def binomial_eblup(survey: Survey, trials: Array, areas: Areas, options: Options) -> Estimates:
    """See `LogitNormal.eblup`. `trials` are those of the sample's rows, and `areas` are all the survey's."""
    rows, population = Rows.of(Binomial(), survey, trials), survey.population
    cells, count = population_cells(population, rows.basis), len(population.labels)
    target = MeanRate(cells, count) if population.size is None else FiniteShare(cells, count, population.size)
    census = survey.censuses(np.bincount(survey.sample.codes, trials))
    return _estimates(rows, target, areas, census[:count], options)


def poisson_eblup(survey: Survey, exposure: Array, areas: Areas, options: Options) -> Estimates:
    """See `PoissonLogNormal.eblup`. `exposure` is that of the sample's rows, and `areas` are all the survey's."""
    rows, count = Rows.of(Poisson(), survey, exposure), len(survey.population.labels)
    target = MeanRate(population_cells(survey.population, rows.basis), count)
    return _estimates(rows, target, areas, np.zeros(count, dtype=bool), options)


def _estimates(rows: Rows, target: MeanRate, areas: Areas, census: Array, options: Options) -> Estimates:
    counts, shown = rows.counts, areas.take(slice(target.areas))
    if options.mse == "jackknife":
        check_jackknife_size(int(areas.sampled.sum()), "naive")
    fitted = fit(counts, target, rows.basis)
    parts, error, converged = {"mse_conditional": fitted.variance}, fitted.variance, fitted.converged
    if options.mse == "jackknife" and target.areas:
        added = jackknife(counts, target, fitted, areas.labels, options.progressbar)
        parts |= {"mse_bias_correction": added.bias_correction, "mse_parameters": added.parameters}
        error = fitted.variance + added.bias_correction + added.parameters
        converged &= added.converged
    elif options.mse == "bootstrap" and target.areas:
        rng = np.random.default_rng(options.random_seed)
        error = bootstrap(rows, target, fitted, options.replicates, rng, options.progressbar)

    estimate, error = np.where(census, shown.direct, fitted.estimate), np.where(census, 0, error)
    details = _details(counts, target, fitted) | {name: np.where(census, 0, part) for name, part in parts.items()}
    parameters, info = _parameters(rows, fitted)
    info = {"method": options.method, "mse": options.mse, **info}
    info |= flags(fitted.peak.sigma**2, converged, error, shown.labels, options.mse)
    title = f"{counts.family.name} empirical best predictor (maximum likelihood, {options.mse} MSE)"
    interval = partial(_limits, target, counts, estimate, error)
    return Estimates(title, shown, estimate, error, parameters, details, info, interval)


def _details(counts: Counts, target: MeanRate, fitted: Fitted) -> dict[str, Array]:
    """`shrinkage` is the share of the effect's variance that the area's own counts remove, as in the linear models."""
    at, shown = fitted.integrals, slice(target.areas)
    prior = integrate(counts.without(np.arange(counts.areas)), at.parameters, at.nodes)
    return {
        "shrinkage": np.maximum(1 - at.variance(at.points) / prior.variance(prior.points), 0)[shown],
        "synthetic": prior.mean(target.population.moments(counts.family, at.coefficients, prior.effects)[0])[shown],
        "effect": at.mean(at.effects)[shown],
    }


def _parameters(rows: Rows, fitted: Fitted) -> tuple[dict[str, tuple[float, float]], dict[str, Any]]:
    """The table of parameters, and the facts about the likelihood. A variance of 0 has no standard error."""
    at, covariance = fitted.integrals, fitted.peak.covariance
    of_variance = 4 * at.sigma**2 * covariance[-1, -1] if at.sigma > 0 else np.nan
    parameters, of_coefficients = wald_parameters(
        rows.basis, at.coefficients, covariance[:-1, :-1], {"sigma_v": at.sigma**2}, np.array([of_variance])
    )
    return parameters, {
        "area_variance": at.sigma**2,
        "coefficient_covariance": of_coefficients,
        "nodes": at.nodes,
        **likelihood_criteria(at.log_likelihood + rows.constant, len(at.parameters), len(rows.cell)),
    }


def _limits(target: MeanRate, counts: Counts, estimate: Array, mse: Array, z: float) -> tuple[Array, Array]:
    """An interval always holds its estimate. It is that one point if the MSE is 0, and missing if it is negative."""
    positive, point = np.where(mse > 0, mse, np.nan), np.where(mse == 0, estimate, np.nan)
    lower = np.minimum(target.quantile(counts, estimate, positive, -z), estimate)
    upper = np.maximum(target.quantile(counts, estimate, positive, z), estimate)
    return np.where(mse > 0, lower, point), np.where(mse > 0, upper, point)
