"""R-hat, effective sample size and divergences, and what they mean in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_sae import _compat
from bayes_sae._arrays import Array
from bayes_sae._errors import ConvergenceWarning, warn
from bayes_sae.data._labels import spelling

MAX_RHAT = 1.01
MIN_ESS = 400
_SUSPECTS = 8


def measure(parameters: dict[str, Array], divergences: int, areas: Array | None, labels: pd.Index) -> dict[str, Any]:
    """The worst R-hat and bulk or tail effective sample size, with whose they are, and any complaints.

    `parameters` are each chains by draws, and `areas` is areas by chains by draws.
    """
    watched = dict(parameters)
    if areas is not None:
        watched |= {f"area {spelling(labels[i])}": areas[i] for i in _suspects(areas)}
    watched = {name: draws for name, draws in watched.items() if np.ptp(draws) > 0}
    if not watched:
        return {"divergences": divergences, "warnings": []}
    names, (rhat, ess) = list(watched), _compat.rhat_and_ess(list(watched.values()))
    worst, slowest = int(np.argmax(rhat)), int(np.argmin(ess))
    problems = []
    if divergences:
        problems.append(
            f"The sampler diverged {divergences} times, so it may have missed part of the posterior. "
            "Try target_accept=0.99 or a tighter prior on sigma_v."
        )
    if not rhat[worst] <= MAX_RHAT:
        problems.append(
            f"The chains disagree about {names[worst]} (R-hat {rhat[worst]:.3f}; it should be under {MAX_RHAT}). "
            "Do not rely on this fit; run it again with more draws."
        )
    if not ess[slowest] >= MIN_ESS:
        problems.append(
            f"The draws of {names[slowest]} are worth only {ess[slowest]:.0f} independent ones (the effective "
            f"sample size should be at least {MIN_ESS}), so intervals are rough. Run it again with more draws."
        )
    return {
        "r_hat": float(rhat[worst]),
        "ess": float(ess[slowest]),
        "divergences": divergences,
        "warnings": problems,
    }


def announce(figures: dict[str, Any]) -> dict[str, Any]:
    """Give each complaint of `measure` as a warning."""
    for problem in figures["warnings"]:
        warn(problem, ConvergenceWarning)
    return figures


def _suspects(areas: Array) -> Array:
    """The areas that mix worst by two cheap scores, since ranking every area's draws outlasts the sampling.

    Each score is the variance of batch means over the whole variance, for half-chains and for short batches.
    """
    count, _, draws = areas.shape
    if count <= 2 * _SUSPECTS or draws < 40:
        return np.arange(min(count, 2 * _SUSPECTS))
    short = areas[:, :, : draws - draws % 40].reshape(count, -1, 40, draws // 40).mean(axis=-1)
    halves = short.reshape(count, -1, 20).mean(axis=-1)
    spread = areas[:, :, :: max(1, draws // 250)].var(axis=(1, 2)) + np.finfo(float).tiny
    scores = (halves.var(axis=1) / spread, short.var(axis=(1, 2)) / spread)
    return np.unique([np.argsort(score)[-_SUSPECTS:] for score in scores])
