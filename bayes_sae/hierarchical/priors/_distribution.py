"""One prior distribution, held as plain numbers so that quadrature, PyMC and a saved file can all read it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, log_expit, logit

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError
from bayes_sae.hierarchical._pymc import pm

# The names and arguments are those that PreliZ and PyMC share. Each maps to SciPy's equivalent.
_FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "Normal": (("mu", "sigma"), stats.norm),
    "StudentT": (("nu", "mu", "sigma"), stats.t),
    "Cauchy": (("alpha", "beta"), stats.cauchy),
    "Laplace": (("mu", "b"), stats.laplace),
    "Logistic": (("mu", "s"), stats.logistic),
    "HalfNormal": (("sigma",), lambda sigma: stats.halfnorm(scale=sigma)),
    "HalfStudentT": (("nu", "sigma"), lambda nu, sigma: _half_t(nu, scale=sigma)),
    "HalfCauchy": (("beta",), lambda beta: stats.halfcauchy(scale=beta)),
    "Exponential": (("lam",), lambda lam: stats.expon(scale=1 / lam)),
    "Gamma": (("alpha", "beta"), lambda alpha, beta: stats.gamma(alpha, scale=1 / beta)),
    "InverseGamma": (("alpha", "beta"), lambda alpha, beta: stats.invgamma(alpha, scale=beta)),
    "LogNormal": (("mu", "sigma"), lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))),
    "Weibull": (("alpha", "beta"), lambda alpha, beta: stats.weibull_min(alpha, scale=beta)),
    "Uniform": (("lower", "upper"), lambda lower, upper: stats.uniform(lower, upper - lower)),
    "Beta": (("alpha", "beta"), stats.beta),
    "TruncatedNormal": (
        ("mu", "sigma", "lower", "upper"),
        lambda mu, sigma, lower, upper: stats.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma),
    ),
}

# Printed in place of an argument's own name, where `beta` would read as the coefficients.
_SAID = {("Gamma", "alpha"): "shape", ("Gamma", "beta"): "rate", ("Exponential", "lam"): "rate"}


class _HalfT(stats.rv_continuous):
    def _logpdf(self, x: Array, nu: float) -> Array:
        return np.log(2) + stats.t.logpdf(x, nu)

    def _pdf(self, x: Array, nu: float) -> Array:
        return 2 * stats.t.pdf(x, nu)

    def _ppf(self, q: Array, nu: float) -> Array:
        return stats.t.ppf((1 + q) / 2, nu)


_half_t: Any = _HalfT(a=0, shapes="nu")


@dataclass(frozen=True)
class Prior:
    """A family and its arguments. The family "Power" is the improper density `x ** exponent` on x > 0."""

    family: str
    arguments: dict[str, float]

    @classmethod
    def read(cls, distribution: Any, name: str) -> "Prior":
        """The prior that the caller gave for a parameter."""
        if isinstance(distribution, Prior):
            return distribution
        family = type(distribution).__name__
        if family not in _FAMILIES or not hasattr(distribution, "is_frozen"):
            raise DataError(
                f"The prior on {name!r} must be a PreliZ distribution, such as preliz.HalfNormal(1), not {family}. "
                f"The families understood are {', '.join(_FAMILIES)}."
            )
        try:
            prior = cls(family, {key: float(getattr(distribution, key)) for key in _FAMILIES[family][0]})
            usable = bool(np.isfinite(prior.quantile(0.5)))
        except (AttributeError, TypeError, ZeroDivisionError):
            usable = False
        if not usable:
            raise DataError(f"The prior on {name!r} needs one valid number for each argument of {family}.")
        return prior

    @classmethod
    def power(cls, exponent: float) -> "Prior":
        return cls("Power", {"exponent": exponent})

    @property
    def is_proper(self) -> bool:
        return self.family != "Power"

    @cached_property
    def _scipy(self) -> Any:
        names, build = _FAMILIES[self.family]
        return build(*(self.arguments[name] for name in names))

    @cached_property
    def support(self) -> tuple[float, float]:
        return self._scipy.support() if self.is_proper else (0.0, np.inf)

    def log_density(self, x: Array) -> Array:
        return self._scipy.logpdf(x) if self.is_proper else self.arguments["exponent"] * np.log(x)

    def quantile(self, probability: Array | float) -> Array:
        return self._scipy.ppf(probability)

    # A scale is sampled and integrated on an unbounded axis: the same plain, log or logit axis that PyMC chooses.

    def from_axis(self, u: Array) -> Array:
        low, high = self.support
        if np.isinf(low):
            return u
        return low + (np.exp(u) if np.isinf(high) else (high - low) * expit(u))

    def to_axis(self, x: Array) -> Array:
        low, high = self.support
        if np.isinf(low):
            return x
        return np.log(x - low) if np.isinf(high) else logit((x - low) / (high - low))

    def log_density_on_axis(self, u: Array) -> Array:
        """Up to a constant."""
        if np.isinf(self.support[0]):
            return self.log_density(u)
        return self.log_density(self.from_axis(u)) + (u if np.isinf(self.support[1]) else log_expit(u) + log_expit(-u))

    def declare(self, name: str, *, as_data: bool = False) -> Any:
        """Add the variable to the current PyMC model. With `as_data`, compiled code serves any arguments."""
        arguments = self._pymc_arguments(name, as_data)
        if self.is_proper:
            return getattr(pm, self.family)(name, **arguments)
        variable = pm.HalfFlat(name)
        pm.Potential(f"{name}_flat_prior", arguments["exponent"] * pm.math.log(variable))
        return variable

    def impose(self, name: str, value: Any) -> None:
        """Add this prior's density at an existing quantity to the current PyMC model."""
        pm.Potential(name, pm.logp(getattr(pm, self.family).dist(**self._pymc_arguments(name, True)), value))

    def _pymc_arguments(self, name: str, as_data: bool) -> dict[str, Any]:
        finite = {key: value for key, value in self.arguments.items() if np.isfinite(value)}
        return {key: pm.Data(f"{name}_{key}", float(value)) if as_data else value for key, value in finite.items()}

    def __str__(self) -> str:
        if not self.is_proper:
            exponent = self.arguments["exponent"]
            return "flat on its square" if exponent == 1 else f"density proportional to its power {exponent:g}"
        shown = (f"{_SAID.get((self.family, key), key)}={value:.4g}" for key, value in self.arguments.items())
        return f"{self.family}({', '.join(shown)})"
