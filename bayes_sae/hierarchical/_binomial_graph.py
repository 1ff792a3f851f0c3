"""The logit-normal model as NUTS sees it.

Centred effects suit large areas and non-centred ones suit small areas. Here each effect is `m_i + s_i z_i`, its
conditional mean and standard deviation under a fixed normal approximation to the area's likelihood, which suits both.
The approximation only chooses coordinates: the likelihood is exact, and the Jacobian is added.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logit

from bayes_sae._arrays import Array, round_logs
from bayes_sae.hierarchical._binomial import BinomialProblem, Cells, Tangent
from bayes_sae.hierarchical._field_pilot import FieldPilot, Linearised
from bayes_sae.hierarchical._graphs import Graph, pm, pt


@dataclass(frozen=True)
class _Pilot:
    """A rough posterior, by penalised quasi-likelihood."""

    alpha: Array
    covariance: Array
    effect: Array
    axis: float
    """sigma_v on its unbounded axis."""
    spatial: FieldPilot | None = None


def reparameterised_graph(problem: BinomialProblem, cells: Cells, successes: Array) -> Graph:
    """The model, from the sample's cells and their effective successes."""
    count = len(problem.areas)
    pilot = _pilot(problem, cells, successes)
    tangent = Tangent.at(cells, successes, pilot.alpha, pilot.effect)
    graph = Graph(problem, pilot.alpha, pilot.covariance, pilot.spatial)
    rounded = round_logs(tangent.information, 16)
    trials, events = np.bincount(cells.area, cells.weight, count), np.bincount(cells.area, successes, count)
    with graph.model:
        z = graph.coefficients()
        sigma_v = graph.scale("sigma_v", pilot.axis, min(1, 4 / np.sqrt(count)))
        mean, variance = graph.effects(z, sigma_v)
        moved = graph.times("area_x", tangent.x, z)
        information = pm.Data("area_information", rounded)
        pull = pm.Data("pull", tangent.score + rounded * pilot.effect) - information * (moved + mean)
        kept = 1 / (1 + variance * information)  # The share of the effect's variance that its data leave.
        graph.start["effect_z"] = np.zeros(count), 1.5
        score = pm.Flat("effect_z", shape=information.shape[0])
        if problem.effects.nu is None:
            # Rounded to within 2%, the areas' information takes few values, and the Jacobian needs one log for each.
            levels, repeats = np.unique(rounded, return_counts=True)
            gap = pt.sqrt(kept) * score
            jacobian = -0.5 * pm.Data("repeats", 1.0 * repeats) * pt.log1p(variance * pm.Data("levels", levels))
        else:
            gap, jacobian = _skewed(score, pt.sqrt(kept), variance, rounded, events, trials)
        standard = pt.sqrt(variance) * kept * pull + gap
        effect = pm.Deterministic("effect", mean + pt.sqrt(variance) * standard)
        if len(cells.area) == problem.areas.sampled.sum():  # One cell an area needs no indexing.
            x, change = tangent.x, moved + effect
        else:
            trials, events = cells.weight, successes
            x, change = cells.x, graph.times("x", cells.x, z) + effect[pm.Data("area", cells.area)]
        if problem.effects.nu is not None:
            change = pt.minimum(change, 700)  # Heavy tails reach far enough to overflow exp.
        pm.Potential("effects", -0.5 * pt.sqr(standard))
        pm.Potential("jacobian", jacobian)
        # The binomial likelihood, in the change of the log odds from the pilot's. One exp then serves its gradient too.
        against = pm.Data("odds_against", np.exp(np.minimum(-x @ pilot.alpha, 600)))
        pm.Potential(
            "counts", pm.Data("events", events) * change - pm.Data("trials", trials) * pt.log(against + pt.exp(change))
        )
    return graph


def _skewed(score: Any, width: Any, variance: Any, information: Array, events: Array, trials: Array) -> tuple[Any, Any]:
    """`width * score`, stretched on the side where an area's count says less, and the log of its slope.

    A count of 0 puts no floor under the log odds, so a heavy-tailed effect reaches as far down as its prior does.
    """
    least = np.minimum(information, events * np.maximum(trials - events, 0) / np.maximum(trials, 1e-300))
    side = pm.Data("open_side", np.where(2 * events < trials, -2.0, 2.0))  # Its size sets how sharp the bend is.
    extra = 1 / pt.sqrt(1 + variance * pm.Data("open_information", least)) - width
    return width * score + extra * pt.softplus(side * score) / side, pt.log(width + extra * pt.sigmoid(side * score))


def _pilot(problem: BinomialProblem, cells: Cells, successes: Array) -> _Pilot:
    prior = problem.priors.scales["sigma_v"]
    rows, centre = problem.priors.normal_form(problem.basis)
    rate = (successes.sum() + 0.5) / (cells.weight.sum() + 1)
    alpha = np.linalg.lstsq(cells.x, np.full(len(cells.x), logit(rate)))[0]
    effect = np.zeros(len(problem.areas))
    for _ in range(50):
        tangent, before = Tangent.at(cells, successes, alpha, effect), alpha
        own, deviations = tangent.information, cells.x - tangent.x[cells.area]
        pull = tangent.score + own * effect
        within = (deviations.T * tangent.cell_information) @ deviations + rows.T @ rows + 1e-8 * np.eye(len(alpha))
        gradient = deviations.T @ tangent.cell_score + rows.T @ (centre - rows @ alpha)
        best = minimize_scalar(
            lambda u, *fixed: -_profile(prior.from_axis(u) ** 2, *fixed)[0] - prior.log_density_on_axis(u),
            bounds=(-12, 3),
            args=(tangent, pull, within, gradient),
            options={"xatol": 0.01},
        )
        variance = prior.from_axis(best.x) ** 2
        _, step, precision = _profile(variance, tangent, pull, within, gradient)
        step /= max(1, np.abs(cells.x @ step).max() / 2)
        change = variance * (pull - own * (tangent.x @ step)) / (1 + variance * own) - effect
        alpha, effect = alpha + step, effect + np.clip(change, -1.5, 1.5)
        if step @ precision @ step < 0.01 and np.max(change**2 * (own + 1 / variance)) < 0.01:
            break
    if problem.effects.field is None:
        return _Pilot(alpha, np.linalg.inv(precision), effect, float(best.x))
    data = Linearised(before, tangent.x, pull / np.maximum(own, 1e-300), own, within, gradient)
    spatial = FieldPilot.find(problem, data, float(best.x))
    effect += tangent.x @ (alpha - spatial.alpha)  # Each area keeps its log odds.
    return _Pilot(spatial.alpha, spatial.covariance, effect, spatial.axes["sigma_v"], spatial)


def _profile(
    variance: Array, tangent: Tangent, pull: Array, within: Array, gradient: Array
) -> tuple[float, Array, Array]:
    """The approximate log likelihood of an area variance, with the Newton step and precision of `alpha` there."""
    kept = 1 / (1 + variance * tangent.information)
    precision = within + (tangent.x.T * (kept * tangent.information)) @ tangent.x
    gradient = gradient + (kept * pull) @ tangent.x
    step = np.linalg.solve(precision, gradient)
    value = np.log(kept).sum() + variance * kept @ pull**2 + gradient @ step - np.linalg.slogdet(precision).logabsdet
    return value / 2, step, precision
