"""What estimating the variances adds to the mean squared error of a prediction."""

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.classical.mixed._differences import derivatives
from bayes_sae.classical.mixed._scoring import Likelihood, Maximum, maximise


def second_order(maximum: Maximum) -> Array:
    """2 g3, less the bias that ML's variances give g1 + g2 (Datta and Lahiri).

    g3 is minus half the Hessian of g1 + g2, weighted by the variances' covariance (Harville and Jeske).
    """
    slopes, solve = maximum.slopes, maximum.likelihood.solve
    gradient, hessian = derivatives(lambda point: np.add(*solve(point).errors()), maximum.point, slopes.steps)
    return -np.tensordot(slopes.covariance, hessian) - slopes.drift @ slopes.covariance @ gradient


def simulated_gap(maximum: Maximum, rng: np.random.Generator) -> Array:
    """In one sample from the fitted model, the predictions at refitted variances less those at the true ones.

    That gap is independent of the error at the true variances (Kackar and Harville), which needs no simulating.
    """
    fitted = maximum.likelihood
    likelihood = Likelihood(fitted.model.simulated(maximum.solution.variances, rng), fitted.restricted, fitted.held)
    return maximise(likelihood, maximum).solution.prediction - likelihood.solve(maximum.point).prediction
