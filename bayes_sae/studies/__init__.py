"""Simulation studies: which estimator should be trusted for a survey like this one?

A design is any function from a random generator to a data set and its true area values. `run` draws from one
many times and scores estimators. The other functions here make designs.
"""

from bayes_sae.studies._designs import from_fit, informative, pps, simple_random, stratified, two_stage
from bayes_sae.studies._run import run

__all__ = ["from_fit", "informative", "pps", "run", "simple_random", "stratified", "two_stage"]
