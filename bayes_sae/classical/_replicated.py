"""The variances of areas' weighted means, from replicate weights."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import EstimateWarning, listing, warn
from bayes_sae.classical._linearised import AreaMeans
from bayes_sae.data.surveys._replicate_weights import ReplicateWeights

_ROUNDING = 0.01
"""A shift of weight with under this share of one record's usual variance is put down to the weights' rounding."""


class _Area(NamedTuple):
    """What the replicates say of one area's mean."""

    variance: float
    independent: float
    """What they would say if its records were independent."""
    df: int
    is_ever_empty: bool


def replicated(
    means: AreaMeans, y: Array, weight: Array, area: Array, replicates: ReplicateWeights, labels: pd.Index
) -> AreaMeans:
    """`means`, which took the records for independent, with the variances and sizes that the replicates give."""
    _check_method(weight, replicates)
    groups = np.split(np.argsort(area, kind="stable"), np.cumsum(means.n)[:-1])
    found = [_one_area(y[rows], weight[rows], replicates.weights[rows], replicates.scale) for rows in groups]
    variance, independent, df, ever_empty = np.array(found).T
    shown = (df > 0) & (variance > 1e-20 * independent)
    if (doubtful := shown & (ever_empty > 0)).any():
        warn(
            f"Areas {listing(labels[doubtful])} have no weight in some replicates, which add nothing to their "
            "variances, so those are too small. For a model, use variance='pooled' or n_eff.",
            EstimateWarning,
        )
    design_effect = 1.0
    if shown.any():  # An area counts by its size, as a variance times a size is alike in all.
        size = means.n_kish[shown] ** 2
        design_effect = max(size @ variance[shown] / (size @ independent[shown]), 1.0)
    return replace(
        means,
        variance=np.where(shown, variance, np.nan),
        n_eff=np.maximum(means.n_kish / design_effect, 1),
        clusters=df.astype(int) + 1,
        correlation=np.nan,
    )


def _check_method(weight: Array, replicates: ReplicateWeights) -> None:
    """Under the right method, the replicate variance of a record's weight is about that weight's square."""
    share = weight / weight.sum()
    changes = (values / (values.sum() or 1) - share for values in replicates.weights.T)
    ratio = replicates.scale * sum(change @ change for change in changes) / (share @ share)
    if len(weight) >= 50 and not 1 / 3 < ratio < 3:  # A few records could well be of one cluster.
        warn(
            f"With replicate_method={replicates.method!r}, the replicates would give independent records {ratio:.2g} "
            "times their true variance. Check the method, and any fay=, against the survey's guide."
        )


def _one_area(y: Array, weight: Array, replicates: Array, scale: float) -> _Area:
    """The degrees of freedom are the number of ways in which the replicates shift weight among the records."""
    totals, share = replicates.sum(axis=0), weight / weight.sum()
    shifts = replicates[:, totals > 0] / totals[totals > 0] - share[:, None]
    residual = y - y[0]  # Measured from one of its own records, a constant area has residuals of exactly 0.
    residual -= share @ residual
    relative = shifts / share[:, None]
    gram = relative @ relative.T if len(y) < len(totals) else relative.T @ relative
    unit_variance = share @ residual**2 / max(1 - share @ share, 1e-12)
    return _Area(
        variance=scale * np.sum((residual @ shifts) ** 2),
        independent=scale * np.sum(shifts**2) * unit_variance,
        df=min(int(np.sum(scale * np.linalg.eigvalsh(gram) > _ROUNDING)), len(totals) - 1),
        is_ever_empty=bool((totals == 0).any()),
    )
