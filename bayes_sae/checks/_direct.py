"""Model estimates held against the direct ones, which are noisy but unbiased."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri, stdtr

from bayes_sae._arrays import group_sums
from bayes_sae._errors import DataError
from bayes_sae.data._labels import encode
from bayes_sae.results._result import Result, require_result


def brown(result: Result) -> pd.Series:
    """The goodness-of-fit and bias diagnostics of Brown, Chambers, Heady and Heasman (2001), for any result.

    `wald` is `sum (direct - estimate)^2 / (direct_se^2 + se^2)` over the `areas` that have a direct standard error, and
    `p_value` refers it to a chi-square on that many degrees of freedom. It is cautious, as the two share their data.
    With `cluster=`, an area's `direct_se` rests on its few clusters, so its term is that of a Student's t made normal.

    `intercept` and `slope` regress the direct estimates on the model's. An estimate that borrows from its own direct
    one has a covariance with it of its MSE, so a right model has the `expected_slope` `1 + sum(se^2) / sum((estimate -
    mean)^2)`, not 1. `bias_p_value` tests that slope and a mean difference of 0 together. Over time, each
    period of an area is a term of the sums, and the test of bias allows for an area's terms being related.
    """
    require_result(result, "result")
    table = result.summary()
    usable = (table["direct"].notna() & table["se"].notna()).to_numpy()
    table = table[usable]
    known = (table["direct_se"] > 0).to_numpy()
    direct, estimate, mse = table["direct"].to_numpy(), table["estimate"].to_numpy(), table["se"].to_numpy() ** 2
    if known.sum() < 4 or np.ptp(estimate) == 0:
        raise DataError(
            "checks.brown needs at least 4 areas that have both standard errors, and estimates that differ."
        )
    gap, centred = direct - estimate, estimate - estimate.mean()
    z = np.abs(gap[known]) / np.sqrt(table["direct_se"].to_numpy() ** 2 + mse)[known]
    if (clusters := result._areas.clusters) is not None:
        z = ndtri(stdtr(np.maximum(clusters[usable][known] - 1, 1), -z))
    wald = z @ z
    slope = 1 + gap @ centred / (centred @ centred)
    scores = np.array([gap / centred.std(), (gap * centred - mse) / centred.var()])
    if result._areas.time is not None:
        place, places = encode(table.index.droplevel(-1).to_frame())
        scores = group_sums(place, scores.T, len(places)).T
    bias = scores.sum(axis=1) @ np.linalg.pinv(scores @ scores.T) @ scores.sum(axis=1)
    figures = {"areas": known.sum(), "wald": wald, "p_value": chdtrc(known.sum(), wald)}
    figures |= {"intercept": direct.mean() - slope * estimate.mean(), "slope": slope}
    figures |= {"expected_slope": 1 + mse.sum() / (centred @ centred), "bias_p_value": chdtrc(2, bias)}
    return pd.Series(figures, dtype=float)
