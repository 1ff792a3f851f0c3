"""The Fay-Herriot and nested-error models as NUTS sees them, with the area effects integrated out."""

import numpy as np

from bayes_sae.hierarchical._exact import Quadrature
from bayes_sae.hierarchical._field_pilot import FieldPilot, Linearised
from bayes_sae.hierarchical._gaussian import GaussianProblem
from bayes_sae.hierarchical._graphs import Graph, pm, pt


def collapsed_graph(problem: GaussianProblem) -> Graph:
    """`y_i ~ N(x_i'alpha, sigma_v^2 + D_i)`, with the within-area likelihood where there are records.

    Quadrature on the plain model supplies the sampler's coordinates and starting region, but none of its density.
    """
    pilot = Quadrature(problem)
    centre = pilot.weights @ pilot.alpha.mean
    gaps = (pilot.alpha.mean - centre).T
    covariance = np.tensordot(pilot.weights, pilot.alpha.root @ pilot.alpha.root.mT, 1) + gaps * pilot.weights @ gaps.T
    sampled = problem.areas.sampled
    regions = {}
    for axis, name in enumerate(pilot.priors):
        low, middle, high = pilot.grid.quantiles(axis, np.array([0.02, 0.5, 0.98]))
        regions[name] = middle, min(1, (high - low) / 2)
    spatial = None
    if problem.effects.field is not None:
        stated, at = problem.priors.normal_form(problem.basis)
        prior = stated.T @ stated, stated.T @ (at - stated @ centre)
        information = sampled / np.maximum(problem.noise, 1e-12)
        data = Linearised(centre, problem.x, problem.y - problem.x @ centre, information, *prior)
        spatial = FieldPilot.find(problem, data, regions["sigma_v"][0])
        centre, covariance = spatial.alpha, spatial.covariance
        regions["sigma_v"] = spatial.axes["sigma_v"], regions["sigma_v"][1]
    graph = Graph(problem, centre, covariance, spatial)
    # Latent values run over all areas. An unsampled one then has a weight of 0, and otherwise it is left out.
    rows = slice(None) if problem.options else sampled
    with graph.model:
        z = graph.coefficients()
        scales = {name: graph.scale(name, *region) for name, region in regions.items()}
        mean, variance = graph.effects(z, scales["sigma_v"])
        noise = pm.Data("noise", problem.noise[rows])
        if problem.df is not None:
            noise = noise / graph.precisions("error_precision", problem.df)
        if problem.within is not None:
            noise = noise * scales["sigma_e"] ** 2
            _within_areas(graph, problem.within, problem.within_df, z, scales["sigma_e"])
        residual = pm.Data("residual", (problem.y - problem.x @ centre)[rows]) - graph.times("x", problem.x[rows], z)
        total = variance + noise
        log_density = -0.5 * (pt.log(total) + pt.sqr(residual - mean) / total)
        pm.Potential("direct", pm.Data("sampled", 1.0 * sampled) * log_density if problem.options else log_density)
    return graph


def _within_areas(
    graph: Graph, within: np.ndarray, df: float, z: pt.TensorVariable, sigma_e: pt.TensorVariable
) -> None:
    """The likelihood of the records' deviations from their areas' means, through a root of their cross-products."""
    values, vectors = np.linalg.eigh(within)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    residual = pm.Data("within_y", root[:, -1] - root[:, :-1] @ graph.centre) - graph.times("within_x", root[:, :-1], z)
    pm.Potential("within", -pm.Data("within_df", df) * pt.log(sigma_e) - 0.5 * pt.sum(pt.sqr(residual)) / sigma_e**2)
