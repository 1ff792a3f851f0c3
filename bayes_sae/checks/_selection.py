"""Whether the sampling weights say something of the response that the model does not."""

import pandas as pd

from bayes_sae._errors import DataError
from bayes_sae.checks._access import model_posterior
from bayes_sae.results._fit import Fit


def selection(fit: Fit) -> pd.Series:
    """Are the weights informative? For a `NestedError` or `LogitNormal` that was given `weights=`.

    `p_value` tests whether, within areas, the records' residuals rise or fall with the logarithms of their weights.
    `shift` is the population's mean residual less the sample's, which is what a fit without weights would miss, and
    `shift_se` is its standard error. Both are on the scale on which a `NestedError` is linear, or are proportions.
    `variance_ratio` is the variance of the areas' weighted means over what a default fit allows them. A small
    `p_value` is the sign to keep the weights; with a ratio well over 1, it is the sign to give `selection=` too.

    The figures are of the records, so they are the same whatever `selection=` the fit had.

    >>> import bayes_sae as sae
    >>> model = sae.NestedError("api00 ~ meals", sae.datasets.load("schools_sample"), area="county", weights="pw")
    >>> list(selection(model.fit("exact")).index)
    ['shift', 'shift_se', 'variance_ratio', 'p_value']
    """
    model_posterior(fit, "checks.selection")
    if "selection" not in fit._info:
        raise DataError(
            "checks.selection needs the fit of a NestedError or LogitNormal that was given weights=. If this is one "
            "that an earlier version saved, fit it again."
        )
    return pd.Series(fit._info["selection"], dtype=float)
