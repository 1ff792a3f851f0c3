"""The posterior of one of the package's models: draws of the parameters, from which the areas are drawn on demand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayes_sae._arrays import Array, blocks
from bayes_sae._limits import check_memory
from bayes_sae.hierarchical._effects import Samples
from bayes_sae.hierarchical._priors import unit
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._posterior import Draws, Posterior, by_area

_WORTH_KEEPING = 20_000_000


@dataclass(eq=False)
class ModelPosterior(Posterior):
    """Area draws come from one random stream a block, so they are the same each time and need not all be held."""

    problem: Problem
    shape: tuple[int, int]
    seed: int
    drawn: Samples = field(default_factory=dict)
    stats: xr.Dataset | None = None
    eblup: Callable[[], Estimates] | None = None

    def __post_init__(self) -> None:
        self.n_areas = self.problem.predicted
        self.size = self.shape[0] * self.shape[1]

    @property
    def samples(self) -> Samples:
        return self.drawn

    def effect_blocks(self) -> Iterator[tuple[slice, Array, np.random.Generator]]:
        """Runs of all the problem's areas, each with its effects and the stream that drew them."""
        count = len(self.problem.areas)
        for start, stop in ((0, self.n_areas), (self.n_areas, count)):
            for run in blocks(stop - start, self.size, 125_000):
                rows = slice(start + run.start, start + run.stop)
                rng = np.random.Generator(np.random.SFC64([self.seed, 1, rows.start]))
                yield rows, self.problem.draw_effects(rows, self.samples, rng), rng

    def area_blocks(self) -> Iterator[tuple[slice, Array]]:
        if "values" in vars(self):
            yield from Draws(self.shape, self.values).area_blocks()
            return
        for rows, effect, rng in self.effect_blocks():
            if rows.start >= self.n_areas:
                return
            yield rows, self.problem.draw_areas(rows, effect, self.samples, rng)

    def keep_if_small(self) -> Array | None:
        """All the area draws, unless they are so many that drawing them again is better than holding them."""
        return self.values if 0 < self.n_areas * self.size <= _WORTH_KEEPING else None

    def summarise(self, prob: float) -> Array:
        table = super().summarise(prob)
        table[1] = self.problem.mend_errors(table[1], self.samples)
        return table

    def parameter_draws(self) -> xr.Dataset:
        return parameter_dataset(self.problem, self.samples, self.shape)

    def groups(self) -> dict[str, xr.Dataset]:
        problem = self.problem
        sampled = np.flatnonzero(problem.areas.sampled)
        check_memory(len(sampled) * self.size, "The areas' log likelihoods", "Fit with fewer draws.")
        logs = np.empty((len(sampled), self.size))
        for run in blocks(*logs.shape):
            logs[run] = problem.log_likelihood(sampled[run], self.samples)
        return {**self.light_groups(), "log_likelihood": by_sampled_area(problem, logs, self.shape)}

    def light_groups(self) -> dict[str, xr.Dataset]:
        """The groups that cost nothing to make."""
        seen = self.problem.areas.take(self.problem.areas.sampled)
        observed = xr.Dataset({"direct": ("sampled_area", seen.direct)}, {"sampled_area": seen.labels.to_numpy()})
        return {"observed_data": observed} | (
            {} if self.stats is None else {"sample_stats": self.stats.copy(deep=True)}
        )

    def stored(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        from bayes_sae.hierarchical._storage import pack

        metadata, arrays = pack(self.problem, self.samples)
        return {**metadata, "seed": self.seed, "exact": self.stats is None}, {**self.light_groups(), "model": arrays}

    def sigma_v_prior(self, sigma_v: Array) -> Array | None:
        prior = self.problem.priors.scales["sigma_v"]
        return np.exp(prior.log_density(sigma_v)) if prior.is_proper else None

    def closed_form(self) -> Estimates | None:
        return None if self.eblup is None else self.eblup()


def parameter_dataset(problem: Problem, samples: Samples, shape: tuple[int, int]) -> xr.Dataset:
    """The coefficients and scales in the data's units."""
    basis = problem.basis
    variables: dict[str, Any] = {
        "beta": (("chain", "draw", "term"), basis.coefficients(samples["alpha"]).reshape(*shape, -1))
    }
    for name in problem.priors.scales:
        variables[name] = (("chain", "draw"), (samples[name] * unit(name, basis)).reshape(shape))
    return xr.Dataset(variables, {"chain": np.arange(shape[0]), "draw": np.arange(shape[1]), "term": basis.terms})


def by_sampled_area(problem: Problem, values: Array, shape: tuple[int, int]) -> xr.Dataset:
    """An ArviZ group with one variable, `direct`, from sampled areas by samples."""
    labels = problem.areas.labels[problem.areas.sampled]
    return by_area(values, shape, labels, "direct").rename(area="sampled_area").to_dataset()
