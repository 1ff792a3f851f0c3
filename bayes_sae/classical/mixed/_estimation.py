"""A mixed model fitted as the caller asks, and what every such EBLUP reports, in the units of the linear scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, Seed
from bayes_sae._errors import DataError, check_count, check_number
from bayes_sae.classical._eblup_common import flags, likelihood_criteria, wald_parameters
from bayes_sae.classical.mixed import _mse
from bayes_sae.classical.mixed._model import MixedModel, Variances
from bayes_sae.classical.mixed._scoring import Likelihood, Maximum, check_identified, maximise
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.formulas._design import Design


@dataclass(frozen=True)
class Options:
    """The arguments of `eblup`, after the model's own options that call for a mixed model."""

    effects: list[str]
    method: str
    mse: str
    area_variance: float | None
    replicates: int
    random_seed: Seed
    pseudo: bool = False

    def __post_init__(self) -> None:
        with_them = f"With {' and '.join(self.effects)}"
        if self.method not in ("reml", "ml"):
            raise DataError(f"{with_them}, the variances are estimated by 'reml' or 'ml', not {self.method!r}.")
        if self.mse not in ("analytic", "naive", "bootstrap"):
            raise DataError(f"{with_them}, use mse='analytic', 'bootstrap' or 'naive', not {self.mse!r}.")
        if self.pseudo:
            raise DataError(
                f"{with_them}, there is no pseudo-EBLUP. Leave out pseudo=: the likelihood uses the weights."
            )
        check_count("replicates", self.replicates, 2)
        if self.area_variance is not None:
            check_number("area_variance", self.area_variance, 0)

    def held(self, basis: Basis) -> Variances:
        return {} if self.area_variance is None else {"sigma_v": self.area_variance / basis.scale**2}


def group_columns(design: Design) -> dict[str, slice]:
    """Each group's columns, by the name that its standard deviation has in a posterior."""
    columns, first = {}, len(design.terms)
    for group in design.groups:
        columns[f"sigma_{group.name.replace('/', '_')}"] = slice(first, first + len(group.labels))
        first += len(group.labels)
    return columns


@dataclass(frozen=True)
class Estimation:
    maximum: Maximum
    options: Options
    design: Design
    basis: Basis

    @classmethod
    def of(cls, model: MixedModel, options: Options, design: Design, basis: Basis) -> "Estimation":
        held = options.held(basis)
        check_identified(model, held)
        return cls(maximise(Likelihood(model, options.method == "reml", held)), options, design, basis)

    def title(self, model: str) -> str:
        return f"{model} ({self.options.method} variances, {self.options.mse} MSE)"

    def mse_parts(self) -> dict[str, Array]:
        """The terms that add up to each MSE, by their source."""
        options, (known, coefficients) = self.options, self.maximum.solution.errors()
        parts = {"area": known}
        if options.mse != "naive":
            parts |= {"coefficients": coefficients, "variances": self._from_variances()}
        return {name: self.basis.scale**2 * part for name, part in parts.items()}

    def _from_variances(self) -> Array:
        if self.options.mse == "analytic":
            return _mse.second_order(self.maximum)
        return _mse.bootstrap(self.maximum, self.options.replicates, np.random.default_rng(self.options.random_seed))

    def described(self, mse: Array, labels: pd.Index) -> tuple[dict[str, tuple[float, float]], dict[str, Any]]:
        """The parameters and the `info` of a result with these errors. Warns if it is degenerate."""
        maximum, solution, terms = self.maximum, self.maximum.solution, len(self.basis.terms)
        variances = {name: solution.variances[name] for name in solution.model.names}
        spread = dict(zip(maximum.likelihood.free, np.diag(maximum.slopes.covariance), strict=True))
        their_variances, of_alpha = np.array([spread.get(name, 0) for name in variances]), solution.covariance()
        parameters, covariance = wald_parameters(
            self.basis, solution.alpha, of_alpha[:terms, :terms], variances, their_variances
        )
        info: dict[str, Any] = {"method": self.options.method, "mse": self.options.mse}
        info |= {"area_variance": parameters["sigma_v"][0], "coefficient_covariance": covariance}
        if "sigma_e" in parameters:
            info["unit_variance"] = parameters["sigma_e"][0]
        info["group_effects"] = self._group_effects(np.sqrt(np.diag(of_alpha)))
        if self.options.method == "ml":
            count = solution.model.readings.count
            deviance = maximum.deviance + count * np.log(2 * np.pi * self.basis.scale**2)
            info |= likelihood_criteria(-deviance / 2, terms + len(maximum.point), count)
        between = variances["sigma_v"] if self.options.area_variance is None else np.nan
        info |= flags(between, maximum.converged, mse, labels, self.options.mse)
        return parameters, info | {"boundary": bool((maximum.point == 0).any())}

    def _group_effects(self, se: Array) -> dict[str, pd.DataFrame]:
        solution = self.maximum.solution
        table = self.basis.scale * np.column_stack([solution.alpha, se])
        return {
            group.name: pd.DataFrame(table[columns], group.labels, ["estimate", "se"])
            for group, columns in zip(self.design.groups, solution.model.groups.values(), strict=True)
        }
