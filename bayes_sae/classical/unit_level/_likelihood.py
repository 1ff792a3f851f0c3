"""What the nested-error likelihood says of the model as a whole. With weights it is Longford's (1996)."""

import numpy as np
from scipy.special import chdtrc

from bayes_sae.classical._eblup_common import likelihood_criteria, r_squared
from bayes_sae.classical.unit_level._components import Components, Regression, deviance
from bayes_sae.data.surveys._sample import Sums


def area_variance_test(sums: Sums, components: Components, restricted: bool) -> dict[str, float]:
    """The likelihood-ratio test of no variance between areas."""
    ratio = max(deviance(sums, 0, restricted) - deviance(sums, components.ratio, restricted), 0)
    # The null value is on the boundary, so the statistic is 0 half the time and chi-square otherwise.
    return {"likelihood_ratio": ratio, "p_value": float(chdtrc(1, ratio) / 2) if ratio else 1.0}


def goodness_of_fit(sums: Sums, components: Components, scale: float, variances: int) -> dict[str, float]:
    """The likelihood of the records, with so many estimated `variances`; and the R² of ignoring the areas."""
    fit, count = Regression.generalised(sums, components.ratio), float(sums.weight.sum())
    determinant = count * np.log(2 * np.pi * scale**2 * components.within)
    determinant += np.log1p(sums.weight * components.ratio).sum()
    criteria = likelihood_criteria(
        -(determinant + fit.squares / components.within) / 2, len(fit.beta) + variances, count
    )
    total_squares = count * sums.moments()[1][-1, -1]
    return criteria | r_squared(Regression(sums, sums.weight).squares, total_squares, count, len(fit.beta))
