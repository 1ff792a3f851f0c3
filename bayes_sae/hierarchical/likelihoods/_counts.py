"""The likelihood of counts in cells, for any `Family`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayes_sae._arrays import Array, group_sums
from bayes_sae.hierarchical._evidence import Evidence
from bayes_sae.hierarchical._part import Samples, Scales
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.likelihoods._area_counts import AreaCounts
from bayes_sae.hierarchical.likelihoods._family import REACH, Family
from bayes_sae.hierarchical.likelihoods._likelihood import Likelihood

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph


@dataclass(frozen=True, kw_only=True)
class Counts(Likelihood):
    """A cell is all the records that share their covariates and their effects."""

    family: Family
    events: Array
    size: Array
    x: Array
    level: Array
    """Each cell's place among the `levels` of the innermost effect."""
    levels: int
    row: Array
    """Each cell's place among the `rows` of the summary."""
    rows: int
    records: Array | None = None
    """Each cell's size before it was weighted, if it was."""

    stride = 2.0

    def equations(self) -> list[str]:
        return self.family.equations()

    def first_guess(self) -> Array:
        overall = self.family.link(self.family.smoothed(self.events.sum(), self.size.sum()))
        return np.linalg.lstsq(self.x, np.full(len(self.x), overall))[0]

    def linearised(self, alpha: Array, effect: Array) -> Evidence:
        eta = np.clip(self.x @ alpha + effect[self.level], -REACH, REACH)
        information = self.size * self.family.variance(eta)
        residual = effect[self.level] + (self.events - self.size * self.family.rate(eta)) / information
        return Evidence(self.x, residual, information, np.zeros((len(alpha) + 1,) * 2)).pooled(self.level, self.levels)

    def firmness(self) -> tuple[Array, Array]:
        room = self.family.room_above(self.events, self.size)
        return self._by_level(self.events), self._by_level(room)

    def _by_level(self, values: Array) -> Array:
        return np.bincount(self.level, values, self.levels)

    def add_to(self, graph: "Graph") -> None:
        effect = graph.sample_effects()
        if np.bincount(self.level).max() == 1:  # With one cell a level, nothing needs indexing.
            events, size, x = self._by_level(self.events), self._by_level(self.size), graph.pilot.seen[-1].x
        else:
            events, size, x, effect = self.events, self.size, self.x, effect[pm.Data("level", self.level)]
        change = graph.times(x) + effect
        pm.Potential("counts", self.family.graph_log_kernel(events, size, x @ graph.pilot.alpha, change))

    def to_pymc(self, alpha: Tensor, effect: Tensor, scales: Scales) -> None:
        self.family.observe(self.events, self.size, pt.dot(self.x, alpha) + effect[self.level])

    def totals(self) -> tuple[Array, Array]:
        """Each row's events and size."""
        return np.bincount(self.row, self.events, self.rows), np.bincount(self.row, self.size, self.rows)

    def by_area(self, samples: Samples, effects: Effects) -> AreaCounts:
        """Each row's total, with a rate whose link is the tangent to the true one at the posterior mean."""
        family, (events, size), everywhere = self.family, self.totals(), slice(None)
        size = np.where(size > 0, size, 1)
        typical = samples.mean()
        alpha, effect = typical.alpha[0], effects.fitted(everywhere, typical)[:, 0]
        eta = np.clip(self.x @ alpha + effect[self.row], -REACH, REACH)
        information = self.size * family.variance(eta)
        x = group_sums(self.row, self.x, self.rows, information / np.bincount(self.row, information)[self.row])
        level, slope = np.zeros(self.rows), np.ones(self.rows)

        # The part of the effects' spread that does not move a row's total as a whole is averaged over within it.
        spread = np.ravel(effects.spread(typical.scales) - effects.noise(everywhere, typical)) * np.ones(self.rows)
        cells = np.bincount(self.row, minlength=self.rows)
        bent = (cells > 1) | ((cells == 1) & (spread > 1e-12))
        rates = [family.mean_rate(eta + step, spread[self.row].clip(0)) for step in (-0.01, 0.01)]
        low, high = (family.link((np.bincount(self.row, self.size * r, self.rows) / size)[bent]) for r in rates)
        slope[bent] = np.clip((high - low) / 0.02, 1e-6, 1)
        level[bent] = (low + high) / 2 - slope[bent] * (x @ alpha + effect)[bent]
        records = None
        if self.records is not None:
            counted, weighted = (np.bincount(self.row, n * rates[0], self.rows) for n in (self.records, self.size))
            records = size * np.maximum(counted / np.where(weighted > 0, weighted, 1), 1)
        return AreaCounts(family=family, y=events / size, size=size, x=x, level=level, slope=slope, records=records)
