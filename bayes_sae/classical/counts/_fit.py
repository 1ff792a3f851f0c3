"""The model at its maximum likelihood, with enough nodes, or the reason that the likelihood has no maximum."""

from dataclasses import dataclass

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, listing
from bayes_sae._limits import check_memory
from bayes_sae.classical.counts._cells import Counts
from bayes_sae.classical.counts._families import Binomial
from bayes_sae.classical.counts._likelihood import LARGEST_SIGMA, SETTLED, Peak, maximise, newton_step
from bayes_sae.classical.counts._predictor import MeanRate, predict
from bayes_sae.classical.counts._quadrature import Integrals, derivatives, integrate
from bayes_sae.data.formulas._basis import Basis

_NODES = (25, 75, 175)
"""With more than twice the last of these, the outermost weights would underflow."""
_POSTERIOR = "Use fit(), whose priors keep the estimates finite."


@dataclass(frozen=True)
class Fitted:
    """The peak of the likelihood, the integrals there, and the best predictor with its conditional variance."""

    peak: Peak
    integrals: Integrals
    estimate: Array
    variance: Array
    converged: bool


def fit(counts: Counts, target: MeanRate, basis: Basis) -> Fitted:
    """Fit with the fewest nodes that give the same answer as twice as many. A large sigma needs more."""
    _check_outcomes(counts)
    for nodes in _NODES:
        numbers = 2 * nodes * counts.areas * (len(basis.terms) + 10)
        check_memory(numbers, "Quadrature", "Use fewer terms, or fit one region at a time.")
        peak = maximise(counts, nodes)
        _check_coefficients(peak, counts.cells.x, basis)
        integrals = integrate(counts, peak.parameters, nodes, peak.integrals)
        converged = peak.converged and _has_enough_nodes(counts, target, integrals)
        if converged:
            break
    if peak.sigma > LARGEST_SIGMA:
        raise DataError(f"The likelihood keeps rising with the variance between areas. {_POSTERIOR}")
    return Fitted(peak, integrals, *predict(target, counts, integrals), converged)


def _has_enough_nodes(counts: Counts, target: MeanRate, coarse: Integrals) -> bool:
    """Whether twice the nodes would move no parameter or mean rate by a thousandth of its standard error."""
    if coarse.sigma == 0:
        return True
    fine = integrate(counts, coarse.parameters, 2 * coarse.nodes + 1, coarse)
    if newton_step(*derivatives(counts, fine))[1] > SETTLED:
        return False
    rates = MeanRate(target.population, target.areas)
    (estimate, variance), (better, better_variance) = predict(rates, counts, coarse), predict(rates, counts, fine)
    moves = np.abs(estimate - better) + np.abs(np.sqrt(variance) - np.sqrt(better_variance))
    return bool((moves <= 1e-3 * np.sqrt(better_variance) + 1e-12 * better).all())


def _check_outcomes(counts: Counts) -> None:
    events, exposure = counts.area_events, counts.area_exposure
    if not events.any():
        raise DataError(f"The sample has no events, so the likelihood has no maximum. {_POSTERIOR}")
    if isinstance(counts.family, Binomial) and not ((events > 0) & (events < exposure)).any():
        raise DataError(f"No area has both outcomes, so the likelihood has no maximum. {_POSTERIOR}")


def _check_coefficients(peak: Peak, x: Array, basis: Basis) -> None:
    if not peak.is_unbounded(x):
        return
    direction = basis.to_terms @ np.linalg.eigh(peak.covariance[:-1, :-1])[1][:, -1]
    reach = np.abs(direction) * np.linalg.norm(np.linalg.inv(basis.to_terms), axis=0)
    raise DataError(
        f"The terms {listing(np.array(basis.terms)[reach > 1e-3 * reach.max()])} pick out cells with no events, or "
        f"with nothing else, so the likelihood has no maximum. Merge those levels or drop the terms. {_POSTERIOR}"
    )
