"""A saved fit, brought back."""

import numpy as np

from bayes_sae.files._paths import FilePath
from bayes_sae.hierarchical._exact import ExactPosterior
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.hierarchical._storage import unpack
from bayes_sae.results._fit import Fit
from bayes_sae.results._netcdf import read_fit
from bayes_sae.results._posterior import Draws, Posterior, Scaled


def load(path: FilePath) -> Fit:
    """Read what `Fit.save` wrote. The fit has the same tables and draws, and works with the checks and plots.

    Nothing in the file is evaluated. One that is damaged, foreign or of a newer format raises `DataError`.
    """
    saved = read_fit(path)
    draws = saved.groups.pop("posterior")
    shape = draws.sizes["chain"], draws.sizes["draw"]
    values = np.zeros((0, shape[0] * shape[1]))
    if "theta" in draws:
        values = np.ascontiguousarray(draws["theta"].to_numpy().reshape(-1, len(saved.areas)).T)
    posterior: Posterior = Draws(shape, values, draws.drop_vars(["theta", "area"], errors="ignore"), saved.groups)
    if saved.model:
        problem, samples = unpack(saved.model, saved.groups["model"])
        kind = ExactPosterior if saved.model["exact"] else ModelPosterior
        posterior = kind(problem, shape, saved.model["seed"], samples, saved.groups.get("sample_stats"))
        if "scaling" in saved.groups:
            factors = saved.groups["scaling"]["factors"].to_numpy()
            posterior.values = values / np.where(factors > 0, factors, 1)[:, None]
            posterior = Scaled(posterior, factors)
        posterior.values = values
    return Fit(saved.title, saved.areas, posterior, saved.info)
