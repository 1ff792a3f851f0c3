"""Figures, in matplotlib. Each function draws on `ax`, or on a new figure, and returns the axes.

None changes matplotlib's settings, and labels are always drawn as plain text.
"""

from bayes_sae.plots._by_area import intervals, ranks, shrinkage
from bayes_sae.plots._distributions import area_variance, predictive, spread
from bayes_sae.plots._map import choropleth
from bayes_sae.plots._records import calibration, fitted, quantiles
from bayes_sae.plots._scatter import agreement, precision, residuals
from bayes_sae.plots._study import study
from bayes_sae.plots._trends import trends
from bayes_sae.plots._weights import shrinkage_weights

__all__ = [
    "agreement",
    "area_variance",
    "calibration",
    "choropleth",
    "fitted",
    "intervals",
    "precision",
    "predictive",
    "quantiles",
    "ranks",
    "residuals",
    "shrinkage",
    "shrinkage_weights",
    "spread",
    "study",
    "trends",
]
