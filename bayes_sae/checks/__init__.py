"""Does the model fit, and does the answer depend on what was assumed? Most are functions of a result."""

from bayes_sae.checks._convergence import convergence
from bayes_sae.checks._direct import brown
from bayes_sae.checks._formulas import compare_formulas
from bayes_sae.checks._leave_out import areas, compare_models
from bayes_sae.checks._moran import moran
from bayes_sae.checks._predictive import p_values, predictive
from bayes_sae.checks._records import records
from bayes_sae.checks._selection import selection
from bayes_sae.checks._sensitivity import prior_sensitivity
from bayes_sae.checks._shape import shape

__all__ = [
    "areas",
    "brown",
    "compare_formulas",
    "compare_models",
    "convergence",
    "moran",
    "p_values",
    "predictive",
    "prior_sensitivity",
    "selection",
    "records",
    "shape",
]
