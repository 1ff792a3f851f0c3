"""The model behind a fit, and a share of its samples small enough for a check to hold."""

from typing import Any

from bayes_sae._errors import DataError
from bayes_sae.hierarchical._posterior import ModelPosterior
from bayes_sae.results._fit import require_fit

_BUDGET = 4_000_000
_FEWEST = 500


def model_posterior(fit: Any, purpose: str) -> ModelPosterior:
    """Refuse a fit that does not know its model."""
    require_fit(fit, purpose)
    if not isinstance(fit._posterior, ModelPosterior):
        raise DataError(
            f"{purpose} needs the model behind the fit, which a pooled, benchmarked, aggregated or custom one does not "
            "have, nor one period or a change. Check the fit that it came from or, for a model of your own, use ArviZ "
            "on its trace."
        )
    return fit._posterior


def thinning(posterior: ModelPosterior) -> slice:
    """Every sample of a small table, and evenly spaced ones of a large table."""
    wanted = max(_FEWEST, _BUDGET // len(posterior.problem.areas))
    return slice(None, None, max(1, posterior.size // wanted))
