"""The input of the nested-error model: records with a numeric response, and their population."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, check_choice, listing, warn
from bayes_sae.data._labels import Key, encode_areas, key_name, read_key
from bayes_sae.data._table import as_frame
from bayes_sae.data.formulas._design import changes_scale, missing, read_formula
from bayes_sae.data.surveys._clusters import ClusterColumn, lacking_cluster
from bayes_sae.data.surveys._population import check_means_suffice
from bayes_sae.data.surveys._records import read_response, read_weights, scale_weights, usable_records
from bayes_sae.data.surveys._sample import Sample
from bayes_sae.data.surveys._selection import Selection, check_selection
from bayes_sae.data.surveys._survey import Survey, read_survey


@dataclass(frozen=True)
class NumericRecords:
    """The survey, and the power to which each usable record's likelihood is raised: None if there is none."""

    survey: Survey
    scaled_weights: Array | None
    weight_scaling: str
    response: str
    cluster: Key | None
    frame: pd.DataFrame
    keep: Array
    remedy: str | None = None
    """The argument `selection`."""

    @cached_property
    def selection(self) -> Selection | None:
        return None if self.survey.sample.weights is None else Selection(self.survey, self.remedy)

    @property
    def rows(self) -> pd.DataFrame:
        """The usable rows of the caller's table."""
        return self.frame[self.keep]


def read_numeric_records(
    formula: str,
    data: Any,
    *,
    area: Key,
    population: Any = None,
    size: str | None = None,
    weights: str | None = None,
    weight_scaling: str = "area",
    population_se: Any = None,
    population_weights: str | None = None,
    cluster: Key | None = None,
    selection: str | None = None,
) -> NumericRecords:
    """Read and check the tables of a `NestedError`, whose arguments these are."""
    check_choice("weight_scaling", weight_scaling, ["area", "overall"])
    check_selection(selection, weights, cluster)
    if selection is not None and weight_scaling != "area":
        raise DataError("selection= compares the weights within each area. Leave out weight_scaling='overall'.")
    frame = as_frame(data)
    codes, labels = encode_areas(read_key(frame, area), sort=True)
    response, covariates = read_formula(formula, frame, area)
    # The columns behind a computed response have been searched for codes already.
    y = read_response(response, ask=False)[0] if response.name in frame else response.to_numpy()
    weight = None if weights is None else read_weights(frame, weights)
    lacking = {response.name: np.isnan(y), key_name(area): codes < 0, **missing(frame, covariates)}
    clusters = ClusterColumn.read(frame, cluster)
    keep = usable_records(lacking | lacking_cluster(clusters), weight)
    second_survey = {"population_weights": population_weights, "population_se": population_se}
    survey = read_survey(
        frame, covariates, area, (codes, labels), y, weight, keep, population, size, cluster=clusters, **second_survey
    )
    if population is not None and survey.population.is_means:
        check_means_suffice(survey.sample.design, survey.varying)
    if changes_scale(formula, frame):
        survey = replace(survey, rescaled=response.name)
        warn(
            f"The results are means of {response.name}, which have no total and no cv, and do not transform back to "
            "means on the original scale. For those, put the column itself in the formula, and give transform='log'."
        )
    scaled = None if selection == "common" else _scaled_weights(survey.sample, weight_scaling)
    return NumericRecords(survey, scaled, weight_scaling, response.name, cluster, frame, keep, selection)


def _scaled_weights(sample: Sample, scaling: str) -> Array | None:
    if sample.weights is None:
        return None
    scaled = scale_weights(sample.weights, sample.codes if scaling == "area" else np.zeros_like(sample.codes))
    if (overstated := np.bincount(sample.codes, scaled) > 1.5 * sample.effective_count).any():
        warn(
            f"With weight_scaling='overall', areas {listing(sample.labels[overstated])} count for far more records "
            "than they have, so their intervals are too short. Use weight_scaling='area' to estimate areas."
        )
    return scaled
