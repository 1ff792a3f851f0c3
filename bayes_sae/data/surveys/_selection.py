"""The argument `selection=`: what is done about weights that are informative, and the warning where nothing is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, EstimateWarning, check_choice, warn
from bayes_sae.data.census._guides import rough_rates
from bayes_sae.data.surveys._survey import Survey
from bayes_sae.data.surveys._weighting import WeightedRows, Weighting, weighting

_SURE = 0.001
_TOO_SHORT = 1.3
"""A 95% interval whose variance is too small by this factor covers 91%."""
_TOO_FAR = 0.1
"""Of `Weighting.of_clusters`. A cluster's effect has no weight of its own, so much of that shift stays as a bias."""


def check_selection(selection: str | None, weights: str | None, cluster: Any) -> None:
    """Refuse what no model can do."""
    check_choice("selection", selection, [None, "robust", "common"])
    if selection is not None and weights is None:
        raise DataError(f"selection={selection!r} learns from the sampling weights. Give weights=, or leave it out.")
    if selection == "robust" and cluster is not None:
        raise DataError(
            "selection='robust' takes an area's records to be independent, so it cannot go with cluster=. Put what "
            "drove the selection in the formula or, in a NestedError, use selection='common'."
        )


@dataclass(frozen=True)
class Selection:
    """A weighted survey, and the `remedy` that was asked for. `trials` are those of a binary response."""

    survey: Survey
    remedy: str | None
    trials: Array | None = None

    @property
    def _rows(self) -> WeightedRows:
        sample, clusters = self.survey.sample, self.survey.clusters
        assert sample.weights is not None
        count = np.ones(len(sample.y)) if self.trials is None else self.trials
        cluster = None if clusters is None else clusters.of_row
        return WeightedRows(sample.codes, cluster, sample.matrix, sample.y, sample.weights, count)

    @cached_property
    def found(self) -> Weighting:
        if self.trials is None:
            return weighting(self._rows)
        # A straight line would leave the logit's own bend in the residuals, where weights that follow x would find it.
        return weighting(self._rows.of_outcomes(rough_rates(self.trials, self.survey.sample)))

    @property
    def kept(self) -> Array:
        """The share of each sampled area's effective records that counts. `"robust"` leaves at least one record."""
        if self.remedy != "robust":
            return np.ones(len(self.survey.place))
        rows = self._rows
        effective = rows.total(rows.weight) ** 2 / rows.total(rows.weight**2)
        return np.minimum(np.maximum(rows.total(1.0) / self.found.design_effect, 1) / effective, 1)

    @property
    def options(self) -> list[str]:
        return [] if self.remedy is None else ["selection="]

    def equations(self) -> list[str]:
        if self.remedy == "robust":
            return [f"robust to selection: each area has a design effect of at least {self.found.design_effect:.3g}"]
        if self.remedy == "common":
            law = f"Normal({self.found.shift:.4g}, {self.found.shift_se:.4g})"
            return [f"common selection: the sample is fitted without weights, and each theta_i is shifted by one {law}"]
        return []

    def facts(self) -> dict[str, float]:
        """What `checks.selection` shows."""
        return {name: getattr(self.found, name) for name in ("shift", "shift_se", "variance_ratio", "p_value")}

    @property
    def spoils_default(self) -> bool:
        """Whether the weights are surely informative, and enough so to matter."""
        found = self.found
        return found.p_value < _SURE and (found.variance_ratio > _TOO_SHORT or found.of_clusters > _TOO_FAR)

    def announce(self) -> list[str]:
        """Warn if the weights spoil the intervals of a fit that has no remedy, and return what was said."""
        if self.remedy is not None or not self.spoils_default:
            return []
        advice = "Put what drove the selection in the formula"
        if self.survey.clusters is None:
            advice += ", or give selection='robust'"
        elif self.trials is None:
            advice += " or, without a transform, give selection='common'"
        harm = f"the areas' weighted means have about {self.found.variance_ratio:.1f} times the variance that it allows"
        if self.found.of_clusters > _TOO_FAR:
            harm = "the clusters were selected by their effects, which weights correct only in part"
        message = f"The weights are informative, and this fit's intervals will cover too little: {harm}. {advice}."
        warn(message, EstimateWarning)
        return [message]
