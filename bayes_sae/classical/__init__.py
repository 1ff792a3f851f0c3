"""Closed forms that need no model object. Each estimator returns `Estimates`."""

from bayes_sae.classical.clusters._two_stage import two_stage
from bayes_sae.classical.common_mean._empirical_bayes import (
    constrained_empirical_bayes,
    dispersion_bias,
    empirical_bayes,
    louis,
    spjotvoll_thomsen,
)
from bayes_sae.classical.common_mean._kott import kott
from bayes_sae.classical.unit_level._longford import (
    effective_sample_size,
    normalised_weights,
    prediction_variance,
    weight_summary,
)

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
    "weight_summary",
]
