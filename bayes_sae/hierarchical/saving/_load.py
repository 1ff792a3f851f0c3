"""A saved fit, brought back."""

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.files._paths import FilePath
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.hierarchical.exact.plain._posterior import ExactPosterior
from bayes_sae.hierarchical.saving import _parts, _version_1
from bayes_sae.results._fit import Fit
from bayes_sae.results._netcdf import Saved, read_fit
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
    posterior: Posterior
    if not saved.model:
        posterior = Draws(shape, values, draws.drop_vars(["theta", "area"], errors="ignore"), saved.groups)
    elif "scaling" in saved.groups:
        factors = saved.groups["scaling"]["factors"].to_numpy()
        unscaled = values / np.where(factors > 0, factors, 1)[:, None]
        posterior = Scaled(_model_posterior(saved, shape, unscaled), factors)
        posterior.values = values
    else:
        posterior = _model_posterior(saved, shape, values)
    values.flags.writeable = False
    return Fit(saved.title, saved.areas, posterior, saved.info)


def _model_posterior(saved: Saved, shape: tuple[int, int], values: Array) -> ModelPosterior:
    unpack = _version_1.unpack if saved.version == 1 else _parts.unpack
    problem, samples = unpack(saved.model, saved.groups["model"], values)
    posterior: ModelPosterior
    if saved.model["exact"]:
        posterior = ExactPosterior(problem, shape, saved.model["seed"], samples)
    else:
        posterior = ModelPosterior(problem, shape, saved.model["seed"], samples, saved.groups.get("sample_stats"))
    posterior.values = values
    return posterior
