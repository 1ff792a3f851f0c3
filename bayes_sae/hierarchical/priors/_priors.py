"""A model's priors: the defaults, scaled to the data, with whatever the caller states in their place."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, EstimateWarning, listing, warn
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.hierarchical.priors._distribution import Prior
from bayes_sae.hierarchical.priors._parameter import Parameter

_QUARTILES_APART = 1.349


@dataclass(frozen=True)
class WidePrior:
    """The default on the coefficients: `rows @ alpha` is standard normal."""

    rows: Array
    note: str

    @classmethod
    def for_amounts(cls, basis: Basis, reach: float) -> "WidePrior":
        """Ten times the response's spread, or ten times `reach`, a distance in the data's units, if that is more."""
        width = 10 * max(1, reach / basis.scale)
        note = f"Normal(0, {width * basis.scale:.4g}) on centred, scaled and decorrelated covariates"
        return cls(np.eye(len(basis.terms)) / width, note)

    @classmethod
    def for_counts(cls, basis: Basis, mean: Array, sd: Array) -> "WidePrior":
        """On the scale of the link, for covariates that have these means and standard deviations."""
        intercept = np.array([term == "Intercept" for term in basis.terms])
        standardised = np.diag(sd if intercept.any() else np.hypot(sd, mean))
        standardised[intercept] = mean
        note = "Normal(0, 2.5) on standardised covariates"
        if basis.shift:
            note += f", about a common level of {basis.shift:.4g}"
        return cls(standardised @ basis.to_terms / 2.5, note)


@dataclass(frozen=True)
class Priors:
    """Independent priors on some coefficients and on the scales, in the data's units, and a wide one on the rest."""

    terms: dict[str, Prior]
    wide: Array
    """`wide @ alpha` is standard normal. It has a row for each coefficient that is not in `terms`, or none if flat."""
    wide_note: str
    scales: dict[str, Parameter]

    @classmethod
    def resolve(cls, given: Any, basis: Basis, default: WidePrior, parameters: list[Parameter]) -> "Priors":
        """Apply the `priors` argument to a model's defaults."""
        wide, scales = default.rows, {parameter.name: parameter for parameter in parameters}
        known = [*basis.terms, *(parameter.name for parameter in parameters)]
        if clash := sorted({name for name in known if known.count(name) > 1}):
            raise DataError(f"Two parameters would be called {listing(clash)}. Rename the column that makes one.")
        if isinstance(given, str) and given == "flat":
            return cls({}, wide[:0], "flat", {name: parameter.flattened() for name, parameter in scales.items()})
        if not isinstance(given, Mapping | None):
            raise DataError(f"priors must be None, 'flat' or a dict by parameter name, not {given!r}.")
        given = given or {}
        if unknown := [name for name in given if name not in known]:
            raise DataError(f"priors names {listing(unknown)}, but the parameters are {listing(known, 20)}.")
        scales |= {name: scales[name].with_prior(prior) for name, prior in given.items() if name in scales}
        terms = {name: _coefficient_prior(name, given[name]) for name in basis.terms if name in given}
        if terms:  # The default keeps only the directions that the stated coefficients leave free.
            taken = np.linalg.solve(wide.T, basis.to_terms[[basis.terms.index(name) for name in terms]].T).T
            wide = null_space(taken / np.linalg.norm(taken, axis=1, keepdims=True)).T @ wide
        return cls(terms, wide, default.note, scales)

    @property
    def flat_coefficients(self) -> int:
        return self.wide.shape[1] - len(self.wide) - len(self.terms)

    @property
    def is_proper(self) -> bool:
        return not self.flat_coefficients and all(scale.prior.is_proper for scale in self.scales.values())

    @property
    def not_normal(self) -> list[str]:
        """The coefficients' priors that are not normal, as a message would name them."""
        return [f"a {prior.family} prior on {term}" for term, prior in self.terms.items() if prior.family != "Normal"]

    def check_posterior(self, informative: int, what: str) -> None:
        """Refuse a flat prior on the area variance that so few areas cannot make proper."""
        spare = informative - self.flat_coefficients
        if self.scales["sigma_v"].prior.is_proper or spare > 4:
            return
        counts = f"{informative} {what} and {self.flat_coefficients} coefficients"
        if spare <= 2:
            raise DataError(f"With {counts}, flat priors give an improper posterior. Use the default priors.")
        warn(
            f"With {counts}, flat priors leave the area variance with no finite mean, so the standard errors of "
            "parameters and of unsampled areas are not reliable. Use the default priors.",
            EstimateWarning,
        )

    def _stated_rows(self, basis: Basis) -> tuple[Array, Array]:
        chosen = [basis.terms.index(name) for name in self.terms]
        return basis.to_terms[chosen], basis.offset[chosen]

    def normal_form(self, basis: Basis) -> tuple[Array, Array]:
        """`rows` and `centre` such that `rows @ alpha - centre` is standard normal.

        A prior that is not normal is matched by its quartiles, which serves only to start the sampler.
        """
        rows, offset = self._stated_rows(basis)
        mean, sd = np.reshape([_normal_like(prior) for prior in self.terms.values()], (-1, 2)).T
        return np.vstack([rows / sd[:, None], self.wide]), np.append((mean - offset) / sd, np.zeros(len(self.wide)))

    def mixing(self, basis: Basis) -> tuple[Array, Array]:
        """`matrix` and `offset` that turn the stated coefficients, then standard normals, into `alpha`."""
        rows, offset = self._stated_rows(basis)
        matrix = np.linalg.inv(np.vstack([rows, self.wide]))
        return matrix, -matrix[:, : len(offset)] @ offset

    def draw(self, basis: Basis, count: int, rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        """Draws of `alpha` and of the scales, on the working scale."""
        stated = [prior.quantile(rng.random(count)) for prior in self.terms.values()]
        matrix, offset = self.mixing(basis)
        alpha = offset + np.vstack([*stated, rng.standard_normal((len(self.wide), count))]).T @ matrix.T
        return alpha, {name: s.prior.quantile(rng.random(count)) / s.unit for name, s in self.scales.items()}

    def log_density(self, basis: Basis, alpha: Array) -> Array:
        """That of each row of coefficients, up to a constant."""
        beta = basis.coefficients(alpha)
        stated = sum(prior.log_density(beta[:, basis.terms.index(term)]) for term, prior in self.terms.items())
        return stated - np.sum((alpha[:, : len(basis.terms)] @ self.wide.T) ** 2, axis=1) / 2

    def lines(self) -> list[str]:
        """One line a prior, for printing."""
        lines = [f"{name} ~ {prior}" for name, prior in self.terms.items()]
        if len(self.terms) < self.wide.shape[1]:
            lines.append(f"{'the other coefficients' if self.terms else 'beta'} ~ {self.wide_note}")
        return lines + [f"{name} ~ {scale.prior}" for name, scale in self.scales.items()]


def _normal_like(prior: Prior) -> tuple[float, float]:
    if prior.family == "Normal":
        return prior.arguments["mu"], prior.arguments["sigma"]
    lower, median, upper = prior.quantile(np.array([0.25, 0.5, 0.75]))
    return median, (upper - lower) / _QUARTILES_APART


def _coefficient_prior(name: str, given: Any) -> Prior:
    prior = Prior.read(given, name)
    if np.isfinite(prior.support).any():
        raise DataError(
            f"The prior on the coefficient {name!r} must allow any real number, as Normal and StudentT do; {prior} "
            "does not. For a bounded coefficient, adapt to_pymc()."
        )
    return prior
