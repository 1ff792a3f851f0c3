"""Reference tables, and comparisons in units of Monte Carlo error."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sae import _compat

ROOT = Path(__file__).parent.parent


def reference(name):
    return pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv")


def moments(draws):
    """Mean and standard deviation of draws over (chain, draw, ...), each with its Monte Carlo error."""
    values = np.asarray(draws).reshape(*draws.shape[:2], -1)
    mean, sd = values.mean(axis=(0, 1)), values.std(axis=(0, 1))
    data = xr.Dataset({"x": (("chain", "draw", "i"), (values - mean) / sd)})
    with _compat.without_numba():
        errors = [sd * _compat.arviz().mcse(data, method=method)["x"].to_numpy() for method in ("mean", "sd")]
    return np.array([mean, sd]), np.array(errors)


def assert_same_posterior(draws, other, limit=4.5):
    """Means and standard deviations agree with other draws, or with an exact table, to `limit` errors.

    A right answer passes 4.5 standard errors in all but 1 of 1,500 comparisons of 100 figures.
    """
    ours, error = moments(draws)
    if isinstance(other, pd.DataFrame):
        theirs = other[["estimate", "se"]].to_numpy().T
    else:
        theirs, their_error = moments(other)
        error = np.hypot(error, their_error)
    assert ours.shape == theirs.shape
    distance = np.abs(ours - theirs) / error
    assert distance.max() < limit, f"{distance.max(axis=1)} Monte Carlo errors apart in mean and sd"


def nuts(model, seed=1, **options):
    """A default NUTS fit, whose first run must not have diverged."""
    fit = model.fit(random_seed=seed, progressbar=False, **options)
    assert (fit.info["divergences"], fit.info["retries"]) == (0, 0)
    return fit


def graph_of(model):
    """The model that NUTS samples."""
    from bayes_sae.hierarchical._pilot import Pilot
    from bayes_sae.hierarchical.nuts._graph import Graph

    return Graph(model._problem, Pilot.find(model._problem))


def sample_pymc(model, draws=1500, **options):
    """The posterior of a plain PyMC model by PyMC's own route to nutpie, which shares no code with the package's."""
    import nutpie

    options = {"target_accept": 0.95, "tune": 500, "chains": 4, "cores": 1, **options}
    trace = nutpie.sample(nutpie.compile_pymc_model(model), draws=draws, seed=2, progress_bar=False, **options)
    return _compat.groups_of(trace)["posterior"]


def parameter_draws(fit):
    """Chains by draws by the rows of `fit.parameters()`."""
    posterior = fit._posterior.parameter_draws()
    return np.concatenate([v.to_numpy().reshape(*v.shape[:2], -1) for v in posterior.data_vars.values()], axis=-1)
