"""A model's effects, from its constructor's arguments and its checked tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import check_choice, check_number, warn
from bayes_sae.data._labels import spelling
from bayes_sae.data._neighbors import read_neighbors
from bayes_sae.data.formulas._design import Design
from bayes_sae.data.surveys._survey import Survey
from bayes_sae.hierarchical.effects._area import AreaEffect
from bayes_sae.hierarchical.effects._cluster import ClusterEffect
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.effects._field import Field
from bayes_sae.hierarchical.effects._group import GroupEffect
from bayes_sae.hierarchical.effects._spatial import SpatialEffect
from bayes_sae.hierarchical.effects._tails import NormalTails, StudentTails

_DEFAULT_NU = 3


@dataclass(frozen=True)
class EffectOptions:
    """The arguments that every model takes."""

    neighbors: Any
    effects: str
    nu: float

    def of_areas(self, labels: pd.Index, design: Design) -> Effects:
        """For a table of these areas."""
        return Effects(self._area_effect(labels), groups=_groups(design))

    def of_survey(self, survey: Survey, weights: Array | None) -> Effects:
        """For a sample whose rows have these weights in their areas' direct estimates."""
        effects, count = self.of_areas(survey.labels, survey.sample.design), len(survey.labels)
        if survey.clusters is None:
            return effects
        clusters = ClusterEffect(survey.clusters.area, count, survey.clusters.concentration(weights, count))
        return Effects(effects.area, (*effects.inner, clusters), effects.groups)

    def _area_effect(self, labels: pd.Index) -> AreaEffect:
        check_choice("effects", self.effects, ["normal", "student-t"])
        nu = check_number("nu", self.nu, 1)
        if self.effects == "normal" and nu != _DEFAULT_NU:
            warn(f"nu={nu:g} changes nothing, as the effects are normal. For heavy tails, add effects='student-t'.")
        tails = StudentTails(nu) if self.effects == "student-t" else NormalTails()
        if self.neighbors is None:
            return AreaEffect(len(labels), tails)
        order = np.argsort([str(label) for label in labels])
        return SpatialEffect(
            len(labels), tails, Field.scaled(len(labels), read_neighbors(self.neighbors, labels), order)
        )


def _groups(design: Design) -> tuple[GroupEffect, ...]:
    effects, first = [], len(design.terms)
    for group in design.groups:
        name = group.name.replace("/", "_")  # Neither PyMC nor NetCDF allows that sign in a name.
        effects.append(GroupEffect(name, [spelling(label) for label in group.labels], first))
        first += len(group.labels)
    return tuple(effects)
