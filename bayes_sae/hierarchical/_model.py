"""What the three models have in common: how they print, and how they are fitted."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Seed
from bayes_sae._errors import DataError, check_choice, check_count, listing
from bayes_sae.hierarchical._effects import Samples
from bayes_sae.hierarchical._exact import ExactPosterior
from bayes_sae.hierarchical._gaussian import GaussianProblem
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.hierarchical._priors import unit
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.results._convergence import announce, measure
from bayes_sae.results._display import Displayed
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._fit import Fit
from bayes_sae.results._posterior import flatten
from bayes_sae.results._result import Result

if TYPE_CHECKING:
    from bayes_sae.hierarchical._graphs import Graph


class Model(Displayed):
    """A checked model and its data. Fitting never changes it."""

    _name: str
    _formula: str
    _problem: Problem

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
        """The posterior, by `"nuts"` or, for the plain Gaussian models, by `"exact"` quadrature.

        A NUTS fit warns if its chains have not converged. `sampler_options` go to `nutpie.sample`: `tune`, `cores` and
        `target_accept` are the usual ones, and none should be needed. An exact fit makes its `chains * draws`
        independent draws only when they are asked for.
        """
        check_choice("method", method, ["nuts", "exact"])
        check_count("draws", draws, 1 if method == "exact" else 8)
        check_count("chains", chains)
        seed = _whole_seed(random_seed)
        info: dict[str, Any] = {"model": self._lines(), "formula": self._formula, "method": method, "seed": seed}
        info |= {"warnings": [], "disclosure": self._disclosure()}
        shape = (int(chains), int(draws))
        if method == "exact":
            posterior: ModelPosterior = ExactPosterior(self._exact_problem(sampler_options), shape, seed)
        else:
            posterior = self._sample(shape, seed, progressbar, sampler_options, info)
        posterior.eblup = self._default_closed_form()
        title = f"{self._name} posterior, by {'NUTS' if method == 'nuts' else 'quadrature'}"
        return Fit(title, self._problem.areas.take(slice(self._problem.predicted)), posterior, info)

    def _sample(
        self, shape: tuple[int, int], seed: int, progressbar: bool, options: dict[str, Any], info: dict[str, Any]
    ) -> ModelPosterior:
        from bayes_sae.hierarchical._nuts import Run

        samples, trace = self._graph().sample(
            Run(shape[1], shape[0], progressbar, options, np.random.SeedSequence(seed))
        )
        posterior = ModelPosterior(self._fitted_problem(samples), shape, seed, samples, trace.stats)
        # Gaussian areas are drawn independently given the parameters, so on a large table those alone are watched.
        areas = posterior.keep_if_small()
        if areas is None:
            areas = samples.get("effect", samples.get("field"))
        cube = None if areas is None else areas.reshape(-1, *shape)
        divergences = int(trace.stats["diverging"].sum())
        info |= announce(measure(flatten(posterior.parameter_draws()), divergences, cube, self._problem.areas.labels))
        info["sampler"] = {name: value for name, value in trace.settings.items() if np.isscalar(value)}
        return posterior

    def _exact_problem(self, sampler_options: dict[str, Any]) -> GaussianProblem:
        problem = self._problem
        if not isinstance(problem, GaussianProblem):
            raise DataError(f"The {self._name.lower()} model has no exact fit. Use fit(), which samples it by NUTS.")
        if obstacles := problem.obstacles_to_quadrature:
            raise DataError(
                f"method='exact' does not apply with {' and '.join(obstacles)}. Use fit(), which runs NUTS."
            )
        if unused := sorted(set(sampler_options) - {"cores", "tune", "target_accept"}):
            raise DataError(f"method='exact' has no option {', '.join(unused)}.")
        return problem

    def _equations(self) -> list[str]:
        raise NotImplementedError

    def _graph(self) -> "Graph":
        raise NotImplementedError

    def _fitted_problem(self, samples: Samples) -> Problem:
        """The problem that a fit keeps."""
        return self._problem

    def _default_closed_form(self) -> Callable[[], Estimates] | None:
        return None

    def _disclosure(self) -> list[str]:
        """Where a saved fit's sums are of so few records that they give those records away."""
        records = self._problem.records
        few = () if records is None else self._problem.areas.labels[(records > 0) & (records <= 2)]
        return [f"areas {listing(few)}"] if len(few) else []

    def _lines(self) -> list[str]:
        areas = self._problem.areas
        counts = f"{self._problem.predicted:,} areas to estimate; {areas.sampled.sum():,} sampled"
        return [
            self._formula,
            counts,
            *self._equations(),
            self._problem.effects.equation(),
            *self._problem.priors.lines(),
        ]

    def _display(self) -> tuple[str, list[str], dict[str, pd.DataFrame]]:
        return f"{self._name} model", self._lines(), {}

    def _at_estimates(self, result: Result, rng: np.random.Generator) -> tuple[Samples, np.ndarray]:
        """A result's point estimates as one sample, and fresh effects for every area."""
        problem, estimates = self._problem, result.parameters()["estimate"]
        basis = problem.basis
        samples = {name: np.array([estimates[name] / unit(name, basis)]) for name in problem.priors.scales}
        samples["alpha"] = np.linalg.solve(basis.to_terms, estimates[basis.terms].to_numpy() - basis.offset)[None]
        samples |= problem.effects.fresh_latents(len(problem.areas), 1, rng)
        return samples, problem.fresh_effects(slice(None), samples, rng)


def _whole_seed(seed: Seed) -> int:
    """One integer that reproduces the fit, and can be saved with it."""
    if isinstance(seed, int | np.integer):
        check_count("random_seed", seed, 0)
        return int(seed)
    if not isinstance(seed, np.random.Generator | np.random.SeedSequence | None):
        raise DataError(f"random_seed must be a whole number or a NumPy Generator, not {seed!r}.")
    return int(np.random.default_rng(seed).integers(2**53))
