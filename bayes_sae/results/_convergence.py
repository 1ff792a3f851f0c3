"""R-hat, effective sample size and divergences, and what they mean in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_sae import _compat
from bayes_sae._arrays import Array, blocks
from bayes_sae._errors import ConvergenceWarning, warn
from bayes_sae.data._labels import spelling

MAX_RHAT = 1.01
MIN_ESS = 400
_SUSPECTS = 8


def measure(parameters: dict[str, Array], divergences: int, areas: list[tuple[pd.Index, Array]]) -> dict[str, Any]:
    """The worst R-hat and bulk or tail effective sample size, with whose they are, and any complaints.

    `parameters` are each chains by draws. `areas` has pairs of labels and their draws, as areas by chains by draws.
    """
    watched = list(parameters.items())
    watched += [(f"area {spelling(labels[i])}", draws[i]) for labels, draws in areas for i in _suspects(draws)]
    watched = [(name, draws) for name, draws in watched if np.ptp(draws) > 0]
    if not watched:
        return {"divergences": divergences, "warnings": []}
    names, (rhat, ess) = [name for name, _ in watched], _compat.rhat_and_ess([draws for _, draws in watched])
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
    """The areas that mix worst by some cheap scores, since ranking every area's draws outlasts the sampling."""
    count, chains, draws = areas.shape
    if count <= 4 * _SUSPECTS:
        return np.arange(count)
    scores = np.concatenate([_scores(areas[run]) for run in blocks(count, chains * draws, 250_000)], axis=1)
    return np.unique(np.argsort(scores, axis=1)[:, -_SUSPECTS:])


def _scores(areas: Array) -> Array:
    """How much half-chains differ, and short batches too, in their level and in their distance from the middle.

    Like ranks, the scores are bounded, so that a heavy tail can hide nothing.
    """
    count, chains, draws = areas.shape
    batches = min(20, draws // 2)  # In each half of a chain.
    some = np.sort(areas[:, :, :: max(1, draws // 32)].reshape(count, -1), axis=1)
    low, middle, high = (some[:, some.shape[1] * quarter // 4, None, None] for quarter in (1, 2, 3))
    gaps = (areas[:, :, : draws - draws % (2 * batches)] - middle).astype(np.float32)
    gaps /= np.maximum(high - low, 1e-30).astype(np.float32)
    np.clip(gaps, -1.5, 1.5, out=gaps)
    scores = []
    for values in (gaps, np.abs(gaps)):
        short = values.reshape(count, 2 * chains, batches, -1) @ np.ones(draws // (2 * batches), np.float32)
        scores += [short.mean(axis=2).var(axis=1), short.var(axis=(1, 2))]
    return np.array(scores)
