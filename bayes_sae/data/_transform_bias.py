"""Whether direct estimates are too noisy for their transform.

An unbiased estimate is not unbiased on another scale, by a term of the order of its variance there. A variance that
is worked out from the estimate also gives the more weight to errors of one sign. Neither averages out over areas.
The limits are where, in simulated surveys, the bias reaches about 5% or the coverage falls to about 92%.
"""

import numpy as np

from bayes_sae._errors import EstimateWarning, warn
from bayes_sae.data._area_table import DirectEstimates

_LARGEST_CV = 0.2
_LEAST_INFORMATION = 7
"""Of `n_eff p (1 - p)`, for the logit."""
_LARGEST_ARCSINE_BIAS = 0.1
"""Higher than the others', as the arcsine's intervals go on covering."""

_BINOMIAL = "Use LogitNormal with n_eff=, which needs no transform."


def warn_of_transform_bias(estimates: DirectEstimates, transform: str | None) -> None:
    """Judged by the median area of those that have sampling error."""
    noisy = estimates.sampling_variance > 0
    if not noisy.any():
        return
    variance, rate = np.median(estimates.sampling_variance[noisy]), estimates.areas.direct[noisy].mean()
    if transform == "log" and np.sqrt(variance) > _LARGEST_CV:
        reason = f"the median coefficient of variation is {np.sqrt(variance):.0%}, which is over {_LARGEST_CV:.0%}"
        remedy = "Use NestedError for records, PoissonLogNormal for counts, or pooled variances with no transform."
    elif transform == "logit" and 1 / variance < _LEAST_INFORMATION:
        reason = f"the median of n_eff p (1 - p) is {1 / variance:.2g}, which is under {_LEAST_INFORMATION}"
        remedy = _BINOMIAL
    elif transform == "arcsine" and variance * abs(1 - 2 * rate) > _LARGEST_ARCSINE_BIAS * min(rate, 1 - rate):
        reason = f"the median area expects only {min(rate, 1 - rate) / (4 * variance):.2g} of the rarer outcome"
        remedy = _BINOMIAL
    else:
        return
    warn(f"transform={transform!r} is likely to bias the estimates, as {reason}. {remedy}", EstimateWarning)
