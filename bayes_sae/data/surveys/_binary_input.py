"""The input of the logit-normal model: yes/no records, counts or proportions, and their population."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, warn
from bayes_sae.data._labels import Key, encode_areas, key_name, read_key, unique_areas
from bayes_sae.data._table import as_frame, refuse
from bayes_sae.data.census._guides import by_logit
from bayes_sae.data.formulas._design import missing, read_formula
from bayes_sae.data.surveys._clusters import ClusterColumn, lacking_cluster
from bayes_sae.data.surveys._counts import read_binary, read_proportions, read_successes
from bayes_sae.data.surveys._records import read_weights, usable_records
from bayes_sae.data.surveys._selection import Selection, check_selection
from bayes_sae.data.surveys._survey import Survey, read_survey


@dataclass(frozen=True)
class BinaryRows:
    """The survey, whose response is each usable row's successes, and those rows' trials: 1 for a record."""

    survey: Survey
    trials: Array
    are_records: bool
    remedy: str | None = None
    """The argument `selection`."""

    @cached_property
    def selection(self) -> Selection | None:
        return None if self.survey.sample.weights is None else Selection(self.survey, self.remedy, self.trials)


def read_binary_rows(
    formula: str,
    data: Any,
    *,
    area: Key,
    trials: str | None = None,
    weights: str | None = None,
    population: Any = None,
    size: str | None = None,
    event: Any = None,
    cluster: Key | None = None,
    n_eff: str | None = None,
    selection: str | None = None,
) -> BinaryRows:
    """Read and check the tables of a `LogitNormal`, whose arguments these are."""
    _check_options(trials, n_eff, weights, event)
    check_selection(selection, weights, cluster)
    if selection == "common":
        raise DataError("selection='common' shifts the mean of a NestedError. For proportions, use selection='robust'.")
    frame, counted = as_frame(data), trials if n_eff is None else n_eff
    codes, labels = encode_areas(read_key(frame, area), sort=counted is None)
    response, covariates = read_formula(formula, frame, area)
    weight = None if weights is None else read_weights(frame, weights)
    clusters = ClusterColumn.read(frame, cluster)
    lacking = {key_name(area): codes < 0, **missing(frame, covariates), **lacking_cluster(clusters)}
    if counted is None:
        y, n = read_binary(response, event), None
        keep = usable_records({response.name: np.isnan(y), **lacking}, weight)
    else:
        for name, mask in lacking.items():
            refuse(mask, frame.index, f"Column {name!r} is missing", "Fill it in or drop the row.", "rows")
        role, read = ("trials", read_successes) if n_eff is None else ("n_eff", read_proportions)
        n = read_weights(frame, counted, role)
        y = read(response, n, counted, labels[codes])
        keep = ~np.isnan(y)
        if weight is not None:
            keep &= usable_records({key_name(area): codes < 0}, np.where(keep, weight, 1))
    sizes = np.ones(keep.sum()) if n is None else n[keep]
    options: dict[str, Any] = {"trials": n, "cluster": clusters, "guide": partial(by_logit, sizes)}
    survey = read_survey(frame, covariates, area, (codes, labels), y, weight, keep, population, size, **options)
    are_areas = population is None or (survey.population.is_means and not survey.varying)
    if counted is not None and cluster is None and are_areas:
        _check_one_row_each(read_key(frame, area), bool(survey.varying))
    if survey.varying and population is not None and survey.population.is_means:
        warn(
            "population has one row an area, but the covariates vary within areas, and the mean of a function is "
            "not the function of the mean: here, of the probability. Give cells with their counts, or units."
        )
    rows = BinaryRows(survey, sizes, are_records=n is None, remedy=selection)
    _check_replication(survey, rows.trials, weights)
    return rows


def _check_options(trials: str | None, n_eff: str | None, weights: str | None, event: Any) -> None:
    if trials is not None and n_eff is not None:
        raise DataError("Give only one of trials=, for a response that is a count, and n_eff=, for a proportion.")
    if n_eff is not None and weights is not None:
        raise DataError("n_eff= already allows for the weights, so leave out weights=.")
    if event is not None and (trials is not None or n_eff is not None):
        given = "trials=" if n_eff is None else "n_eff="
        raise DataError(f"event= is for records. With {given}, the response already counts the events.")


def _check_one_row_each(areas: pd.Series | pd.DataFrame, could_be_cells: bool) -> None:
    try:
        unique_areas(areas)
    except DataError as error:
        hint = " If the rows are cells, give population= with each cell's size." if could_be_cells else ""
        raise DataError(f"{error}{hint}") from None


def _check_replication(survey: Survey, trials: Array, weights: str | None) -> None:
    if survey.sample.count.max() > 1:
        return
    if (trials == 1).all():
        raise DataError(
            "Every area has one record, so the variation between areas cannot be told from chance. If the area column "
            "identifies records, name another."
        )
    if weights is not None:
        warn(
            f"The weights in {weights!r} change nothing, as each area has one row. To allow for the design, give the "
            "records, or effective counts of successes and trials."
        )
