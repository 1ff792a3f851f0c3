"""Closed forms that need no model object. Each estimator returns `Estimates`."""

from bayes_sae.classical._empirical_bayes import (
    constrained_empirical_bayes,
    dispersion_bias,
    empirical_bayes,
    louis,
    spjotvoll_thomsen,
)
from bayes_sae.classical._kott import kott
from bayes_sae.classical._longford import effective_sample_size, normalised_weights, prediction_variance
from bayes_sae.classical._two_stage import two_stage

__all__ = [
    "constrained_empirical_bayes",
    "dispersion_bias",
    "effective_sample_size",
    "empirical_bayes",
    "kott",
    "louis",
    "normalised_weights",
    "prediction_variance",
    "spjotvoll_thomsen",
    "two_stage",
]
