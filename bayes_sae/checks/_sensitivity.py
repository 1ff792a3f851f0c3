"""How far the estimates depend on the prior for sigma_v."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae import _compat
from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, EstimateWarning, listing, warn
from bayes_sae.checks._access import model_posterior
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.hierarchical.exact.plain._posterior import ExactPosterior
from bayes_sae.hierarchical.exact.plain._quadrature import fits_on_a_grid
from bayes_sae.hierarchical.priors._distribution import Prior
from bayes_sae.results._fit import Fit
from bayes_sae.results._result import require_areas

Figures = tuple[Array, Array, float]
"""The areas' means and standard deviations, sigma_v's, and the Pareto k of any reweighting."""


def prior_sensitivity(fit: Fit, priors: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """What other priors on `sigma_v` would change: one row a prior, with the fit's own first.

    `priors` names PreliZ distributions, or `"flat"`. The defaults are the default gamma at half and twice its scale, a
    half-normal and a half-Cauchy. `max_shift` is the furthest that any area's estimate moves, in its standard errors,
    and `se_ratio` is the mean change in those. A plain Gaussian model is refitted exactly. Any other is reweighted,
    which is unreliable where `pareto_k` is over 0.7, and warns.
    """
    posterior = model_posterior(fit, "checks.prior_sensitivity")
    require_areas(fit._areas)
    sigma_v = posterior.problem.priors.scales["sigma_v"]
    if priors is None:
        scale = sigma_v.unit
        defaults = [Prior("Gamma", {"alpha": 2.0, "beta": rate / scale}) for rate in (4, 1)]
        defaults += [Prior("HalfNormal", {"sigma": scale}), Prior("HalfCauchy", {"beta": scale})]
        priors = {str(prior): prior for prior in defaults}
    if not isinstance(priors, Mapping):
        raise DataError("priors must be a dict from a name to a PreliZ distribution for sigma_v.")
    candidates = {"as fitted": sigma_v.prior}
    candidates |= {name: sigma_v.with_prior(prior).prior for name, prior in priors.items()}
    find = _refitted if fits_on_a_grid(posterior.problem) and posterior.problem.target.linear else _reweighted
    figures = dict(zip(candidates, find(posterior, list(candidates.values())), strict=True))
    mean, se = figures["as fitted"][0]
    se = np.where(se > 0, se, np.nan)
    rows = {}
    for name, (table, spread, k) in figures.items():
        shift = pd.Series(np.abs(table[0] - mean) / se)
        rows[name] = [*spread, shift.mean(), shift.max(), pd.Series(table[1] / se).mean(), k]
    if doubtful := [name for name, (_, _, k) in figures.items() if k > 0.7]:
        warn(
            f"The priors {listing(doubtful)} are too far from the fit's to judge from its draws: refit.",
            EstimateWarning,
        )
    columns = ["sigma_v", "sigma_v_se", "mean_shift", "max_shift", "se_ratio", "pareto_k"]
    return pd.DataFrame(rows, columns).T.rename_axis("prior")


def _refitted(posterior: ModelPosterior, priors: list[Prior]) -> list[Figures]:
    problem, figures = posterior.problem, []
    for prior in priors:
        scales = problem.priors.scales
        changed = replace(problem.priors, scales=scales | {"sigma_v": replace(scales["sigma_v"], prior=prior)})
        if prior != priors[0]:  # The model has vouched for its own.
            changed.check_posterior(problem.areas.sampled.sum(), "sampled areas")
        refit = ExactPosterior(replace(problem, priors=changed), posterior.shape, posterior.seed)
        figures.append((refit.summarise(0.5)[:2], refit.parameters(0.5).loc["sigma_v"].to_numpy()[:2], np.nan))
    return figures


def _reweighted(posterior: ModelPosterior, priors: list[Prior]) -> list[Figures]:
    sigma_v = posterior.parameter_draws()["sigma_v"].to_numpy().ravel()
    ratios = np.array([prior.log_density(sigma_v) - priors[0].log_density(sigma_v) for prior in priors])
    logs, k = np.full(ratios.shape, -np.log(len(sigma_v))), np.full(len(priors), np.nan)
    if (differ := np.ptp(np.maximum(ratios, -1e300), axis=1) > 1e-12).any():
        logs[differ], k[differ] = _compat.smoothed_weights(np.maximum(ratios[differ], ratios[differ].max() - 700))
    # Draws say nothing of values that the fit's own prior rules out, or that the new one alone allows.
    low, high = priors[0].support
    beyond = [p.support[0] < low or p.support[1] > high for p in priors] | np.isinf(ratios).all(axis=1)
    k[beyond] = np.inf
    weights = np.exp(logs).T

    def moments(draws: Array) -> Array:
        deviations = draws - draws[:, :1]
        shift = deviations @ weights
        return np.array([draws[:, :1] + shift, np.sqrt(np.maximum(deviations**2 @ weights - shift**2, 0))])

    tables = np.concatenate([moments(block) for _, block in posterior.area_blocks()], axis=1)
    return [(tables[:, :, i], moments(sigma_v[None])[:, 0, i], k[i]) for i in range(len(priors))]
