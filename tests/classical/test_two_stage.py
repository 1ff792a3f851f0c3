"""Two-stage predictors against the paper's example, and against every sample of small populations."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy.optimize import minimize

import bayes_sae as sae
from bayes_sae.classical import two_stage

COSTS = pd.DataFrame(
    {
        "hospital": ["Central"] * 3 + ["Mercy"] * 2,
        "cost": [2100, 1400, 2500, 1700, 1900],
        "patients": [4, 4, 4, 3, 3],
    }
)
HOSPITALS = pd.DataFrame(
    {"hospital": ["County", "Central", "Mercy"], "patients": [2, 4, 3], "variance": [200**2, 300**2, 50**2]}
)
UNEQUAL = [[12, 18, 15], [21, 14, 25, 30], [9, 11], [17, 19, 28, 16, 22]], [2, 2, 1, 3]
EQUAL = [[12, 18, 15], [21, 14, 25], [9, 11, 19], [17, 30, 28]], [2, 2, 2, 2]


def hospitals(data=COSTS, **options):
    return two_stage(data, "cost", **{"area": "hospital", "size": "patients", "method": "scott-smith"} | options)


@pytest.mark.parametrize(
    ("method", "expected"),
    [("mean", [1900, 2000, 1800]), ("mixed", [1844, 1883, 1805]), ("scott-smith", [1844, 1971, 1802])],
)
def test_hospital_example(method, expected):
    result = hospitals(method=method, population=HOSPITALS, between=100**2, within="variance")
    assert result.summary()["estimate"].round().to_dict() == dict(zip(HOSPITALS["hospital"], expected, strict=True))
    assert result.summary()["sampled"].tolist() == [False, True, True]
    if method == "mixed":
        assert result.parameters().loc["Intercept", "estimate"].round() == 1844
        assert result.details()["weight"].round(2).tolist() == [0, 0.25, 0.89]


def frame(units, planned):
    return pd.DataFrame(
        {
            "cluster": range(len(units)),
            "size": [len(u) for u in units],
            "truth": [np.mean(u) for u in units],
            "variance": [np.var(u, ddof=1) for u in units],
            "planned": planned,
        }
    )


def every_sample(units, planned):
    """Each sample of two clusters: its probability, the clusters in order of drawing, and their records."""
    pairs = list(combinations(range(len(units)), 2))
    for pair in pairs:
        choices = list(product(*(combinations(units[s], planned[s]) for s in pair)))
        for choice in choices:
            yield 1 / len(pairs) / len(choices), pair, choice


def enumerate_errors(population, target="mean", **options):
    """Mean error, mean squared error and mean stated MSE of combinations of positions in the sample."""
    table = frame(*population)
    truth = table["truth"] * (table["size"] if target == "total" else 1)
    patterns = {"sampled": [1, 0, 0, 0], "unsampled": [0, 0, 1, 0], "all": [1] * 4, "mix": [2, -1, 0.5, 3]}
    total = np.zeros((3, len(patterns)))
    for probability, (a, b), choice in every_sample(*population):
        c, d = sorted({0, 1, 2, 3} - {a, b})
        orders = [(a, b, c, d), (b, a, c, d), (a, b, d, c), (b, a, d, c)]
        wanted = [dict(zip(o, pattern, strict=True)) for o in orders for pattern in patterns.values()]
        sample = {"cluster": np.repeat([a, b], [len(y) for y in choice]), "y": np.concatenate(choice)}
        common = {"area": "cluster", "size": "size", "population": table, "within": "variance"}
        result = two_stage(sample, "y", target=target, combinations=dict(enumerate(wanted)), **common | options)
        summary = result.summary()
        error = summary["estimate"] - [sum(truth[s] * k for s, k in terms.items()) for terms in wanted]
        total += probability * np.reshape([error, error**2, summary["mse"]], (3, 4, -1)).mean(axis=1)
    return pd.DataFrame(total.T, list(patterns), ["bias", "actual", "stated"])


ORACLE = {"method": "expanded", "oracle": "truth", "planned": "planned"}
DESIGN = {"mse": "design", "between": frame(*EQUAL)["truth"].var(), "within": frame(*EQUAL)["variance"].mean()}


@pytest.mark.parametrize(
    ("population", "options", "published"),
    [
        (UNEQUAL, ORACLE, {"sampled": 2.275355, "unsampled": 49.531667}),
        (UNEQUAL, ORACLE | {"target": "total"}, {"sampled": 40.407200}),
        (UNEQUAL, {"method": "mean", "between": frame(*UNEQUAL)["truth"].var()}, {"sampled": 4.255833}),
        (EQUAL, {"method": "permutation", "between": frame(*EQUAL)["truth"].var()}, {}),
        (EQUAL, DESIGN | {"method": "mixed"}, {}),
        (EQUAL, DESIGN | {"method": "scott-smith", "target": "total"}, {}),
    ],
    ids=["oracle", "oracle totals", "mean", "permutation", "mixed", "scott-smith totals"],
)
def test_unbiased_with_the_stated_mse_over_every_sample(population, options, published):
    errors = enumerate_errors(population, **options)
    np.testing.assert_allclose(errors["bias"], 0, atol=1e-10)
    np.testing.assert_allclose(errors["stated"], errors["actual"], rtol=1e-10)
    for name, mse in published.items():
        assert errors.loc[name, "actual"] == pytest.approx(mse, abs=1e-6)


def test_with_estimated_variances_scott_and_smiths_design_mse_is_the_permutation_predictors():
    sample = pd.DataFrame({"cluster": np.repeat(range(4), 3), "y": np.concatenate(EQUAL[0])})
    mse = {
        method: two_stage(sample, "y", area="cluster", size=5, method=method, mse="design").summary()["mse"]
        for method in ("permutation", "scott-smith", "mixed")
    }
    np.testing.assert_allclose(mse["scott-smith"], mse["permutation"])
    assert (mse["mixed"] > mse["permutation"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "mse='design' needs clusters of equal size"),
        ({"population": HOSPITALS, "within": "variance"}, "unequal within="),
        ({"method": "expanded"}, "neither the plug-in"),
    ],
)
def test_the_design_mse_is_refused_where_it_is_not_known(options, message):
    with pytest.raises(sae.DataError, match=message):
        hospitals(mse="design", between=100**2, **options)


@pytest.mark.parametrize("target", ["mean", "total"])
def test_k_star_minimises_the_enumerated_mse(target):
    table = frame(*UNEQUAL)
    scale = table["size"].to_numpy() if target == "total" else np.ones(4)
    probability, pairs, choices = zip(*every_sample(*UNEQUAL), strict=True)
    pairs = np.array(pairs)
    direct = scale[pairs] * np.array([[np.mean(y) for y in choice] for choice in choices])
    truth = (scale * table["truth"].to_numpy())[pairs]

    def mse(k):
        weighted = k[pairs] * direct
        predicted = weighted + (direct - weighted).mean(axis=1, keepdims=True)
        return probability @ ((predicted - truth) ** 2).mean(axis=1)

    everyone = [(s, y) for s, (units, m) in enumerate(zip(*UNEQUAL, strict=True)) for y in units[:m]]
    sample = pd.DataFrame(everyone, columns=["cluster", "y"])
    options = {"area": "cluster", "size": "size", "population": table, "within": "variance", "target": target}
    ours = two_stage(sample, "y", **options, **ORACLE).details()["weight"]
    np.testing.assert_allclose(ours, minimize(mse, np.ones(4), jac="3-point", tol=1e-9).x, atol=1e-5)
    if target == "mean":
        np.testing.assert_allclose(ours, [-0.225311, 0.179342, -0.833406, 0.097661], atol=1e-6)


@pytest.mark.parametrize("method", ["mixed", "scott-smith"])
@pytest.mark.parametrize("target", ["mean", "total"])
def test_model_predictors_are_the_blup_of_the_dense_covariance_matrix(method, target):
    cluster = np.repeat([0, 1, 2], HOSPITALS["patients"])
    members, seen = np.eye(3)[cluster], [2, 3, 4, 6, 7]
    # Every patient, then the three latent values.
    loadings = np.vstack([members, np.eye(3)])
    covariance = 100**2 * loadings @ loadings.T + np.diag([*HOSPITALS["variance"][cluster], 0, 0, 0])
    means = np.eye(12)[9:] if method == "mixed" else np.hstack([(members / members.sum(0)).T, np.zeros((3, 3))])
    coefficients = np.array([2, -1, 0.5])
    wanted = coefficients * (HOSPITALS["patients"].to_numpy() if target == "total" else 1) @ means
    system = np.block([[covariance[np.ix_(seen, seen)], np.ones((5, 1))], [np.ones((1, 5)), np.zeros((1, 1))]])
    weights = np.linalg.solve(system, [*covariance[seen] @ wanted, wanted.sum()])[:5]
    error = np.eye(12)[seen].T @ weights - wanted
    options = {"population": HOSPITALS, "between": 100**2, "within": "variance", "target": target}
    terms = pd.Series(coefficients, HOSPITALS["hospital"])
    ours = hospitals(method=method, combinations={"mix": terms}, **options).summary().loc["mix"]
    assert ours["estimate"] == pytest.approx(weights @ COSTS["cost"])
    assert ours["mse"] == pytest.approx(error @ covariance @ error)


def normal_clusters(rng, clusters=20, balanced=False):
    """Clusters of 10 units from the nested-error model, and a sample of 2 to 6 of each."""
    units = rng.normal(size=(clusters, 1)) + 1.5 * rng.normal(size=(clusters, 10))
    counts = np.full(clusters, 4) if balanced else 2 + np.arange(clusters) % 5
    cluster, place = np.nonzero(np.arange(10) < counts[:, None])
    return pd.DataFrame({"cluster": cluster, "y": units[cluster, place]}), pd.Series(units.mean(axis=1))


def predict(sample, method, **options):
    return two_stage(sample, "y", area="cluster", size=10, method=method, **options)


def test_estimated_variances_are_unbiased_and_their_errors_and_the_mse_are_honest():
    rng, rows = np.random.default_rng(1), []
    for _ in range(300):
        sample, truth = normal_clusters(rng, 40)
        result = predict(sample, "scott-smith")
        parameters, summary = result.parameters().loc[["sigma_v", "sigma_e"]], result.summary()
        excess = summary["mse"].mean() - ((summary["estimate"] - truth) ** 2).mean()
        rows.append([*parameters["estimate"] ** 2, excess, *2 * parameters["estimate"] * parameters["se"]])
    rows = np.array(rows)
    assert (np.abs(rows[:, :3].mean(axis=0) - [1, 2.25, 0]) < 4 * rows[:, :3].std(axis=0) / 300**0.5).all()
    np.testing.assert_allclose(rows[:, 3:].mean(axis=0), rows[:, :2].std(axis=0), rtol=4 / 600**0.5)


def test_with_estimated_variances_the_permutation_predictor_is_scott_and_smiths():
    sample, _ = normal_clusters(np.random.default_rng(1), balanced=True)
    pd.testing.assert_frame_equal(*(predict(sample, m).summary() for m in ("permutation", "scott-smith")))


def test_the_plug_in_is_the_oracle_told_the_sample_means_but_does_not_claim_its_mse():
    sample, _ = normal_clusters(np.random.default_rng(1))
    plug_in = predict(sample, "expanded", between=1, within=2.25)
    oracle = predict(sample, "expanded", within=2.25, oracle=sample.groupby("cluster")["y"].mean())
    np.testing.assert_allclose(plug_in.summary()["estimate"], oracle.summary()["estimate"])
    assert (plug_in.summary()["mse"] >= predict(sample, "scott-smith", between=1, within=2.25).summary()["mse"]).all()
    assert (plug_in.info["oracle"], oracle.info["oracle"]) == (False, True)
    assert "plug-in" in repr(plug_in) and "ORACLE" in repr(oracle)


@pytest.mark.parametrize("method", ["mean", "mixed", "scott-smith", "permutation", "expanded"])
def test_row_order_units_and_origin(method):
    sample, _ = normal_clusters(np.random.default_rng(2), balanced=True)
    plain = predict(sample, method).summary()[["estimate", "se"]]
    origin = 0 if method == "expanded" else 1e9  # k* depends on where 0 lies.
    for unit, offset in [(1e-9, 0), (1e3, origin)]:
        other = sample.assign(y=sample["y"] * unit + offset).sample(frac=1, random_state=1)
        table = predict(other, method).summary().loc[plain.index, ["estimate", "se"]]
        np.testing.assert_allclose((table - [offset, 0]) / unit, plain, atol=1e-7)


@pytest.mark.parametrize("method", ["mean", "scott-smith"])
def test_a_fully_enumerated_cluster_keeps_its_mean(method):
    row = hospitals(method=method, size={"Central": 3, "Mercy": 9}, between=1e4).summary().loc["Central"]
    assert row[["estimate", "se", "direct_se"]].tolist() == [2000, 0, 0]


def test_a_cluster_with_one_record_has_no_direct_se_and_one_with_none_is_predicted():
    gaps = pd.concat([COSTS[:4], pd.DataFrame({"hospital": ["County", None], "patients": 2, "cost": [None, 5.0]})])
    with pytest.warns(sae.DataWarning, match="Dropped 2 of 6 records"):
        table = hospitals(gaps, between=1e4).summary()
    assert table["direct_se"].isna().tolist() == [False, True, True]
    assert table["sampled"].tolist() == [True, True, False]
    assert (table["se"] > 0).all()


def test_no_variance_between_clusters_is_flagged():
    with pytest.warns(sae.EstimateWarning, match="estimated at 0.*NestedError"):
        result = hospitals()
    assert result.parameters().loc["sigma_v", "estimate"] == 0 and result.info["warnings"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "permutation"}, "needs clusters of equal size, but their sizes are 3, 4"),
        ({"method": "permutation", "size": 5}, "needs samples of equal size, but their sizes are 2, 3"),
        ({"size": 2}, "sample is larger than its cluster in clusters 'Central'"),
        ({"size": "cost"}, "'cost' varies in clusters 'Central', 'Mercy'"),
        ({"size": [4, 3]}, "size must be a number"),
        ({"size": {"Central": 4}}, "size lacks some labels.*'Mercy'"),
        ({"population": HOSPITALS[["hospital"]]}, "size is missing in clusters 'County'"),
        ({"population": HOSPITALS[:2]}, "Only in the sample: 'Mercy'"),
        ({"method": "blup"}, "Choose from"),
        ({"between": -1}, "between must be a variance"),
        ({"within": -1}, "within is negative"),
        ({"between": 0, "within": 0}, "no variance either between or within"),
        ({"data": COSTS[2:4]}, "Every cluster has one record"),
        ({"data": COSTS[:3]}, "Give between="),
        ({"data": COSTS.assign(cost=np.nan)}, "No record has both"),
        ({"oracle": "patients", "within": 1}, "oracle needs method='expanded'"),
        ({"method": "expanded", "oracle": "patients"}, "within= with the true variances"),
        ({"method": "expanded", "oracle": 1, "within": 1, "population": HOSPITALS}, "needs planned="),
        ({"method": "expanded", "oracle": 1, "within": 1, "planned": 2}, "does not fit.*'Central'"),
        ({"between": 1, "combinations": {"gap": {"Mercy": 1, "Marcy": -1}}}, "no match in clusters 'Marcy'"),
        ({"method": "expanded", "oracle": dict.fromkeys(HOSPITALS["hospital"], 1), "within": 1}, "3 true means"),
        ({"between": 1, "combinations": {"Mercy": 1}}, "coefficients by cluster"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(sae.DataError, match=message):
        hospitals(**options)


def test_nested_error_with_sizes_is_the_bayesian_counterpart_of_scott_and_smith():
    sample, _ = normal_clusters(np.random.default_rng(1))
    frame = {"area": "cluster", "size": "size", "population": pd.DataFrame({"cluster": range(22), "size": 10})}
    theirs = two_stage(sample, "y", method="scott-smith", between=1, within=2.25, **frame).summary()
    # Priors that hold both standard deviations to 1 part in 1,000, and say almost nothing of the mean.
    priors = {"Intercept": pz.Normal(0, 1e3), "sigma_v": pz.Gamma(1e6, 1e6), "sigma_e": pz.Gamma(1e6, 1e6 / 1.5)}
    ours = sae.NestedError("y ~ 1", sample, priors=priors, **frame).fit(method="exact").summary()
    np.testing.assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], atol=1e-4)
