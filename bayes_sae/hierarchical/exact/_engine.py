"""From a problem to its posterior, without a Markov chain."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bayes_sae._errors import ConvergenceWarning, DataError, warn
from bayes_sae._limits import check_memory, usable_cores
from bayes_sae.hierarchical._pilot import Pilot
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.hierarchical._problem import Problem, fitted
from bayes_sae.hierarchical.exact._counts import CountMarginal
from bayes_sae.hierarchical.exact._marginal import Marginal
from bayes_sae.hierarchical.exact._normal import NormalMarginal
from bayes_sae.hierarchical.exact._points import TOLERANCE, Points
from bayes_sae.hierarchical.exact.plain._posterior import ExactPosterior
from bayes_sae.hierarchical.exact.plain._quadrature import Quadrature, fits_on_a_grid
from bayes_sae.hierarchical.likelihoods._counts import Counts
from bayes_sae.hierarchical.likelihoods._likelihood import Likelihood

_HARMLESS = {"tune", "target_accept"}  # Allowed, so that one call can serve both methods.


def exact_posterior(
    problem: Problem[Likelihood], shape: tuple[int, int], seed: int, options: Mapping[str, Any]
) -> tuple[ModelPosterior, dict[str, Any]]:
    """The posterior and its measured error, or a refusal that says why it cannot be had."""
    kind: type[Marginal] = CountMarginal if isinstance(problem.likelihood, Counts) else NormalMarginal
    if found := problem.likelihood.obstacles(problem.effects) + kind.obstacles(problem):
        raise DataError(
            f"There is no exact fit with {' and '.join(found)}, as {kind.limit}. Use fit(), which samples by NUTS."
        )
    if unused := sorted(set(options) - {"cores", *_HARMLESS}):
        raise DataError(f"method='exact' has no option {', '.join(unused)}.")
    if fits_on_a_grid(problem):
        rule = Quadrature(problem)
        posterior = ExactPosterior(fitted(problem, rule.nodes), shape, seed, quadrature=rule)
        return posterior, _announced(rule.grid.error, len(rule.weights))

    count = shape[0] * shape[1]
    check_memory(len(problem.areas) * count, f"{count:,} draws of the effects", "Ask for fewer draws.")
    with ThreadPoolExecutor(usable_cores(options.get("cores"))) as pool:
        marginal = kind(problem, Pilot.find(problem), pool)
        points = Points.find(marginal)
        chosen = points.choose(count, np.random.default_rng([seed, 0]))
        samples = marginal.draw(points.coordinates, chosen, seed)
    return ModelPosterior(fitted(problem, samples), shape, seed, samples), _announced(points.error, len(points.weights))


def _announced(error: float, points: int) -> dict[str, Any]:
    """The entries of a fit's `info`, with a warning if the error is too large."""
    messages = []
    if not error <= TOLERANCE:
        messages.append(
            f"The exact fit's error is still about {error:.2g} posterior standard deviations after {points:,} points, "
            f"and should be under {TOLERANCE}: the posterior is too far from normal. Use fit(), which samples by NUTS."
        )
        warn(messages[0], ConvergenceWarning)
    return {"error": error, "points": points, "warnings": messages}
