"""The posterior of one of the package's models: draws of the parameters, from which the areas are drawn on demand."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayes_sae._arrays import Array, blocks
from bayes_sae._limits import check_memory
from bayes_sae.data._labels import as_flat
from bayes_sae.hierarchical import _hierarchy
from bayes_sae.hierarchical._observations import Observations
from bayes_sae.hierarchical._part import Samples
from bayes_sae.hierarchical._problem import FittedProblem
from bayes_sae.hierarchical.saving._parts import pack
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._posterior import Draws, Posterior, by_area

_WORTH_KEEPING = 20_000_000


class ModelPosterior(Posterior):
    """Area draws come from one random stream a block, so they are the same each time and need not all be held."""

    eblup: Callable[[], Estimates] | None = None
    is_on_a_grid = False
    """Whether its tables come from quadrature, and not from its draws."""
    observations: Callable[[], Observations] | None = None
    """The model's way to its records. Like `eblup`, it is not saved."""

    def __init__(
        self,
        problem: FittedProblem,
        shape: tuple[int, int],
        seed: int,
        samples: Samples | None,
        stats: xr.Dataset | None = None,
    ) -> None:
        self.problem, self.shape, self.seed, self._samples, self.stats = problem, shape, seed, samples, stats
        self.n_areas, self.size = problem.predicted, shape[0] * shape[1]

    @property
    def samples(self) -> Samples:
        assert self._samples is not None
        return self._samples

    def effect_blocks(self) -> Iterator[tuple[slice, Array, np.random.Generator]]:
        """Runs of all the problem's areas, each with its effects and the stream that drew them."""
        problem = self.problem
        for start, stop in ((0, self.n_areas), (self.n_areas, len(problem.areas))):
            for run in blocks(stop - start, self.size, 125_000):
                rows = slice(start + run.start, start + run.stop)
                rng = np.random.Generator(np.random.SFC64([self.seed, 1, rows.start]))
                yield rows, problem.likelihood.draw_effects(rows, problem.effects, self.samples, rng), rng

    def _with_shared(self) -> Samples:
        return self.problem.target.with_shared(self.samples, np.random.default_rng([self.seed, 2]))

    def area_blocks(self) -> Iterator[tuple[slice, Array]]:
        if "values" in vars(self):
            yield from Draws(self.shape, self.values).area_blocks()
            return
        samples, spread = self._with_shared(), self.problem.effects.spread(self.samples.scales)
        for rows, effect, rng in self.effect_blocks():
            if rows.start >= self.n_areas:
                return
            yield rows, self.problem.target.draw(rows, effect, spread, samples, rng)

    def keep_if_small(self) -> Array | None:
        """All the area draws, unless they are so many that drawing them again is better than holding them."""
        return self.values if 0 < self.n_areas * self.size <= _WORTH_KEEPING else None

    def summarise(self, prob: float) -> Array:
        table = super().summarise(prob)
        if 2 < self.problem.effects.area.tails.finite_moments < np.inf:
            self._work_out_errors(table[1])
        return table

    def _work_out_errors(self, se: Array) -> None:
        """An unsampled area's heavy-tailed draws are too wild to measure their spread, so it is worked out."""
        problem, samples = self.problem, self.samples
        unsampled = np.flatnonzero(problem.effects.without_sample(problem.areas.sampled)[: self.n_areas])
        for run in blocks(len(unsampled), self.size):
            rows = unsampled[run]
            moments = problem.effects.without_data(rows, samples)
            found = problem.target.standard_errors(rows, *moments, problem.effects.spread(samples.scales), samples)
            se[rows] = se[rows] if found is None else found

    def parameter_draws(self) -> xr.Dataset:
        return parameter_dataset(self.problem, self.samples, self.shape)

    def latent_draws(self) -> xr.Dataset:
        """The other free variables of `to_pymc()`, with which PyMC can use these draws as if it had made them."""
        problem = self.problem
        check_memory(4 * len(problem.areas) * self.size, "The areas' effects", "Fit with fewer draws.")
        effect = np.concatenate([effect for _, effect, _ in self.effect_blocks()])
        return _hierarchy.free_variables(problem, self._with_shared(), effect, self.values, self.shape)

    def groups(self) -> dict[str, xr.Dataset]:
        problem = self.problem
        sampled = np.flatnonzero(problem.areas.sampled)
        check_memory(len(sampled) * self.size, "The areas' log likelihoods", "Fit with fewer draws.")
        logs = np.empty((len(sampled), self.size))
        for run in blocks(*logs.shape):
            logs[run] = problem.log_likelihood(sampled[run], self.samples)
        densities = {"log_likelihood": by_sampled_area(problem, logs, self.shape), "log_prior": self._log_prior()}
        return self._light_groups() | densities

    def _log_prior(self) -> xr.Dataset:
        priors, samples = self.problem.priors, self.samples
        logs = {"beta": priors.log_density(self.problem.basis, samples.alpha)}
        logs |= {name: s.prior.log_density(samples.scales[name] * s.unit) for name, s in priors.scales.items()}
        return _by_draw(logs, self.shape)

    def _light_groups(self) -> dict[str, xr.Dataset]:
        """The groups that cost nothing to make."""
        seen = self.problem.areas.take(self.problem.areas.sampled)
        labels = as_flat(seen.labels).to_numpy()
        observed = xr.Dataset({"direct": ("sampled_area", seen.direct)}, {"sampled_area": labels})
        return {"observed_data": observed} | (
            {} if self.stats is None else {"sample_stats": self.stats.copy(deep=True)}
        )

    def stored(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        metadata, arrays = pack(self.problem, self.samples)
        return {**metadata, "seed": self.seed, "exact": self.is_on_a_grid}, {**self._light_groups(), "model": arrays}

    def sigma_v_prior(self, sigma_v: Array) -> Array | None:
        prior = self.problem.priors.scales["sigma_v"].prior
        return np.exp(prior.log_density(sigma_v)) if prior.is_proper else None

    def closed_form(self) -> Estimates | None:
        return None if self.eblup is None else self.eblup()


def parameter_dataset(problem: FittedProblem, samples: Samples, shape: tuple[int, int]) -> xr.Dataset:
    """The coefficients and scales in the data's units."""
    beta = problem.basis.coefficients(samples.alpha).reshape(*shape, -1)
    coefficients = xr.Dataset({"beta": (("chain", "draw", "term"), beta)}, {"term": problem.basis.terms})
    scales = {name: samples.scales[name] * scale.unit for name, scale in problem.priors.scales.items()}
    return coefficients.merge(_by_draw(scales, shape))


def _by_draw(values: dict[str, Array], shape: tuple[int, int]) -> xr.Dataset:
    variables = {name: (("chain", "draw"), draws.reshape(shape)) for name, draws in values.items()}
    return xr.Dataset(variables, {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])})


def by_sampled_area(problem: FittedProblem, values: Array, shape: tuple[int, int]) -> xr.Dataset:
    """An ArviZ group with one variable, `direct`, from sampled areas by samples."""
    labels = problem.areas.labels[problem.areas.sampled]
    return by_area(values, shape, labels, "direct").rename(area="sampled_area").to_dataset()
