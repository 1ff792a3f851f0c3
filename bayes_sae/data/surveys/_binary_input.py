"""The input of the logit-normal model: yes/no records or counts out of trials, and their population."""

from dataclasses import dataclass
from functools import partial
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
from bayes_sae.data.surveys._counts import read_binary, read_successes
from bayes_sae.data.surveys._records import read_weights, usable_records
from bayes_sae.data.surveys._survey import Survey, read_survey


@dataclass(frozen=True)
class BinaryRows:
    """The survey, whose response is each usable row's successes, and those rows' trials: 1 for a record."""

    survey: Survey
    trials: Array
    are_records: bool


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
) -> BinaryRows:
    """Read and check the tables of a `LogitNormal`, whose arguments these are."""
    frame = as_frame(data)
    codes, labels = encode_areas(read_key(frame, area), sort=trials is None)
    response, covariates = read_formula(formula, frame, area)
    weight = None if weights is None else read_weights(frame, weights)
    clusters = ClusterColumn.read(frame, cluster)
    lacking = {key_name(area): codes < 0, **missing(frame, covariates), **lacking_cluster(clusters)}
    if trials is None:
        y, n = read_binary(response, event), None
        keep = usable_records({response.name: np.isnan(y), **lacking}, weight)
    else:
        if event is not None:
            raise DataError("event= is for records. With trials=, the response already counts the events.")
        for name, mask in lacking.items():
            refuse(mask, frame.index, f"Column {name!r} is missing", "Fill it in or drop the row.", "rows")
        n = read_weights(frame, trials, "trials")
        y = read_successes(response, n, trials, labels[codes])
        keep = ~np.isnan(y)
        if weight is not None:
            keep &= usable_records({key_name(area): codes < 0}, np.where(keep, weight, 1))
    sizes = np.ones(keep.sum()) if n is None else n[keep]
    options: dict[str, Any] = {"trials": n, "cluster": clusters, "guide": partial(by_logit, sizes)}
    survey = read_survey(frame, covariates, area, (codes, labels), y, weight, keep, population, size, **options)
    are_areas = population is None or (survey.population.is_means and not survey.varying)
    if trials is not None and cluster is None and are_areas:
        _check_one_row_each(read_key(frame, area), bool(survey.varying))
    if survey.varying and population is not None and survey.population.is_means:
        warn(
            "population has one row an area, but the covariates vary within areas, and the mean of a function is "
            "not the function of the mean: here, of the probability. Give cells with their counts, or units."
        )
    rows = BinaryRows(survey, sizes, are_records=n is None)
    _check_replication(survey, rows.trials, weights)
    return rows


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
