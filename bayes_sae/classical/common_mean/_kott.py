"""Kott's composite estimator of proportions."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae._errors import ConvergenceWarning, DataError, check_choice, check_number, warn
from bayes_sae.classical._constrain import meet_total
from bayes_sae.classical._direct_table import DirectTable, flag
from bayes_sae.classical.common_mean._kott_error import KottError, limits
from bayes_sae.data._labels import Key
from bayes_sae.results._estimates import Estimates

_ITERATIONS = 10_000
_NO_VARIANCE = (
    "The variance between areas is estimated at 0, so every area gets its synthetic rate, with only the error of "
    "the overall rate. The posterior of LogitNormal allows for doubt about that variance."
)


def kott(
    data: Any,
    response: str,
    *,
    area: Key,
    n_eff: str,
    weights: str,
    covariate: str | None = None,
    floor: float = 0.5,
    constraint: str | None = "mse",
) -> Estimates:
    """Kott's estimates of proportions, from a table with one row an area, under z_i = c_i (μ + v_i) + e_i.

        θ_i = (1 − γ_i) z_i + γ_i c_i μ,    γ_i = D_i / (c_i² A + D_i),    D_i = θ_i (1 − θ_i) / n_i
        MSE = (1 − γ_i)² D_i + γ_i² c_i² A, plus terms for estimating μ and A, which matter with few areas

    `n_eff` names the effective sample sizes n, `weights` each area's total of survey weights w, and
    `covariate` the positive c, which is otherwise 1. μ = Σ w z / Σ w c. D is iterated from the synthetic rate
    c μ. A is estimated by moments, but is at least `floor` times the variance of z / c across areas.

    `constraint` makes the estimates average to the overall direct rate: `"mse"` chooses the γ that do so with
    the least weighted MSE, `"ratio"` multiplies by a common factor, and None leaves them alone.

    Returns `Estimates` with Wilson intervals. In `details()`, `shrinkage` is 1 − γ, the weight on z, and
    `mse_area` is Kott's own formula.

    >>> table = {"area": list("abcd"), "z": [0, 0.1, 0.2, 0.3], "n": [5, 20, 40, 10], "w": [1, 2, 4, 1]}
    >>> estimates = kott(table, "z", area="area", n_eff="n", weights="w").summary()["estimate"]
    >>> print(np.average(estimates, weights=table["w"]).round(10))
    0.1625

    Kott (2001), discussion of Jiang, Lahiri, Wan and Wu, Jackknifing in the Fay-Herriot model with an example.
    """
    check_choice("constraint", constraint, ["mse", "ratio", None])
    floor = check_number("floor", floor, 0, 1)
    table = DirectTable(data, response, area, least=2, proportions=True)
    sampled, sizes = table.sampled, table.positive(n_eff, "n_eff")
    scale = np.ones(len(sizes)) if covariate is None else table.positive(covariate, "covariate", everywhere=True)
    z, n, w, c = (x[sampled] for x in (table.direct, sizes, table.positive(weights, "weights"), scale))
    if (n <= 1).all():
        raise DataError(
            f"Column {n_eff!r} is at most 1 in every area, so variance within and between areas cannot be "
            "told apart. Give effective sample sizes, (Σw)² / Σw²."
        )
    mean = float(w @ z / (w @ c))
    synthetic = np.minimum(scale * mean, 1)
    dispersion = float(np.var(z / c, ddof=1)) if np.ptp(z / c) > 1e-14 * mean else 0.0
    moment = dispersion - float(np.mean(z * (1 - z) / (n * c**2)))
    between = max(moment, floor * dispersion)
    notes = flag([_NO_VARIANCE] if between == 0 else [])

    composite = _Composite(z, n, w, synthetic[sampled], between * c**2)
    unconstrained, converged = composite.iterate()
    if not converged:
        notes.append(f"The sampling variances had not settled after {_ITERATIONS:,} iterations. Try LogitNormal.")
        warn(notes[-1], ConvergenceWarning)
    estimate, gamma, penalty = composite.constrain(unconstrained, constraint)

    def everywhere(values: Array | float, unsampled: Array | float) -> Array:
        placed = np.array(np.broadcast_to(unsampled, sampled.shape), dtype=float)
        placed[sampled] = values
        return placed

    sampling = composite.sampling_variance(estimate)
    error = KottError(
        everywhere(gamma, 1), everywhere(sampling, 0), scale, everywhere(w, 0), between, between == moment > 0
    )
    parts = error.parts | {"mse_constraint": everywhere(penalty, 0)}
    mse = np.sum(list(parts.values()), axis=0)
    unit_variance = everywhere(
        sampling * n, np.where(synthetic % 1 > 0, synthetic * (1 - synthetic), _half_event(n.sum()))
    )
    estimate = everywhere(estimate, synthetic)
    details = {
        "shrinkage": everywhere(1 - gamma, 0),
        "synthetic": synthetic,
        "sampling_variance": everywhere(sampling, np.nan),
        "unconstrained": everywhere(unconstrained, synthetic),
        **parts,
    }
    return Estimates(
        "Kott's composite estimator",
        table.areas(table.binomial_se(sizes)),
        estimate,
        mse,
        {covariate or "Intercept": (mean, error.mean_variance**0.5), "sigma_v": (between, np.nan)},
        details,
        {"floored": between > moment, "converged": converged, "warnings": notes},
        partial(limits, estimate, mse / unit_variance, error.freedom, sampled),
    )


@dataclass(frozen=True)
class _Composite:
    """The sampled areas, each to be placed between its direct and its synthetic rate."""

    direct: Array
    n: Array
    weights: Array
    synthetic: Array
    model_variance: Array

    @cached_property
    def least_rate(self) -> Array:
        """How near to 0 or 1 a rate may come in its sampling variance.

        With no events the iteration can slide to a rate of 0, and so to no variance. It is stopped at half an
        event, or at the synthetic rate if that is lower. The same holds, mirrored, with nothing but events.
        """
        room = np.minimum(self.synthetic, 1 - self.synthetic)
        least = np.where(room > 0, np.minimum(_half_event(self.n), room), _half_event(self.n.sum()))
        return np.where(self.direct * (1 - self.direct) * room == 0, least, 0)

    def sampling_variance(self, rate: Array) -> Array:
        return np.maximum(rate * (1 - rate), self.least_rate * (1 - self.least_rate)) / self.n

    def gamma(self, rate: Array) -> Array:
        sampling = self.sampling_variance(rate)
        return sampling / (self.model_variance + sampling)

    def iterate(self) -> tuple[Array, bool]:
        """The rates that reproduce their own sampling variances, and whether they were reached."""
        rate, tolerance = self.synthetic, 1e-13 * np.maximum(self.direct, self.synthetic)
        for _ in range(_ITERATIONS):
            previous, rate = rate, self.direct + self.gamma(rate) * (self.synthetic - self.direct)
            if (np.abs(rate - previous) <= tolerance).all():
                return rate, True
        return rate, False

    def constrain(self, rate: Array, constraint: str | None) -> tuple[Array, Array, Array | float]:
        """Rates that keep the books, their γ, and whatever that γ leaves out of their MSE."""
        z, s, gamma, total = self.direct, self.synthetic, self.gamma(rate), self.weights @ self.direct
        if constraint == "ratio":
            moved, _ = meet_total(rate, rate, self.weights, total, (0, 1))
            return moved, gamma, (moved - rate) ** 2
        if constraint == "mse":
            # Choosing γ is choosing a point between z and s, so z itself shows that the total can be met.
            slope = (z - s) ** 2 / (self.model_variance + self.sampling_variance(rate))
            rate, _ = meet_total(rate, slope, self.weights, total, (np.minimum(z, s), np.maximum(z, s)))
            gamma = np.divide(rate - z, s - z, out=gamma, where=np.abs(s - z) > 1e-9 * s)
        return rate, gamma, 0.0


def _half_event(n: Array | float) -> Array | float:
    return 0.5 / (n + 1)
