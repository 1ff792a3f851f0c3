"""The interface of an effect whose levels lie inside the areas."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._evidence import Evidence, Normal
from bayes_sae.hierarchical._part import Part, Rows, Samples, Scales, Variables
from bayes_sae.hierarchical._pymc import Tensor
from bayes_sae.hierarchical.effects._errors import CorrelatedErrors

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph, Noisy


@dataclass(frozen=True)
class InnerEffect(Part):
    """A normal effect, each of whose levels belongs to one level of the effect outside it.

    The data reach the area effect by passing out through the inner effects, innermost first.
    """

    parent: Array
    """Each level's position among the levels of the effect outside it."""
    parents: int
    """How many levels that one has."""

    symbol: ClassVar[str]
    """Its name in the printed linear predictor."""
    moves_target: ClassVar[bool]
    """Whether its levels are the rows of the summary. If not, they lie within those, and are averaged over."""

    @property
    def correlated_errors(self) -> CorrelatedErrors | None:
        """The correlation between its levels' sampling errors, if it allows for one."""
        return None

    def by_area(self) -> Self:
        """What a fit keeps of it: nothing finer than the rows of the summary."""
        return self

    # What the checks and the targets ask, about rows of the summary. Each answer broadcasts to rows by samples.

    def fitted(self, rows: Rows, samples: Samples) -> Any:
        """What it adds to the rows' linear predictors."""
        return 0.0

    def variance(self, rows: Rows, samples: Samples) -> Any:
        """The prior variance of that."""
        return 0.0

    def given_others(self, rows: Rows, samples: Samples) -> tuple[Any, Any]:
        """Its mean and variance, given only what was sampled of the other rows."""
        return 0.0, 0.0

    def fresh_latents(self, samples: Samples, rng: np.random.Generator) -> dict[str, Array]:
        """What `fitted` reads, drawn from its prior."""
        return {}

    def spread(self, scales: Scales) -> Any:
        """Its variance among the units of one row, over which the row's target averages."""
        return 0.0

    def noise(self, rows: Rows, samples: Samples) -> Any:
        """How much of that variance is left in the rows' direct estimates."""
        return 0.0

    # What the engines ask, about its own levels.

    def absorb(self, data: Evidence, scales: Scales) -> Evidence:
        """Integrate it out, and return what is left for the effect outside it."""
        raise NotImplementedError

    def conditional(self, data: Evidence, residuals: Array, scales: Scales, normal: Normal) -> Array:
        """Draws from its posterior, one for each column of residuals, from which all outer effects have been taken."""
        raise NotImplementedError

    def latents(self, values: Array) -> dict[str, Array]:
        """What a fit keeps of those values."""
        return {}

    def integrate(self, graph: "Graph", data: "Noisy") -> "Noisy":
        """`absorb` for the sampler: add the density of the contrasts within each parent, and return their means."""
        raise NotImplementedError

    def sample(self, graph: "Graph", data: Evidence, outer: Tensor) -> Tensor:
        """Declare its values and their prior. `outer` is the total of the effects outside it, at its own levels."""
        raise NotImplementedError

    def to_pymc(self, scales: Scales) -> Tensor:
        """Declare its values in plain PyMC."""
        raise NotImplementedError

    def pymc_values(self, samples: Samples) -> Variables:
        """The free variables of `to_pymc`, where a fit keeps them."""
        return {}
