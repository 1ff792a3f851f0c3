"""Rao and Yu's EBLUP: against metafor and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from awkward import refused
from dense import blup, same, second_order
from helpers import reference
from simulated import panel

import bayes_sae as sae
from bayes_sae.classical.mixed import _direct
from bayes_sae.classical.mixed._periods import Periods
from bayes_sae.classical.mixed._solution import Solution
from bayes_sae.data._time import Panel

TABLE = reference("metafor_panel")
CASES = {
    "ar1": {},
    "ml": {},
    "overlap": {"error_correlation": [2 / 3, 1 / 3]},
    "years": {"terms": "x + (1|year)"},
    "walk": {"time_effects": "random-walk"},
}


def model_of(table=TABLE, terms="x", **options):
    return sae.FayHerriot(f"y ~ {terms}", table, area="area", time="year", variance="variance", **options)


def stacked(table):
    """The sampled rows and then every row, with their design, lags, and which of them are the data."""
    rows = pd.concat([table.dropna(), table])
    lag = np.abs(np.subtract.outer(*[rows["year"].to_numpy()] * 2))
    return rows, np.column_stack([np.ones(len(rows)), rows["x"]]), lag, np.arange(len(rows)) < len(rows) - len(table)


@pytest.mark.parametrize("case", CASES)
def test_a_ragged_panel_agrees_with_metafor(case):
    theirs = reference("metafor_time").query("case == @case").set_index("name")["value"]
    result = model_of(**CASES[case]).eblup("ml" if case == "ml" else "reml")
    names = theirs.index[~theirs.index.str.match("row_|log_")]
    assert list(result.parameters().index) == list(names) and result.info["converged"]
    np.testing.assert_allclose(result.parameters()["estimate"], theirs[names], rtol=1e-4)
    np.testing.assert_allclose(result.summary()["estimate"], theirs.filter(like="row_"), rtol=0, atol=1e-4)
    if case == "ml":
        assert (result.info["log_likelihood"], result.info["n_parameters"]) == pytest.approx((theirs.iloc[-1], 5))


def test_a_random_walk_with_correlated_errors_has_the_second_order_mse():
    result = model_of(time_effects="random-walk", error_correlation=0.5).eblup()
    rows, x, lag, seen = stacked(TABLE)
    sd, area, year = np.sqrt(rows["variance"].to_numpy()) * seen, same(rows["area"]), rows["year"].to_numpy()
    patterns, known = [area, area * (np.minimum.outer(year, year) - 2009)], area * 0.5**lag * np.outer(sd, sd)
    variances = result.parameters()["estimate"][2:].to_numpy() ** 2
    expected = second_order(rows["y"][seen].to_numpy(), x, known, patterns, variances, seen)[:2]
    np.testing.assert_allclose(result.summary()[["estimate", "mse"]].T, expected, rtol=1e-4)


def test_estimating_rho_adds_about_what_the_expected_information_says():
    """Ours uses the observed information and the areas' own residuals, so the two agree only on the whole."""
    table = panel(1, areas=60, years=range(2010, 2018), rho=0.5, sigma_time=1.2).drop(columns="k")
    result = model_of(table).eblup()
    sigma_v, sigma_time, rho = result.parameters()["estimate"][2:]
    rows, x, lag, seen = stacked(table)
    area, known, y = same(rows["area"]), np.diag(rows["variance"] * seen), rows["y"][seen].to_numpy()
    patterns = [area, area * rho**lag, area * sigma_time**2 * lag * rho ** (lag - 1)]
    variances = np.array([sigma_v**2, sigma_time**2, 0])
    _, mse, covariance = second_order(y, x, known, patterns, variances, seen)
    first_order = blup(y, x, known + np.tensordot(variances, patterns, 1), seen)[2]
    np.testing.assert_allclose(result.details()[["mse_area", "mse_coefficients"]].sum(axis=1), first_order, rtol=1e-8)
    assert result.details()["mse_variances"].sum() == pytest.approx((mse - first_order).sum(), rel=0.15)
    se = result.parameters()["se"][2:] * [2 * sigma_v, 2 * sigma_time, 1]
    np.testing.assert_allclose(se, np.sqrt(np.diag(covariance)), rtol=0.15)


def test_the_bootstrap_draws_panels_from_the_model():
    outer, rng = model_of(error_correlation=0.7), np.random.default_rng(1)
    rows, labels = _direct._model(outer._table, outer._problem.basis), outer._problem.areas.labels
    periods, variances = Periods(rows, Panel.of(labels), outer._over_time), {"sigma_v": 0.5, "sigma_time": 0.3}
    squares = [Solution(periods.simulated(0.6, variances, rng).at(0.6), variances).squares for _ in range(25)]
    df = TABLE["y"].count() - 2
    assert abs(np.mean(squares) - df) < 4 * np.sqrt(2 * df / 25)
    drawn = outer.eblup(mse="bootstrap", replicates=2, random_seed=1).details()
    assert (drawn["mse_variances"] > 0).all() and drawn["mse_variances"].sum() < drawn["mse_area"].sum() / 2


def test_row_order_and_the_unit_of_time_change_nothing():
    expected = model_of().eblup()
    other = model_of(TABLE.sort_values(["year", "area"]).eval("year = year / 4")).eblup()
    found = other.summary().rename(lambda year: 4 * year, level="year").loc[expected.summary().index]
    np.testing.assert_allclose(found[["estimate", "se"]], expected.summary()[["estimate", "se"]], rtol=1e-4)
    assert other.parameters()["estimate"]["rho"] == pytest.approx(expected.parameters()["estimate"]["rho"] ** 4, 1e-4)


def test_a_negative_correlation_and_no_passing_effect_at_all():
    assert model_of(panel(2, areas=40, years=range(6), rho=-0.7)).eblup().parameters()["upper"]["rho"] < 0
    still = model_of(TABLE.eval("y = 0 * y + x + sin(area)")).eblup()
    assert still.parameters()["estimate"][["sigma_time", "rho"]].tolist() == [0, 0] and still.info["boundary"]


def test_records_over_time_are_their_dense_blup():
    rng = np.random.default_rng(1)
    cells = TABLE.dropna().query("area < 13")
    records = cells.loc[cells.index.repeat(rng.integers(1, 4, len(cells)))].reset_index(drop=True)
    records["y"] += rng.normal(size=len(records))
    result = sae.NestedError("y ~ x", records, area="area", time="year", population=TABLE.drop(columns="y")).eblup()
    _, _, sigma_v, sigma_time, rho, sigma_e = result.parameters()["estimate"]
    rows = pd.concat([records, TABLE])
    seen, lag = np.arange(len(rows)) < len(records), np.abs(np.subtract.outer(*[rows["year"].to_numpy()] * 2))
    covariance = same(rows["area"]) * (sigma_v**2 + sigma_time**2 * rho**lag) + np.diag(sigma_e**2 * seen)
    _, prediction, error = blup(records["y"].to_numpy(), np.c_[np.ones(len(rows)), rows["x"]], covariance, seen)
    np.testing.assert_allclose(result.summary()["estimate"], prediction)
    np.testing.assert_allclose(result.details()[["mse_area", "mse_coefficients"]].sum(axis=1), error)
    clustered = pd.concat(
        [records.assign(cluster=i % 2, y=records["y"] + rng.normal(size=len(records))) for i in range(4)]
    )
    with refused(r"no EBLUP with both time= and cluster=. Use fit\(\)"):
        sae.NestedError("y ~ x", clustered, area="area", time="year", cluster="cluster").eblup()
