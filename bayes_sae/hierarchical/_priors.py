"""A model's priors: the defaults, scaled to the data, with whatever the caller states in their place."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, EstimateWarning, listing, warn
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.hierarchical._distributions import Prior
from bayes_sae.hierarchical._effects import Effects

# Uniform on the area variance; with records, uniform on the variance ratio and 1 / variance on the residual one.
_FLAT = {"sigma_v": Prior.power(1), "sigma_e": Prior.power(-3)}
_QUARTILES_APART = 1.349


@dataclass(frozen=True)
class Priors:
    """Independent priors on some coefficients and on the scales, in the data's units, and a wide one on the rest."""

    terms: dict[str, Prior]
    wide: Array
    """`wide @ alpha` is standard normal. It has a row for each coefficient that is not in `terms`, or none if flat."""
    wide_note: str
    scales: dict[str, Prior]

    @classmethod
    def resolve(cls, given: Any, basis: Basis, wide: Array, wide_note: str, scales: dict[str, Prior]) -> "Priors":
        """Apply the `priors` argument to a model's defaults."""
        if isinstance(given, str) and given == "flat":
            return cls({}, wide[:0], "flat", {name: _FLAT.get(name, prior) for name, prior in scales.items()})
        if not isinstance(given, Mapping | None):
            raise DataError(f"priors must be None, 'flat' or a dict by parameter name, not {given!r}.")
        known = [*basis.terms, *scales]
        if unknown := [name for name in given or {} if name not in known]:
            raise DataError(f"priors names {listing(unknown)}, but the parameters are {listing(known, 20)}.")
        stated = {name: checked_prior(name, value, name in scales) for name, value in (given or {}).items()}
        terms = {name: stated[name] for name in basis.terms if name in stated}
        if terms:  # The default keeps only the directions that the stated coefficients leave free.
            taken = np.linalg.solve(wide.T, basis.to_terms[[basis.terms.index(name) for name in terms]].T).T
            wide = null_space(taken / np.linalg.norm(taken, axis=1, keepdims=True)).T @ wide
        return cls(terms, wide, wide_note, {name: stated.get(name, prior) for name, prior in scales.items()})

    @property
    def flat_coefficients(self) -> int:
        return self.wide.shape[1] - len(self.wide) - len(self.terms)

    @property
    def is_proper(self) -> bool:
        return not self.flat_coefficients and all(prior.is_proper for prior in self.scales.values())

    def check_posterior(self, informative: int, what: str) -> None:
        """Refuse a flat prior on the area variance that so few areas cannot make proper."""
        spare = informative - self.flat_coefficients
        if self.scales["sigma_v"].is_proper or spare > 4:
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

    def draw(self, basis: Basis, count: int, rng: np.random.Generator) -> dict[str, Array]:
        """Draws of `alpha` and of the scales, on the working scale."""
        stated = [prior.quantile(rng.random(count)) for prior in self.terms.values()]
        matrix, offset = self.mixing(basis)
        alpha = offset + np.vstack([*stated, rng.standard_normal((len(self.wide), count))]).T @ matrix.T
        scales = {name: p.quantile(rng.random(count)) / unit(name, basis) for name, p in self.scales.items()}
        return {"alpha": alpha, **scales}

    def lines(self) -> list[str]:
        """One line a prior, for printing."""
        lines = [f"{name} ~ {prior}" for name, prior in self.terms.items()]
        if len(self.terms) < self.wide.shape[1]:
            lines.append(f"{'the other coefficients' if self.terms else 'beta'} ~ {self.wide_note}")
        return lines + [f"{name} ~ {prior}" for name, prior in self.scales.items()]


def gaussian_priors(given: Any, basis: Basis, reach: float, effects: Effects, *, records: bool = False) -> Priors:
    """The priors of a Gaussian model, whose response has the standard deviation `basis.scale`.

    The coefficients' prior is widened to `reach`, a distance in the data's units, where that is the larger.
    """
    width = 10 * max(1, reach / basis.scale)
    scales = {"sigma_v": Prior("Gamma", {"alpha": 2.0, "beta": 2 / basis.scale})}
    if records:
        scales["sigma_e"] = Prior("Exponential", {"lam": 1 / basis.scale})
    note = f"Normal(0, {width * basis.scale:.4g}) on centred, scaled and decorrelated covariates"
    return Priors.resolve(given, basis, np.eye(len(basis.terms)) / width, note, scales | effects.default_priors)


def logit_priors(given: Any, basis: Basis, mean: Array, sd: Array, effects: Effects) -> Priors:
    """The priors of a logit model, whose covariates have these means and standard deviations."""
    intercept = np.array([term == "Intercept" for term in basis.terms])
    standardised = np.diag(sd if intercept.any() else np.hypot(sd, mean))
    standardised[intercept] = mean
    scales = {"sigma_v": Prior("Gamma", {"alpha": 2.0, "beta": 2.0})} | effects.default_priors
    note = "Normal(0, 2.5) on standardised covariates"
    return Priors.resolve(given, basis, standardised @ basis.to_terms / 2.5, note, scales)


def unit(name: str, basis: Basis) -> float:
    """What one working unit of a scale parameter is in the data's units."""
    return 1.0 if name == "spatial_share" else basis.scale


def _normal_like(prior: Prior) -> tuple[float, float]:
    if prior.family == "Normal":
        return prior.arguments["mu"], prior.arguments["sigma"]
    lower, median, upper = prior.quantile(np.array([0.25, 0.5, 0.75]))
    return median, (upper - lower) / _QUARTILES_APART


def checked_prior(name: str, value: Any, is_scale: bool) -> Prior:
    """The caller's prior for a parameter, if it suits that parameter's range."""
    if name == "sigma_v" and isinstance(value, str) and value == "flat":
        return _FLAT[name]
    prior = value if isinstance(value, Prior) else Prior.from_preliz(value, name)
    low, high = prior.support
    if is_scale and (low < 0 or (name == "spatial_share" and high > 1)):
        example = "Beta(2, 2)" if name == "spatial_share" else "HalfNormal(1)"
        raise DataError(f"The prior {prior} allows values that {name} cannot take. Try one such as preliz.{example}.")
    if not is_scale and (np.isfinite(low) or np.isfinite(high)):
        raise DataError(
            f"The prior on the coefficient {name!r} must allow any real number, as Normal and StudentT do; {prior} "
            "does not. For a bounded coefficient, adapt to_pymc()."
        )
    return prior
