"""The engine that samples any model by NUTS. Importing it loads PyMC."""

from bayes_sae import _compat

_compat.after_pymc("pymc")
