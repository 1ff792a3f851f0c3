"""A model's effects, from its constructor's arguments and its checked tables."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, check_choice, check_number, warn
from bayes_sae.data._areas import Areas
from bayes_sae.data._labels import spelling
from bayes_sae.data._neighbors import read_neighbors
from bayes_sae.data._time import Panel
from bayes_sae.data.formulas._design import Design
from bayes_sae.data.surveys._survey import Survey
from bayes_sae.hierarchical.effects._area import AreaEffect
from bayes_sae.hierarchical.effects._cluster import ClusterEffect
from bayes_sae.hierarchical.effects._effects import Effects
from bayes_sae.hierarchical.effects._errors import CorrelatedErrors, IndependentErrors
from bayes_sae.hierarchical.effects._field import Field
from bayes_sae.hierarchical.effects._group import GroupEffect
from bayes_sae.hierarchical.effects._series import Series
from bayes_sae.hierarchical.effects._spatial import SpatialEffect
from bayes_sae.hierarchical.effects._tails import NormalTails, StudentTails
from bayes_sae.hierarchical.effects._time import TimeEffect
from bayes_sae.hierarchical.effects._time_laws import LAWS

_DEFAULT_NU = 3


@dataclass(frozen=True)
class EffectOptions:
    """The arguments that every model takes, and one of `FayHerriot`'s."""

    neighbors: Any
    effects: str
    nu: float
    time_effects: str
    error_correlation: Any = None

    def of_areas(self, areas: Areas, design: Design) -> Effects:
        """For a table of direct estimates."""
        return self._of_rows(areas.labels, areas.time, areas.sampled, design)

    def of_survey(self, survey: Survey, weights: Array | None) -> Effects:
        """For a sample whose rows have these weights in their areas' direct estimates."""
        count = len(survey.labels)
        effects = self._of_rows(
            survey.labels, survey.time, np.isin(np.arange(count), survey.place), survey.sample.design
        )
        if survey.clusters is None:
            return effects
        clusters = ClusterEffect(survey.clusters.area, count, survey.clusters.concentration(weights, count))
        return replace(effects, inner=(*effects.inner, clusters))

    def _of_rows(self, labels: pd.Index, time: str | None, sampled: Array, design: Design) -> Effects:
        check_choice("time_effects", self.time_effects, LAWS)
        if time is not None:
            panel = Panel.of(labels)
            return Effects(self._area_effect(panel.places), (self._time_effect(panel, time, sampled),), _groups(design))
        if self.time_effects != "ar1" or self.error_correlation is not None:
            option = "time_effects=" if self.error_correlation is None else "error_correlation="
            raise DataError(f"{option} is about periods, so it needs time= to name their column.")
        return Effects(self._area_effect(labels), groups=_groups(design))

    def _time_effect(self, panel: Panel, time: str, sampled: Array) -> TimeEffect:
        law, periods = LAWS[self.time_effects], len(np.unique(panel.when[sampled]))
        if np.bincount(panel.place[sampled]).max() == 1:
            raise DataError(
                f"No area is sampled in more than one period of {time!r}, so the variances between areas and between "
                "periods cannot be told apart. Fit one period, without time=."
            )
        if periods < law.least_periods:
            raise DataError(
                f"{time!r} has only {periods} sampled periods, too few to tell apart the lasting effect, the passing "
                "one and its correlation. Use time_effects='random-walk', which needs two."
            )
        errors = IndependentErrors()
        if self.error_correlation is not None:
            errors = CorrelatedErrors.read(
                self.error_correlation, Series.of(np.flatnonzero(sampled), panel.place, panel.when)
            )
        return law(panel.place, len(panel.places), panel.when, panel.step, sampled, errors)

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
