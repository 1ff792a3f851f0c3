"""Warnings about degenerate closed forms, which are given and also kept with the result."""

from typing import Any

import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import ConvergenceWarning, EstimateWarning, listing, warn

_POSTERIOR = "The posterior from fit() does not have this problem."


def flags(area_variance: float, converged: bool, mse: Array, labels: pd.Index, kind: str) -> dict[str, Any]:
    """Entries for a result's `info`."""
    problems: list[tuple[str, Any]] = []
    if not converged:
        problems.append((f"The iteration for the variances did not converge. {_POSTERIOR}", ConvergenceWarning))
    if area_variance == 0:
        text = "The variance between areas is 0, so no area's own data count and the errors are understated."
        problems.append((f"{text} {_POSTERIOR}", EstimateWarning))
    if (negative := mse < 0).any():
        text = (
            f"The {kind} MSE is negative in {negative.sum():,} areas ({listing(labels[negative])}), which have no se."
        )
        problems.append((f"{text} {_POSTERIOR}", EstimateWarning))
    for text, category in problems:
        warn(text, category)
    return {"converged": converged, "boundary": bool(area_variance == 0), "warnings": [text for text, _ in problems]}
