"""What the public models have in common: how they print, and how they are fitted."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, Seed
from bayes_sae._errors import DataError, EstimateWarning, check_choice, check_count, listing, warn
from bayes_sae.data.surveys._selection import Selection
from bayes_sae.hierarchical import _hierarchy
from bayes_sae.hierarchical._observations import Observations
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical.exact._engine import exact_posterior
from bayes_sae.hierarchical.likelihoods._likelihood import Likelihood
from bayes_sae.results._display import Displayed
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._fit import Fit
from bayes_sae.results._result import Result


class Model(Displayed):
    """A checked model and its data. Fitting never changes it.

    A subclass reads its tables, and names its parts in `_problem`.
    """

    _name: str
    _formula: str
    _problem: Problem[Likelihood]

    def fit(
        self,
        method: str = "nuts",
        *,
        draws: int = 1000,
        chains: int = 4,
        random_seed: Seed = None,
        progressbar: bool = True,
        **sampler_options: Any,
    ) -> Fit:
        """The posterior, by `"nuts"`, or by `"exact"` numerical integration, which needs no compiling.

        A NUTS fit warns if its chains have not converged. `sampler_options` go to `nutpie.sample`: `tune`, `cores` and
        `target_accept` are the usual ones, and none should be needed. An exact fit has `chains * draws` independent
        draws. It gives its own `error` in `info`, in posterior standard deviations, and warns if that is over 0.02.
        """
        check_choice("method", method, ["nuts", "exact"])
        check_count("draws", draws, 1 if method == "exact" else 8)
        check_count("chains", chains)
        problem, shape, seed = self._problem, (int(chains), int(draws)), _whole_seed(random_seed)
        info: dict[str, Any] = {"model": self._lines(), "formula": self._formula, "method": method, "seed": seed}
        info |= {"warnings": [], "disclosure": self._disclosure(), **self._facts()}
        posterior: ModelPosterior
        if method == "exact":
            posterior, figures = exact_posterior(problem, shape, seed, sampler_options)
        else:
            from bayes_sae.hierarchical.nuts._engine import sample_posterior

            posterior, figures = sample_posterior(problem, shape, seed, progressbar, sampler_options)
        info |= figures
        if (selection := self._selection()) is not None:
            info |= {"selection": selection.facts(), "warnings": info["warnings"] + selection.announce()}
        posterior.eblup, posterior.observations = self._default_closed_form(), self._observations
        title = f"{self._name} posterior, by {'NUTS' if method == 'nuts' else 'quadrature'}"
        return Fit(title, problem.reported, posterior, info, self._source())

    def to_pymc(self) -> Any:
        """The full hierarchy as a `pm.Model`, with `beta`, the rows of `parameters()`, the effects `v`, and `theta`.

        The observed variable is `direct` for direct estimates, `y` for numeric records, and `events` for counts in
        cells. Weights make the last two a potential. For counts, `theta` is each area's mean rate, without the scatter
        of a finite population about it. A fit's `idata` has all the free variables, so PyMC can use it with this model.
        """
        return _hierarchy.to_pymc(self._problem)

    def _equations(self) -> list[str]:
        """The lines between the count of areas and the effects' own."""
        raise NotImplementedError

    def _simulate(self, result: Result, rng: np.random.Generator) -> tuple["Model", pd.Series]:
        """This model on new responses drawn at a result's parameters, and the areas' true values."""
        raise NotImplementedError

    def _facts(self) -> dict[str, Any]:
        """Any entries of a fit's `info` that only this kind of model has."""
        return {}

    def _selection(self) -> Selection | None:
        """What the sampling weights show, if the model has any."""
        return None

    def _source(self) -> Any:
        """What `indicators` needs of the model, if it has any."""
        return None

    def _observations(self) -> Observations:
        """The rows of the sample, for the checks on the records."""
        raise DataError("This model is of direct estimates, and has no records. checks.areas has its residuals.")

    def _default_closed_form(self) -> Callable[[], Estimates] | None:
        return None

    def _mixed_options(self) -> list[str]:
        """The options that the closed form in `classical.mixed` allows for."""
        return []

    def _without_closed_form(self) -> list[str]:
        selection = self._selection()
        options = self._problem.options + ([] if selection is None else selection.options)
        return [option for option in options if option not in self._mixed_options()]

    def _require_closed_form(self) -> None:
        """Refuse a closed form of a model whose options have none."""
        if options := self._without_closed_form():
            raise DataError(f"There is no EBLUP with {' and '.join(options)}. Use fit(), or leave that out.")

    def _disclosure(self) -> list[str]:
        """Where a saved fit's sums are of so few records that they give those records away."""
        return []

    def _lines(self) -> list[str]:
        problem = self._problem
        what = "areas" if problem.areas.time is None else "pairs of an area and a period"
        counts = f"{problem.predicted:,} {what} to estimate; {problem.areas.sampled.sum():,} sampled"
        selection = self._selection()
        equations = self._equations() + ([] if selection is None else selection.equations())
        return [self._formula, counts, *equations, *problem.effects.equations(), *problem.priors.lines()]

    def _display(self) -> tuple[str, list[str], dict[str, pd.DataFrame]]:
        return f"{self._name} model", self._lines(), {}

    def _at_estimates(self, result: Result, rng: np.random.Generator) -> Samples:
        """A result's point estimates as one sample, holding fresh effects."""
        problem, estimates = self._problem, result.parameters()["estimate"]
        basis = problem.basis
        scales = {name: np.array([estimates[name] / scale.unit]) for name, scale in problem.priors.scales.items()}
        alpha = np.linalg.solve(basis.to_terms, estimates[basis.terms].to_numpy() - basis.offset)
        return problem.effects.redrawn(problem.effects.with_fresh_groups(alpha[None], scales, rng), rng)


def few_records(labels: pd.Index, records: Array) -> list[str]:
    """`Model._disclosure` for areas that have these numbers of records."""
    few = labels[records <= 2]
    return [f"areas {listing(few)}"] if len(few) else []


def warn_of_tails(problem: Problem[Any], also: tuple[str, Array] | None = None) -> None:
    """Warn where an area keeps the heavy tails of its effect, and they leave it no mean or no variance.

    That is so of unsampled areas. `also` names an option that makes it so of others on a log scale, and marks them.
    """
    order, (low, high) = problem.effects.area.tails.finite_moments, problem.reported.bounds
    heavy, figures = problem.effects.without_sample(problem.areas.sampled), "mean or standard error"
    if np.isinf(order) or np.isfinite(high):
        return
    if np.isfinite(low):
        cause, remedy = "Student-t effects on the log scale", "normal effects"
        if also is not None:
            cause, heavy = f"{cause} and {also[0]}", also[1]
    elif order <= 2:
        cause, remedy = f"nu={order:g}", "a nu over 2"
        if order > 1:
            figures = "standard error"
    else:
        return
    if heavy.any():
        warn(
            f"With {cause}, areas {listing(problem.areas.labels[heavy])} have no finite {figures}, so the figures "
            f"that the draws give for them are not reliable. Use their intervals, or {remedy}.",
            EstimateWarning,
        )


def _whole_seed(seed: Seed) -> int:
    """One integer that reproduces the fit, and can be saved with it."""
    if isinstance(seed, int | np.integer):
        check_count("random_seed", seed, 0)
        return int(seed)
    if not isinstance(seed, np.random.Generator | np.random.SeedSequence | None):
        raise DataError(f"random_seed must be a whole number or a NumPy Generator, not {seed!r}.")
    return int(np.random.default_rng(seed).integers(2**53))
