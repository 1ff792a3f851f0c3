"""Figures of a distribution: of the area variance, of the areas' values, and of replicated data."""

import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri
from scipy.stats import iqr, norm

import bayes_sae
from bayes_sae import _compat, ensemble
from bayes_sae._arrays import Array, Seed, blocks
from bayes_sae._errors import ConvergenceWarning, DataError, EstimateWarning, check_prob
from bayes_sae.plots import _style as style
from bayes_sae.results._display import figure
from bayes_sae.results._fit import Fit, require_fit
from bayes_sae.results._line_up import line_up
from bayes_sae.results._result import Result, require_areas

_DASHES = ("--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
_HEIGHT = "Percentile of areas (normal scale)"


def area_variance(fit: Fit, estimates: Mapping[str, Result | float] | None = None, *, ax: Axes | None = None) -> Axes:
    """The prior and posterior of `sigma_v`, the standard deviation of the area effects, with point estimates.

    `estimates` maps names to results or to values of `sigma_v`. By default it is the model's REML or ML
    estimate, if it has one. A flat or unknown prior is not drawn.
    """
    require_fit(fit, "area_variance")
    parameters = fit._posterior.parameter_draws()
    if "sigma_v" not in parameters or parameters["sigma_v"].ndim != 2 or not parameters["sigma_v"].std() > 0:
        raise DataError("area_variance needs draws of one parameter called 'sigma_v', and this fit has none.")
    if estimates is None:
        estimates = _likelihood_estimate(fit)
    if not isinstance(estimates, Mapping):
        raise DataError(f"estimates must be a dict by name, not {type(estimates).__name__}.")
    points = {name: _sigma_v(value, name) for name, value in estimates.items()}

    draws = parameters["sigma_v"].to_numpy().ravel()
    reach = [*np.quantile(draws, [0.001, 0.999]), *points.values()]
    margin = 0.15 * np.ptp(reach)
    low, high = min(reach) - margin, max(reach) + margin
    grid = np.linspace(low if low > high / 3 else 0, high, 400)
    density = _density(draws, grid)

    ax = style.axes(ax, grid=None)
    ax.fill_between(grid, density, color=style.COLOURS[0], alpha=0.15, linewidth=0)
    key: list[tuple[Artist, str]] = [(ax.plot(grid, density, color=style.COLOURS[0])[0], "posterior")]
    if (prior := fit._posterior.sigma_v_prior(grid[1:])) is not None:
        key.append((ax.plot(grid[1:], prior, color=style.GREY, linewidth=1.2)[0], "prior"))
    for i, (name, value) in enumerate(points.items()):
        colour, dashes = style.look(i + 1)["color"], _DASHES[i % len(_DASHES)]
        line = ax.axvline(value, color=colour, linestyle=dashes, linewidth=1.4, clip_on=False, zorder=3)
        key.append((line, f"{style.text(name)}: {figure(value)}"))
    top = max(density.max(), 0 if prior is None else min(np.max(prior), 3 * density.max()))
    ax.set(xlim=(grid[0], high), ylim=(0, 1.05 * top), yticks=[])
    return style.finish(ax, "Standard deviation of the area effects, sigma_v", "Density", key)


def _likelihood_estimate(fit: Fit) -> dict[str, Result]:
    """The model's closed form under the name of its method. There is none if the likelihood has no maximum."""
    try:
        eblup = quiet_closed_form(fit)
    except DataError:
        return {}
    return {} if eblup is None else {eblup._info["method"].upper(): eblup}


def quiet_closed_form(fit: Fit) -> Result | None:
    """The model's EBLUP, without the warnings that would send its user to the posterior. They stay in its `info`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimateWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        return fit._posterior.closed_form()


def _density(draws: Array, grid: Array) -> Array:
    """A kernel estimate for positive draws, with the linear boundary kernel.

    Whether the density vanishes at 0 is much of the figure's point, and a plain or reflected kernel blurs that.
    """
    width = min(draws.std(), iqr(draws) / 1.34 or np.inf) * len(draws) ** -0.2
    edge = grid / width
    a0, a1, a2 = ndtr(edge), -norm.pdf(edge), ndtr(edge) - edge * norm.pdf(edge)
    sums = np.empty(len(grid))
    for rows in blocks(len(grid), len(draws)):
        u = edge[rows, None] - draws / width
        sums[rows] = np.mean((a2[rows, None] - a1[rows, None] * u) * norm.pdf(u), axis=1)
    return np.maximum(sums / (width * (a0 * a2 - a1**2)), 0)


def _sigma_v(value: Any, name: str) -> float:
    if isinstance(value, Result):
        value = value.parameters()["estimate"].get("sigma_v")
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise DataError(f"{name!r} must be a result with the parameter 'sigma_v', or a number of 0 or more.")
    return float(value)


def spread(fit: Fit, estimates: Mapping[str, Any] | None = None, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The posterior of the percentiles of the areas' true values, beside those of sets of estimates.

    Direct estimates tend to spread too widely, and posterior means too little. `estimates` maps names to
    further results for the same areas, such as `ensemble.constrained_bayes(fit)`.
    """
    require_fit(fit, "spread")
    require_areas(fit._areas)
    levels, heights = _places(len(fit._areas))
    truth = ensemble.spread(fit, percentiles=list(levels), prob=prob)
    others = style.methods(estimates, "spread") if estimates else {}
    for name, result in others.items():
        line_up({f"the fit beside {name}": fit, name: result}, complete=True)
    table = fit.summary()
    sets = [("posterior means", table["estimate"], style.look(0))]
    sets += [(name, r.summary()["estimate"], style.look(i)) for i, (name, r) in enumerate(others.items(), 1)]
    sets += [("direct", table["direct"], {"color": style.GREY, "marker": "o", "markerfacecolor": "none"})]

    ax = style.axes(ax)
    band = _band(ax, heights, truth[["lower", "upper"]].to_numpy()[-len(levels) :].T)
    key = [(band, f"true values (expected range {figure(truth.loc['range', 'estimate'])})")]
    for name, values, look in sets:
        if len(values := values.dropna()):
            key.append(
                (_curve(ax, values.to_numpy(), look), f"{style.text(name, 26)} (range {figure(np.ptp(values))})")
            )
    return style.finish(ax, f"Value, with a {style.percent(prob)} band for the true ones", _HEIGHT, key)


def predictive(
    fit: Fit,
    *,
    effects: str = "fitted",
    prior: bool = False,
    prob: float = 0.95,
    random_seed: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """The percentiles of the direct estimates, within the band of those of `checks.predictive`'s replicates.

    `effects="fresh"` draws new area effects for each replicate, and `prior=True` draws from the prior.
    """
    check_prob(prob)
    groups = _compat.groups_of(bayes_sae.checks.predictive(fit, effects=effects, random_seed=random_seed))
    source = "prior" if prior else "posterior"
    if f"{source}_predictive" not in groups:
        raise DataError("This fit's prior cannot be drawn from. Fit the model with proper priors.")
    observed = groups["observed_data"]["direct"].to_numpy()
    replicates = groups[f"{source}_predictive"]["direct"].transpose(..., "sampled_area").to_numpy()
    replicates = replicates.reshape(-1, len(observed))
    levels, heights = _places(len(observed))
    percentiles = np.percentile(np.sort(replicates[:: max(1, len(replicates) // 1000)]), levels, axis=1)
    ax = style.axes(ax)
    band = _band(ax, heights, np.quantile(percentiles, [(1 - prob) / 2, (1 + prob) / 2], axis=1))
    curve = _curve(ax, observed, {"color": style.COLOURS[1], "marker": "o"})
    key = [(curve, "observed"), (band, f"{style.percent(prob)} of {source} replicates")]
    return style.finish(ax, "Direct estimate", _HEIGHT, key)


def _places(count: int) -> tuple[Array, Array]:
    """Up to 101 places among so many ordered values, as percentiles for NumPy and as heights on the axis.

    Heights are normal scores, which give the tails, where sets of estimates differ most, their share of the page.
    """
    end = ndtri(1 - 0.5 / count)
    place = np.arange(count)
    if count > 101:
        place = np.unique(np.round(count * ndtr(np.linspace(-end, end, 101)) - 0.5))
    return np.abs(100 * place / max(count - 1, 1)), ndtri((place + 0.5) / count)


def _band(ax: Axes, heights: Array, limits: Array) -> Artist:
    shares = np.array([0.0001, 0.001, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999, 0.9999])
    shares = shares[np.abs(ndtri(shares)) <= heights[-1] + 0.1]
    ax.set_yticks(ndtri(shares), [style.percent(share) for share in shares])
    return ax.fill_betweenx(heights, *limits, color=style.COLOURS[5], alpha=0.4, linewidth=0)


def _curve(ax: Axes, values: Array, look: dict[str, Any]) -> Artist:
    levels, heights = _places(len(values))
    marked = None if len(values) <= style.MOST_NAMED else [0, -1]
    return ax.plot(np.percentile(values, levels), heights, linewidth=1.1, markersize=4, markevery=marked, **look)[0]
