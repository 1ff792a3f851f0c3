"""Closed forms that need no model object. Each estimator returns `Estimates`."""

from bayes_sae.classical._empirical_bayes import (
    constrained_empirical_bayes,
    dispersion_bias,
    empirical_bayes,
    louis,
    spjotvoll_thomsen,
)
from bayes_sae.classical._kott import kott
from bayes_sae.classical._two_stage import two_stage

__all__ = [
    "constrained_empirical_bayes",
    "dispersion_bias",
    "empirical_bayes",
    "kott",
    "louis",
    "spjotvoll_thomsen",
    "two_stage",
]
