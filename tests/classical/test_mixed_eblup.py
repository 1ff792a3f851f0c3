"""The closed form with groups and clusters: against lme4, dense algebra and simulation."""

import numpy as np
import pandas as pd
import pytest
from awkward import refused, warned
from dense import same, second_order
from helpers import reference
from scipy.optimize import minimize
from simulated import area_table, households

import bayes_sae as sae

RECORDS = reference("lmer_records")
CELLS = pd.MultiIndex.from_product([range(1, 27), range(1, 6)], names=["area", "age"]).to_frame(index=False)
CELLS = CELLS.assign(region=np.r_[np.arange(24) // 4 + 1, 1, 7][CELLS["area"] - 1], x=CELLS["area"] / 10 - 1.4, N=1e12)
CASES = {
    "clusters": ("x", "cluster"),
    "nested": ("x + (1|region)", "cluster"),
    "crossed": ("x + (1|age) + (1|region)", None),
    "all": ("x + (1|age) + (1|region)", "cluster"),
}
both = pytest.mark.parametrize("method", ["reml", "ml"])


def model_of(case="all", records=RECORDS, cells=CELLS, **options):
    terms, cluster = CASES[case]
    cells = cells if "age" in terms else cells.drop_duplicates("area")
    return sae.NestedError(f"y ~ {terms}", records, area="area", population=cells, size="N", cluster=cluster, **options)


def districts(seed=1):
    """Districts 0 and 1 are unsampled, and so is all of the last region."""
    table = area_table(seed, 48).assign(region=np.arange(48) // 6, kind=np.arange(48) % 4)
    table = table.eval("y = y + 2 * cos(2 * region) + sin(5 * kind)")
    return table.assign(y=table["y"].mask(table.index.isin([0, 1, *range(42, 48)])))


def fay_herriot(table, terms="x + (1|region) + (1|kind)", **options):
    return sae.FayHerriot(f"y ~ {terms}", table, area="area", variance="variance", **options)


@both
@pytest.mark.parametrize("case", CASES)
def test_variances_and_predictions_agree_with_lme4(case, method):
    theirs = reference("lmer_levels").query("case == @case and method == @method").set_index("name")["value"]
    result = model_of(case).eblup(method)
    ours = result.parameters()
    assert set(ours.index[2:]) == set(theirs.filter(like="sigma").index) and result.info["converged"]
    np.testing.assert_allclose(ours["estimate"] ** 2, theirs[ours.index] ** 2, rtol=1e-4)
    np.testing.assert_allclose(ours["se"][:2], theirs[["se_Intercept", "se_x"]], rtol=1e-4)
    np.testing.assert_allclose(result.summary()["estimate"], theirs.filter(like="area_"), rtol=0, atol=1e-4)
    if method == "ml":
        assert result.info["log_likelihood"] == pytest.approx(theirs["log_likelihood"], abs=1e-6)


@both
def test_fay_herriot_maximises_its_likelihood_and_has_the_second_order_mse(method):
    table = districts()
    result = fay_herriot(table).eblup(method)
    y, rows = table["y"].dropna().to_numpy(), pd.concat([table.dropna(), table])
    seen, x = np.arange(len(rows)) < len(y), np.column_stack([np.ones(len(rows)), rows["x"]])
    known, patterns = np.diag(rows["variance"] * seen), [same(rows[name]) for name in ("area", "region", "kind")]

    def deviance(variances):
        precision = np.linalg.inv((known + np.tensordot(variances, patterns, 1))[seen][:, seen])
        gram = x[seen].T @ precision @ x[seen]
        residual = y - x[seen] @ np.linalg.solve(gram, x[seen].T @ precision @ y)
        restriction = np.log(np.linalg.det(gram)) if method == "reml" else 0
        return residual @ precision @ residual - np.linalg.slogdet(precision).logabsdet + restriction

    best = minimize(deviance, np.ones(3), jac="3-point", bounds=[(0, None)] * 3, tol=1e-13).x
    sds = result.parameters()[2:]
    np.testing.assert_allclose(sds["estimate"] ** 2, best, rtol=1e-4)
    prediction, mse, covariance = second_order(y, x, known, patterns, best, seen, method == "reml")
    np.testing.assert_allclose(result.summary()[["estimate", "mse"]].T, [prediction, mse], rtol=1e-4)
    np.testing.assert_allclose(2 * sds["estimate"] * sds["se"], np.sqrt(np.diag(covariance)), rtol=1e-3)


@both
def test_the_mse_of_records_is_the_second_order_one(method):
    result = model_of("nested").eblup(method)
    rows = pd.concat([RECORDS, CELLS.drop_duplicates("area")])
    seen, x = rows["y"].notna().to_numpy(), np.column_stack([np.ones(len(rows)), rows["x"]])
    patterns = [*(same(rows[name]) for name in ("area", "region", "cluster")), np.diag(1.0 * seen)]
    variances = result.parameters()["estimate"][2:].to_numpy() ** 2
    mse = second_order(RECORDS["y"].to_numpy(), x, 0, patterns, variances, seen, method == "reml")[1]
    np.testing.assert_allclose(result.summary()["mse"], mse, rtol=1e-4)


@both
@pytest.mark.parametrize("options", [{}, {"population_se": {"x": "se"}}])
def test_a_group_with_no_variance_leaves_the_plain_weighted_finite_population_eblup(method, options):
    """Every record appears once in each of two groups, which therefore cannot differ."""
    twice = pd.concat([RECORDS.assign(half=half) for half in (0, 1)], ignore_index=True).eval("w = 1 + cluster % 4")
    areas = CELLS.drop_duplicates("area").assign(N=90, half=0, se=0.2)
    options = options | {"area": "area", "population": areas, "size": "N", "weights": "w"}
    with warned("vary within areas"):
        mixed = sae.NestedError("y ~ x + (1|half)", twice, **options).eblup(method)
    plain = sae.NestedError("y ~ x", twice, **options).eblup(method)
    assert mixed.parameters()["estimate"]["sigma_half"] == 0 and mixed.info["boundary"]
    np.testing.assert_allclose(mixed.parameters()["estimate"].drop("sigma_half"), plain.parameters()["estimate"], 1e-5)
    np.testing.assert_allclose(mixed.summary()["estimate"], plain.summary()["estimate"], rtol=1e-6)
    columns = plain.details().columns.drop("mse_variances")
    np.testing.assert_allclose(mixed.details()[columns], plain.details()[columns], rtol=1e-4)
    assert mixed.info.get("log_likelihood") == pytest.approx(plain.info.get("log_likelihood"))


def test_weights_raise_each_records_likelihood():
    records = RECORDS.eval("w = 1 + cluster % 3 + age / 2")
    result = model_of("clusters", records, weights="w").eblup("ml")
    power = records.groupby("area")["w"].transform(sae.classical.normalised_weights).to_numpy()

    def log_likelihood(p):
        v = p[2] ** 2 * same(records["area"]) + p[3] ** 2 * same(records["cluster"]) + np.diag(p[4] ** 2 / power)
        residual = (records["y"] - p[0] - p[1] * records["x"]).to_numpy()
        raised = np.sum(np.log(power) + (power - 1) * np.log(2 * np.pi * p[4] ** 2))
        return -(np.linalg.slogdet(2 * np.pi * v).logabsdet + residual @ np.linalg.solve(v, residual) + raised) / 2

    best = result.parameters()["estimate"].to_numpy()
    assert log_likelihood(best) == pytest.approx(result.info["log_likelihood"])
    assert max(log_likelihood(best + step) for step in 1e-3 * np.r_[np.eye(5), -np.eye(5)]) < log_likelihood(best)


def test_the_bootstrap_finds_g3_where_the_variances_are_well_known():
    sample, cells = households(1, areas=100, sigma_cluster=0.3, sigma_group=0)
    model = sae.NestedError(
        "y ~ x", sample, area="area", population=cells.query("age == 0"), size="N", cluster="cluster"
    )
    analytic, drawn = model.eblup().details(), model.eblup(mse="bootstrap", replicates=80, random_seed=1).details()
    # Each replicate's total is about chi-square on 1 degree of freedom.
    ratio = drawn["mse_variances"].sum() / (analytic["mse_variances"].sum() / 2)
    assert abs(ratio - 1) < 3.5 * np.sqrt(2 / 80)


def test_simulated_sums_are_those_of_simulated_records():
    from bayes_sae.classical.mixed import _records, _solution

    outer, rng = model_of(), np.random.default_rng(1)
    model = _records._model(outer._records, outer._problem.basis, outer._problem.target.population)
    variances = dict(zip(model.names, [0.5, 2, 3, 1.5, 0.7], strict=True))
    squares = [_solution.Solution(model.simulated(variances, rng), variances).squares for _ in range(400)]
    df = len(RECORDS) - 2
    assert abs(np.mean(squares) - df) < 4 * np.sqrt(2 * df / 400)


def test_order_units_and_the_weights_scale_change_nothing():
    records = RECORDS.eval("w = 1 + cluster % 3")
    expected = model_of(records=records, weights="w").eblup().summary()
    other = records.sample(frac=1, random_state=1).eval("y = 1e9 + 1e5 * y").eval("w = w / 1e6")
    found = model_of(records=other, cells=CELLS[::-1], weights="w").eblup().summary().loc[expected.index]
    np.testing.assert_allclose(
        [(found["estimate"] - 1e9) / 1e5, found["se"] / 1e5], expected[["estimate", "se"]].T, 1e-5
    )


@pytest.mark.parametrize("steep", ["y + 1e4 * x", "y + 1e3 * sin(area)", "y + 1e3 * sin(age)"])
def test_variances_of_very_different_sizes_are_found(steep):
    result = model_of(records=RECORDS.eval(f"y = {steep}")).eblup()
    assert result.info["converged"]
    assert result.parameters()["estimate"]["sigma_e"] == pytest.approx(
        model_of().eblup().parameters()["estimate"]["sigma_e"], rel=0.02
    )


def test_a_census_keeps_its_value_and_a_transform_is_carried_back():
    table = districts().assign(y=lambda t: np.exp(t["y"] / 10), variance=lambda t: t["variance"] * (t["y"] / 10) ** 2)
    table.loc[5, "variance"] = 0
    result = fay_herriot(table, transform="log", zero_variance="exact").eblup().summary()
    assert result.loc[5, ["estimate", "lower", "upper", "se"]].tolist() == [table["y"][5]] * 3 + [0]
    logs = table.assign(y=np.log(table["y"]), variance=table["variance"] / table["y"] ** 2)
    linear, columns = fay_herriot(logs, zero_variance="exact").eblup().summary(), ["estimate", "lower", "upper"]
    np.testing.assert_allclose(result[columns], np.exp(linear[columns]), rtol=1e-6)


def test_an_unsampled_district_gets_its_regions_effect():
    table = districts()
    result = fay_herriot(table, "(1|region)").eblup()
    effects, parameters = result.info["group_effects"]["region"], result.parameters()["estimate"]
    np.testing.assert_allclose(
        result.summary()["estimate"][[0, 47]], parameters["Intercept"] + effects["estimate"][[0, 7]]
    )
    assert effects.loc[7].tolist() == pytest.approx([0, parameters["sigma_region"]])


def test_a_held_area_variance_and_one_of_zero():
    free = fay_herriot(districts()).eblup()
    held = fay_herriot(districts()).eblup(area_variance=free.info["area_variance"])
    np.testing.assert_allclose(held.summary()["estimate"], free.summary()["estimate"], rtol=1e-5)
    assert held.parameters()["se"]["sigma_v"] == 0
    with pytest.warns(sae.EstimateWarning, match="The variance between areas is 0"):
        assert fay_herriot(districts().eval("variance = 9 * variance")).eblup().info["converged"]


def test_a_covariate_named_like_a_standard_deviation_is_not_one():
    named = fay_herriot(districts().eval("sigma_x = -x"), "sigma_x + (1|region)").eblup().parameters()
    assert named.loc["sigma_x", "estimate"] < -1


def test_what_has_no_closed_form_says_what_to_use():
    with refused(r"With \(1\|region\) and cluster=, the variances are estimated by 'reml' or 'ml'"):
        model_of("nested").eblup("iwee")
    with refused("use mse='analytic', mse='bootstrap' or mse='naive'"):
        model_of().eblup(mse="jackknife")
    with refused("no pseudo-EBLUP"):
        model_of().eblup(pseudo=True)
    with refused(r"no EBLUP with effects=[^(]*Use fit\(\)"):
        model_of(effects="student-t").eblup()
    with refused(r"no EBLUP with cluster=. Use fit\(\)"):
        sae.LogitNormal("I(y > 50) ~ 1", RECORDS, area="area", cluster="cluster").eblup()
    with refused("already fit every level of the effect, so 'sigma_kind'"):
        fay_herriot(districts(), "C(kind) + (1|kind)").eblup()
    with refused("cannot tell 'sigma_village'.*'sigma_cluster' apart"):
        sae.NestedError("y ~ (1|village)", RECORDS.eval("village = cluster"), area="area", cluster="cluster").eblup()


def test_formulas_are_tested_only_against_one_with_the_same_groups():
    formulas = ["y ~ x + C(age) + (1|region)", "y ~ x + (1|region)", "y ~ (1|age) + (1|region)", "y ~ x"]
    table = sae.checks.compare_formulas(sae.NestedError, formulas, RECORDS, area="area", cluster="cluster")
    assert table["df"].dropna().to_dict() == {"y ~ x + (1|region)": 4} and table["aic"].notna().all()
