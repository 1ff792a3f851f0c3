"""The two laws of an effect over time."""

from dataclasses import dataclass
from typing import Any, ClassVar

from bayes_sae.hierarchical._part import Scales
from bayes_sae.hierarchical.effects._time import TimeEffect
from bayes_sae.hierarchical.priors._distribution import Prior
from bayes_sae.hierarchical.priors._parameter import Parameter


@dataclass(frozen=True)
class Autoregression(TimeEffect):
    """`sigma_time` is the stationary standard deviation, and `rho` the correlation one step apart."""

    least_periods: ClassVar[int] = 3

    def parameters(self, scale: float) -> list[Parameter]:
        """The correlation at the shortest gap is uniform. It can be negative only if that gap is one of whole steps."""
        follows, length, _ = self._seen.gaps
        shortest = float(length[follows > 0].min())
        rho = Parameter("rho", Prior("Beta", {"alpha": shortest, "beta": 1.0}), support=(0.0, 1.0))
        if shortest == 1 and (self.when % 1 == 0).all():
            rho = Parameter("rho", Prior("Uniform", {"lower": -1.0, "upper": 1.0}), support=(-1.0, 1.0))
        return [*super().parameters(scale), rho]

    def equations(self) -> list[str]:
        return [f"u_it ~ Normal(0, sigma_time), with a correlation of rho^k at k steps apart; a step is {self.step}"]

    def carry(self, length: Any, scales: Scales) -> Any:
        return scales["rho"] ** length

    def shock(self, length: Any, carry: Any, scales: Scales) -> Any:
        return scales["sigma_time"] ** 2 * (1 - carry**2)


@dataclass(frozen=True)
class RandomWalk(TimeEffect):
    """`sigma_time` is the standard deviation of one step. The walk starts from 0, one step before the first period."""

    least_periods: ClassVar[int] = 2

    def equations(self) -> list[str]:
        return [f"u_it - u_i,t-1 ~ Normal(0, sigma_time), from 0 before the first period; a step is {self.step}"]

    def carry(self, length: Any, scales: Scales) -> Any:
        return 1.0

    def shock(self, length: Any, carry: Any, scales: Scales) -> Any:
        return scales["sigma_time"] ** 2 * length


LAWS: dict[str, type[Autoregression] | type[RandomWalk]] = {"ar1": Autoregression, "random-walk": RandomWalk}
