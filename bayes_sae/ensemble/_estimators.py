"""Point estimates that are right as a set."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayes_sae._arrays import Array
from bayes_sae._limits import check_memory
from bayes_sae.classical._constrain import stretch
from bayes_sae.classical._direct_table import flag
from bayes_sae.ensemble._joint import by_sample, require_bounds, require_draws, varies
from bayes_sae.ensemble._ranks import rank_rows
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._fit import Fit
from bayes_sae.results._periods import require_one_period
from bayes_sae.results._result import Result, require_areas


def constrained_bayes(fit: Fit | Estimates) -> Estimates:
    """Posterior means m_i, stretched to have the mean and dispersion that the true values are expected to.

        m̄ + F (m_i − m̄),    F² = 1 + Σ Var(θ_i − θ̄) / Σ (m_i − m̄)²

    Areas known exactly stay put and none crosses a bound; the others then move further, so that both
    moments still hold. Returns `Estimates`: the MSE is the posterior variance plus the squared move, and the
    interval is the posterior's, extended to the estimate if need be. F is `info["stretch"]`.

    It also takes the `eblup()` of a binary or count model, whose posterior is that at the estimated parameters.

    >>> import xarray as xr
    >>> draws = np.random.default_rng(1).normal([-1, 0, 1], 1, (4, 1000, 3))
    >>> fit = Fit.from_draws(xr.DataArray(draws, dims=("chain", "draw", "area")))
    >>> round(constrained_bayes(fit).info["stretch"], 1)
    1.4

    Ghosh (1992), Journal of the American Statistical Association 87, 533-540.
    """
    if isinstance(fit, Result):
        require_one_period(fit._areas, "constrained_bayes")
    if isinstance(fit, Estimates) and "mse_conditional" in fit._details:
        require_areas(fit._areas)
        variances, samples = fit._details["mse_conditional"], np.inf
        extra, free = float(variances.sum() * (1 - 1 / len(variances))), variances > 0  # The areas are independent.
    else:
        require_draws(fit, "constrained_bayes", 2)
        require_bounds(fit, "constrained_bayes")
        assert isinstance(fit, Fit)
        samples = int(np.prod(fit._posterior.shape))
        extra, free = _hidden_dispersion(fit)
    means = fit.summary()["estimate"].to_numpy()
    estimate, factor, reached = stretch(means, extra, fit._areas.bounds, free)
    notes = []
    if not reached:
        notes.append(
            "No stretch of these posterior means gives the expected dispersion, so the estimates vary too "
            "little. Read the spread from ensemble.spread."
        )
    elif factor**2 - 1 > samples / 10:  # Monte Carlo error is then a tenth of the means' own dispersion.
        notes.append(
            f"The posterior means barely differ, and were stretched {factor:,.0f} times, along with any "
            "Monte Carlo error in them. Fit with more draws, and see ensemble.ranks for the order."
        )
    return _from_posterior("Constrained Bayes (Ghosh)", fit, estimate, notes, stretch=factor)


def _hidden_dispersion(fit: Fit) -> tuple[float, Array]:
    """Σ Var(θ_i − θ̄) over the draws, and which areas vary at all."""
    count, samples = len(fit._areas), int(np.prod(fit._posterior.shape))
    free, total, variances = np.empty(count, dtype=bool), np.zeros(samples), 0.0
    for rows, block in fit._posterior.area_blocks():
        errors = block - block.mean(axis=1, keepdims=True)
        free[rows] = varies(block)
        total += errors.sum(axis=0)
        variances += np.einsum("ij,ij->", errors, errors)
    extra = float(variances - total @ total / count) / samples
    if extra < 1e-12 * variances / samples:  # The areas move as one, and what is left is rounding.
        extra = 0.0
    return extra, free


def triple_goal(fit: Fit) -> Estimates:
    """Estimates whose histogram and order are both the best available, and which stay near the truth.

        θ_i = G⁻¹((2 R_i − 1) / (2 L))

    G is the expected distribution of the L true values, and R_i the place of area i when the areas are
    ordered by expected rank. Tied areas share the average of their values, and areas known exactly keep
    theirs. Returns `Estimates`, with the MSE and intervals of `constrained_bayes`.

    >>> import xarray as xr
    >>> draws = np.random.default_rng(1).normal([10, 20, 30], 1, (4, 1000, 3))
    >>> fit = Fit.from_draws(xr.DataArray(draws, dims=("chain", "draw", "area")))
    >>> triple_goal(fit).summary()["estimate"].round().tolist()
    [10.0, 20.0, 30.0]

    Shen and Louis (1998), Journal of the Royal Statistical Society B 60, 455-471.
    """
    require_draws(fit, "triple_goal", 2)
    require_one_period(fit._areas, "triple_goal")
    require_bounds(fit, "triple_goal")
    values, estimate = fit._values, fit.summary()["estimate"].to_numpy(copy=True)
    if (free := varies(values)).any():
        check_memory(values.size, "Pooling the draws", "Fit with fewer draws.")
        pooled = values[free]
        count = len(pooled)
        summed = sum(rank_rows(block).sum(axis=0) for _, block in by_sample(pooled))
        points = np.quantile(pooled, (np.arange(count) + 0.5) / count, overwrite_input=True)
        _, place, tied = np.unique(summed, return_inverse=True, return_counts=True)
        estimate[free] = (np.add.reduceat(points, np.cumsum(tied) - tied) / tied)[place]
    return _from_posterior("Triple-goal estimates (Shen and Louis)", fit, estimate, [])


def _from_posterior(title: str, fit: Result, estimate: Array, notes: list[str], **info: Any) -> Estimates:
    means, se = fit.summary()[["estimate", "se"]].to_numpy().T
    return Estimates(
        title,
        fit._areas,
        estimate,
        se**2 + (estimate - means) ** 2,
        _details={"posterior_mean": means, "adjustment": estimate - means},
        _info={**info, "warnings": [*fit._info.get("warnings", ()), *flag(notes)]},
        _interval=partial(_posterior_interval, fit, estimate),
    )


def _posterior_interval(fit: Result, estimate: Array, z: float) -> tuple[Array, Array]:
    lower, upper = fit.summary(float(f"{2 * ndtr(z) - 1:.14g}"))[["lower", "upper"]].to_numpy().T
    return np.minimum(lower, estimate), np.maximum(upper, estimate)
