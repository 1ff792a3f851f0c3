"""From a problem to its posterior, by NUTS."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor

from bayes_sae import _compat
from bayes_sae.data._time import lasting_labels
from bayes_sae.hierarchical._pilot import Pilot
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.hierarchical._problem import Problem, fitted
from bayes_sae.hierarchical.likelihoods._likelihood import Likelihood
from bayes_sae.hierarchical.nuts._density import Density
from bayes_sae.hierarchical.nuts._graph import Graph
from bayes_sae.hierarchical.nuts._sampler import USUAL_RATES, Run, checked_options, sample
from bayes_sae.results._convergence import announce, measure
from bayes_sae.results._posterior import flatten


def sample_posterior(
    problem: Problem[Likelihood], shape: tuple[int, int], seed: int, progressbar: bool, options: Mapping[str, Any]
) -> tuple[ModelPosterior, dict[str, Any]]:
    """The posterior, and how the sampling went. It warns if the chains have not converged."""
    chains, draws = shape
    run = Run(draws, chains, progressbar, checked_options(options, chains), np.random.SeedSequence(seed))
    pilot = Pilot.find(problem)
    with _compat.SETTINGS_LOCK, pytensor.config.change_flags(floatX="float64"):
        graph = Graph(problem, pilot)
        density = Density(graph.model, graph.start, run.say)
    trace = sample(density, run, graph.wanted, _rates(pilot, len(density.centre)))
    rng = np.random.default_rng([seed, 0])
    samples = problem.likelihood.completed(graph.samples(trace.variables), problem.effects, rng)
    posterior = ModelPosterior(fitted(problem, samples), shape, seed, samples, trace.stats)
    divergences = int(trace.stats["diverging"].sum())
    figures = announce(measure(flatten(posterior.parameter_draws()), divergences, _watched(posterior)))
    return posterior, figures | {"sampler": trace.settings, "retries": trace.retries}


def _rates(pilot: Pilot, size: int) -> tuple[float, ...]:
    """A scale that the data say little about has a steep tail, so a small model takes careful steps from the start."""
    is_vague = max(pilot.peak.widths.values()) > 0.3
    return USUAL_RATES[1:] if is_vague and size < 200 else USUAL_RATES


def _watched(posterior: ModelPosterior) -> list[tuple[Any, np.ndarray]]:
    """The areas' draws or, where those are too many to hold, the latent values that they are drawn from.

    Given the parameters and the latent values the areas are independent draws, so they mix no worse.
    """
    areas, values = posterior.problem.areas, posterior.keep_if_small()
    tables = [values] if values is not None else posterior.samples.latents.values()
    lasting = lasting_labels(areas)
    return [
        (
            lasting if len(table) == len(lasting) and values is None else areas.labels,
            table.reshape(-1, *posterior.shape),
        )
        for table in tables
    ]
