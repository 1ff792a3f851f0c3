"""Choosing covariates, by the closed form's maximum likelihood."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, EstimateWarning
from bayes_sae.classical._eblup_common import likelihood_criteria
from bayes_sae.data._table import as_frame
from bayes_sae.data.formulas._design import Design, complete, dense, read_formula
from bayes_sae.results._estimates import Estimates


def compare_formulas(
    model: type, formulas: Sequence[str] | Mapping[str, str], data: Any, **options: Any
) -> pd.DataFrame:
    """Formulas for one response, best first by AIC. Each is fitted as `model(formula, data, **options).eblup("ml")`.

    `likelihood_ratio`, `df` and `p_value` test a formula against the largest, and so test the terms that it leaves
    out. They and Mallows's `cp` are missing where the largest does not contain the formula, or has other groups.
    `cp` and the R² are those of ordinary least squares, for the models with a normal response.

    >>> import bayes_sae as sae
    >>> formulas = ["direct ~ 1", "direct ~ C(major_area)", "direct ~ C(major_area) + n"]
    >>> compare_formulas(sae.FayHerriot, formulas, sae.datasets.load("milk"), area="area", se="se").index[-1]
    'direct ~ 1'

    Jiang, Lahiri, Wan and Wu (2001), table 2; Longford (1996), section 5.
    """
    if not isinstance(model, type) or not hasattr(model, "eblup"):
        raise DataError("checks.compare_formulas takes a model class, such as sae.FayHerriot, and builds each model.")
    named, frame = _by_name(formulas), as_frame(data)
    models = {name: model(formula, frame, **options) for name, formula in named.items()}
    matrices = _design_matrices(named, frame, options.get("area"))
    with warnings.catch_warnings():  # A variance of 0 shows in the table, and no area is estimated here.
        warnings.filterwarnings("ignore", "The variance between areas is 0", EstimateWarning)
        results = {name: built.eblup("ml", mse="naive") for name, built in models.items()}
    table = pd.DataFrame.from_dict(
        {name: _row(result, len(matrices[name])) for name, result in results.items()}, orient="index"
    )
    table = table.sort_values("aic", kind="stable").rename_axis("formula")

    largest = table["n_parameters"].idxmax()
    contained = pd.Series({name: _spans(matrices[largest], matrices[name]) for name in table.index})
    groups = {name: set(result.info.get("group_effects", ())) for name, result in results.items()}
    contained &= pd.Series({name: groups[name] == groups[largest] for name in table.index})  # Or it is not chi-square.
    if "r_squared" in table:
        count = results[largest].info["n_observations"]
        terms = pd.Series({name: len(result.info["coefficient_covariance"]) for name, result in results.items()})
        unexplained = (1 - table["r_squared"]) / (1 - table.loc[largest, "r_squared"])
        table["cp"] = (unexplained * (count - terms[largest]) - count + 2 * terms).where(contained)
    df = table.loc[largest, "n_parameters"] - table["n_parameters"]
    ratio = 2 * (table.loc[largest, "log_likelihood"] - table["log_likelihood"]).clip(lower=0)
    test = pd.DataFrame({"likelihood_ratio": ratio, "df": df, "p_value": chdtrc(df, ratio)})
    return table.join(test[contained & (df > 0)])


def _by_name(formulas: Any) -> dict[str, str]:
    if isinstance(formulas, list | tuple) and all(isinstance(formula, str) for formula in formulas):
        formulas = {formula: formula for formula in formulas}
    if not isinstance(formulas, Mapping) or len(formulas) < 2:
        raise DataError("checks.compare_formulas takes a list, or a dict by name, of at least two different formulas.")
    return dict(formulas)


def _design_matrices(formulas: dict[str, str], frame: pd.DataFrame, area: Any) -> dict[str, Array]:
    """Each formula's columns. Likelihoods can be compared only if they are of the same responses in the same rows."""
    parsed = {name: read_formula(formula, frame, area) for name, formula in formulas.items()}
    first = next(iter(parsed))
    response, sides = parsed[first][0], {name: side for name, (_, side) in parsed.items()}
    rows = response.notna().to_numpy() & complete(frame, sides[first])
    for name, (other, side) in parsed.items():
        if not other.equals(response):
            raise DataError(
                f"{first!r} and {name!r} have different responses, so their likelihoods cannot be compared."
            )
        if (rows != (other.notna().to_numpy() & complete(frame, side))).any():
            columns = sorted({column for side in sides.values() for column in side.columns})
            raise DataError(
                f"{first!r} and {name!r} lose different rows to missing covariates, so their likelihoods cannot be "
                f"compared. First drop the rows that lack any of them: data.dropna(subset={columns})."
            )
    designs = {name: Design.of(side, frame, rows, portable=False) for name, side in sides.items()}
    return {name: dense(matrix[:, : len(design.terms)]) for name, (design, matrix) in designs.items()}


def _row(result: Estimates, rows: int) -> dict[str, float]:
    info = result.info
    criteria = likelihood_criteria(info["log_likelihood"], info["n_parameters"], info.get("n_observations", rows))
    row = {name: criteria[name] for name in ("n_parameters", "log_likelihood", "aic", "bic")}
    row["sigma_v"] = result.parameters().loc["sigma_v", "estimate"]
    return row | {name: info[name] for name in ("r_squared", "adjusted_r_squared") if name in info}


def _spans(larger: Array, smaller: Array) -> bool:
    """Whether every column of `smaller` is a combination of those of `larger`, as when levels are merged."""
    basis = np.linalg.qr(larger).Q
    left = np.linalg.norm(smaller - basis @ (basis.T @ smaller), axis=0) / np.sqrt(len(smaller))
    return bool((left <= 1e-6 * smaller.std(axis=0) + 1e-11 * np.abs(smaller).max(axis=0)).all())
