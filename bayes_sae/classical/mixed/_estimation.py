"""A mixed model fitted as the caller asks, and what every such EBLUP reports, in the units of the linear scale."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, Seed
from bayes_sae._errors import DataError, check_count, check_number
from bayes_sae.classical._eblup_common import flags, likelihood_criteria, wald_parameters
from bayes_sae.classical.mixed import _mse
from bayes_sae.classical.mixed._model import MixedModel, Variances
from bayes_sae.classical.mixed._periods import OverTime, Periods
from bayes_sae.classical.mixed._profile import Peak, Profile
from bayes_sae.classical.mixed._scoring import Likelihood, Maximum, check_identified, maximise
from bayes_sae.data._areas import Areas
from bayes_sae.data._time import Panel
from bayes_sae.data.formulas._basis import Basis
from bayes_sae.data.formulas._design import Design


@dataclass(frozen=True)
class Options:
    """The arguments of `eblup`, after the model's own options that call for a mixed model."""

    effects: list[str]
    over_time: OverTime
    method: str
    mse: str
    area_variance: float | None
    replicates: int
    random_seed: Seed
    pseudo: bool = False

    def __post_init__(self) -> None:
        with_them = f"With {' and '.join(self.effects)}"
        if {"time=", "cluster="} <= set(self.effects):
            raise DataError(
                "There is no EBLUP with both time= and cluster=. Use fit(), or give FayHerriot direct estimates."
            )
        if self.method not in ("reml", "ml"):
            raise DataError(f"{with_them}, the variances are estimated by 'reml' or 'ml', not {self.method!r}.")
        if self.mse not in ("analytic", "naive", "bootstrap"):
            raise DataError(f"{with_them}, use mse='analytic', mse='bootstrap' or mse='naive', not {self.mse!r}.")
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
    names = [f"sigma_{group.name.replace('/', '_')}" for group in design.groups]
    return dict(zip(names, design.group_columns, strict=True))


@dataclass(frozen=True)
class Estimation:
    maximum: Maximum
    options: Options
    design: Design
    basis: Basis
    peak: Peak | None = None
    """The search for `rho`, where the model has one."""

    @classmethod
    def of(cls, model: MixedModel, areas: Areas, options: Options, design: Design, basis: Basis) -> "Estimation":
        """`model` has a predictand for each of the `areas`, and as yet knows nothing of their periods."""
        restricted, held = options.method == "reml", options.held(basis)
        if areas.time is not None:
            periods = Periods(model, Panel.of(areas.labels), options.over_time)
            profile = Profile(periods, restricted, held)
            model = periods.at(profile.rho(0.5))
        check_identified(model, held)
        if areas.time is None or options.over_time.law == "random-walk":
            return cls(maximise(Likelihood(model, restricted, held)), options, design, basis)
        peak = profile.peak()
        return cls(peak.maximum, options, design, basis, peak)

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
            return _mse.second_order(self.maximum) + (0 if self.peak is None else 2 * self.peak.adds_to_predictions())
        gap = partial(_mse.simulated_gap, self.maximum) if self.peak is None else self.peak.simulated_gap
        rng, replicates = np.random.default_rng(self.options.random_seed), self.options.replicates
        return np.asarray(sum(gap(rng) ** 2 for _ in range(replicates))) / replicates

    def _parameters(self, of_alpha: Array) -> tuple[dict[str, tuple[float, float]], pd.DataFrame]:
        maximum, solution, terms = self.maximum, self.maximum.solution, len(self.basis.terms)
        variances = {name: solution.variances[name] for name in solution.model.names}
        spread = np.diag(maximum.slopes.covariance) + (0 if self.peak is None else self.peak.adds_to_variances())
        spread = pd.Series(spread, maximum.likelihood.free).reindex(list(variances), fill_value=0).to_numpy()
        rows, covariance = wald_parameters(self.basis, solution.alpha, of_alpha[:terms, :terms], variances, spread)
        if self.peak is not None:
            rows["rho"] = self.peak.rho()
        if "sigma_e" in rows:  # Last, as in a posterior.
            rows["sigma_e"] = rows.pop("sigma_e")
        return rows, covariance

    def described(self, mse: Array, labels: pd.Index) -> tuple[dict[str, tuple[float, float]], dict[str, Any]]:
        """The parameters and the `info` of a result with these errors. Warns if it is degenerate."""
        maximum, solution, of_alpha = self.maximum, self.maximum.solution, self.maximum.solution.covariance()
        parameters, covariance = self._parameters(of_alpha)
        info: dict[str, Any] = {"method": self.options.method, "mse": self.options.mse}
        info |= {"area_variance": parameters["sigma_v"][0], "coefficient_covariance": covariance}
        if "sigma_e" in parameters:
            info["unit_variance"] = parameters["sigma_e"][0]
        info["group_effects"] = self._group_effects(np.sqrt(np.diag(of_alpha)))
        if self.options.method == "ml":
            count = solution.model.readings.count
            deviance = maximum.deviance + count * np.log(2 * np.pi * self.basis.scale**2)
            info |= likelihood_criteria(-deviance / 2, len(parameters) - len(maximum.likelihood.held), count)
        between = solution.variances["sigma_v"] + solution.variances.get("sigma_time", 0)
        info |= flags(np.nan if maximum.likelihood.held else between, maximum.converged, mse, labels, self.options.mse)
        return parameters, info | {"boundary": bool((maximum.point == 0).any())}

    def _group_effects(self, se: Array) -> dict[str, pd.DataFrame]:
        solution = self.maximum.solution
        table = self.basis.scale * np.column_stack([solution.alpha, se])
        return {
            group.name: pd.DataFrame(table[columns], group.labels, ["estimate", "se"])
            for group, columns in zip(self.design.groups, self.design.group_columns, strict=True)
        }
