"""Closed forms that need no model object. Each estimator returns `Estimates`."""

from bayes_sae.classical._empirical_bayes import (
    constrained_empirical_bayes,
    dispersion_bias,
    empirical_bayes,
    louis,
    spjotvoll_thomsen,
)

__all__ = [
    "constrained_empirical_bayes",
    "dispersion_bias",
    "empirical_bayes",
    "louis",
    "spjotvoll_thomsen",
]
