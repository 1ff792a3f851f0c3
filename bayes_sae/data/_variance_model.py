"""The covariates of `variance_model=`, a regression for the logarithms of the true sampling variances."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError
from bayes_sae.data._table import column, refuse
from bayes_sae.data.formulas._basis import Basis, check_enough
from bayes_sae.data.formulas._design import Design, dense, missing
from bayes_sae.data.formulas._formula import Side, parse, quote_names


@dataclass(frozen=True)
class VarianceCovariates:
    """The terms other than the intercept. `x` is standardised, and is 0 in an area that has no estimated variance."""

    terms: list[str]
    x: Array
    spread: Array
    """Each term's standard deviation."""


def parse_variance_model(formula: Any) -> Side:
    """A formula that has no response, no groups and an intercept."""
    if not isinstance(formula, str) or not formula.strip().startswith("~"):
        raise DataError(f"variance_model must be a formula with no response, such as '~ log(n)', not {formula!r}.")
    side = parse(f"variance {formula.strip()}")[1]
    if side.groups:
        raise DataError("variance_model takes no group effects. Write C(column) to give each level its own variance.")
    if "1" not in side.terms:
        raise DataError("variance_model needs its intercept. Leave out the 0 or the -1.")
    return side


def read_variance_model(formula: Any, frame: pd.DataFrame, labels: pd.Index, estimated: Array) -> VarianceCovariates:
    """`estimated` marks the areas that have an estimated variance. Only they need the covariates."""
    side = parse_variance_model(quote_names(formula, frame.columns) if isinstance(formula, str) else formula)
    for name in side.columns:
        column(frame, name, "variance_model")
    for name, lacking in missing(frame, side).items():
        refuse(lacking & estimated, labels, f"Column {name!r} is missing", "variance_model needs it there.")
    try:
        if estimated.sum() < 2:
            raise DataError("It needs at least two areas that have a sampling variance.")
        design, matrix = Design.of(side, frame, estimated, portable=False)
        check_enough(design.terms, estimated.sum(), "sampling variances")
        Basis.of_rows(design.terms, dense(matrix))  # Refuses terms that are constant or collinear.
    except DataError as error:
        raise DataError(f"In variance_model: {error}") from None
    for name in design.ranges:
        design.warn_of_codes(name, frame.loc[estimated, name])
    columns = dense(matrix)[:, 1:]
    x = np.zeros((len(frame), columns.shape[1]))
    x[estimated] = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    return VarianceCovariates(design.terms[1:], x, columns.std(axis=0))
