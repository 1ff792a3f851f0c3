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


def bootstrap(maximum: Maximum, replicates: int, rng: np.random.Generator) -> Array:
    """The mean squared gap between the predictions at refitted and at true variances, in samples from the fit.

    That gap is independent of the error at the true variances (Kackar and Harville), which needs no simulating.
    """
    fitted, variances = maximum.likelihood, maximum.solution.variances
    total = np.zeros(len(fitted.model.predictands.x))
    for _ in range(replicates):
        likelihood = Likelihood(fitted.model.simulated(variances, rng), fitted.restricted, fitted.held)
        total += (maximise(likelihood, maximum).solution.prediction - likelihood.solve(maximum.point).prediction) ** 2
    return total / replicates
