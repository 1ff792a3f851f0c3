"""Direct estimates and their sampling errors, under each transform and each policy on a variance of zero."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from awkward import answers, areas, assert_same, build, changed, records, refused, warned
from scipy.stats import norm

import bayes_sae as sae

TRANSFORMS = [None, "log", "logit", "arcsine"]


def rates():
    """Proportions whose standard errors are those of `size` independent trials."""
    y = np.array([0.24, 0.37, 0.3, 0.4, 0.26, 0.34, 0.25, 0.38, 0.32, 0.28, 0.36, 0.33, np.nan, np.nan])
    size = 400.0 + 10 * np.arange(14)
    return areas().assign(y=y, size=size, se=np.sqrt(y * (1 - y) / size))


def model(data, **options):
    return build("fay-herriot", data, **options)


@pytest.mark.parametrize(("transform", "se"), [*product(TRANSFORMS, [0, np.nan]), (None, 3e-17)])
class TestZeroVariance:
    def test_error(self, transform, se):
        with refused("0 or missing in areas 1003. .*zero_variance="):
            model(changed(rates(), 2, se=se), transform=transform)

    def test_unsampled(self, transform, se):
        dropped = model(changed(rates(), 2, se=se), transform=transform, zero_variance="unsampled")
        assert_same(dropped, model(changed(rates(), 2, y=np.nan), transform=transform))

    def test_smooth_from_sample_sizes(self, transform, se):
        data = rates()
        if transform in (None, "log"):  # Variances that are exactly c / size on the linear scale.
            data["se"] = 0.4 / np.sqrt(data["size"]) * (data["y"] if transform else 1)
        smoothed = model(changed(data, 2, se=se), transform=transform, zero_variance="smooth", n_eff="size")
        assert_same(smoothed, model(data, transform=transform))

    def test_smooth_without_sample_sizes_takes_the_least_precise_area(self, transform, se):
        data = rates()
        with warned("Areas 1003 have no sampling variance and no n_eff"):
            smoothed = model(changed(data, 2, se=se), transform=transform, zero_variance="smooth")
        largest = {None: data["se"].max(), "log": 0.3 * (data["se"] / data["y"]).max()}
        stated = changed(data, 2, se=largest.get(transform, np.sqrt(0.3 * 0.7 / 400)))
        assert_same(smoothed, model(stated, transform=transform))


@pytest.mark.parametrize(("transform", "se"), [*product(TRANSFORMS, [0]), (None, 3e-17)])
def test_a_stated_zero_can_be_a_census(transform, se):
    found = answers(model(changed(rates(), 2, se=se), transform=transform, zero_variance="exact"))
    np.testing.assert_allclose(found.loc[1003], [0.3, 0, 0.3, 0, 0.3, 0], atol=1e-8)
    assert (found["se"].drop(1003) > 0.01).all()


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_a_missing_error_beside_a_census_is_smoothed(transform):
    data = changed(rates(), 4, se=0)
    options = {"transform": transform, "zero_variance": "exact"}
    with warned("Areas 1003 have no sampling variance, and only a stated 0 is a census.*largest variance"):
        both = model(changed(data, 2, se=np.nan), **options)
    largest = {None: data["se"].max(), "log": 0.3 * (data["se"] / data["y"]).max()}
    assert_same(both, model(changed(data, 2, se=largest.get(transform, np.sqrt(0.3 * 0.7 / 400))), **options))


def test_a_missing_error_beside_a_census_is_fitted_to_the_sample_sizes():
    data = changed(rates().assign(n_eff=rates()["size"], se=0.4 / np.sqrt(rates()["size"])), 4, se=0)
    with warned("Areas 1003 .* given a variance fitted to n_eff"):
        both = model(changed(data, 2, se=np.nan), zero_variance="exact")
    assert_same(both, model(data, zero_variance="exact"))
    with refused("Areas 1003 .* only a stated 0 is a census"):
        model(changed(data.assign(se=0), 2, se=np.nan), zero_variance="exact")


@pytest.mark.parametrize("policy", ["error", "smooth", "unsampled", "exact"])
@pytest.mark.parametrize("role", ["se", "variance", "moe"])
def test_a_negative_error_is_refused_under_every_policy(policy, role):
    with refused("'se' is negative in areas 1003.*suppressed"):
        model(changed(rates(), 2, se=-555555555), zero_variance=policy, **{"se": None, role: "se"})


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_variances_and_margins_of_error_stand_for_standard_errors(transform):
    se = rates()["se"]
    data = rates().assign(v=se**2, moe90=norm.ppf(0.95) * se, moe95=norm.ppf(0.975) * se)
    for options in [{"variance": "v"}, {"moe": "moe90"}, {"moe": "moe95", "moe_level": 0.95}]:
        assert_same(model(data, se=None, transform=transform, **options), model(data, transform=transform))


@pytest.mark.parametrize("transform", ["logit", "arcsine"])
def test_sample_sizes_stand_for_standard_errors(transform):
    assert_same(model(rates(), se=None, n_eff="size", transform=transform), model(rates(), transform=transform))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"se": None}, "se=, variance= or moe="),
        ({"se": None, "n_eff": "size"}, "se=, variance= or moe="),
        ({"moe": "se"}, "only one of se= and moe="),
        ({"se": None, "moe": "se", "moe_level": 90}, "such as 0.9"),
        ({"se": None, "moe": "se", "moe_level": "90%"}, "such as 0.9"),
        ({"se": "SE"}, "Did you mean 'se'"),
        ({"se": np.ones(14)}, "se must be the name of a column"),
        ({"transform": "sqrt"}, "Choose from"),
        ({"zero_variance": "drop"}, "Choose from"),
    ],
)
def test_bad_options(options, message):
    with refused(message):
        model(rates(), **options)


@pytest.mark.parametrize("transform", ["logit", "arcsine"])
def test_percentages_are_refused(transform):
    with refused(r"outside \[0, 1\] in areas 1001.*Divide percentages"):
        model(rates().assign(y=100 * rates()["y"]), transform=transform)
    for points in [2.0, 0.8]:
        with refused("percentage points"):
            model(rates().assign(se=points), transform=transform)


@pytest.mark.parametrize("transform", ["logit", "arcsine"])
@pytest.mark.parametrize("zeros", [[0], list(range(12))])
@pytest.mark.filterwarnings("ignore:transform=.* is likely to bias")
def test_proportions_of_zero_and_one_get_intervals_inside_the_range(transform, zeros):
    data = changed(changed(rates(), 1, y=1, se=0), zeros, y=0, se=0)
    found = model(data, transform=transform, n_eff="size").fit("exact").summary()
    assert ((found["lower"] >= 0) & (found["lower"] < found["upper"]) & (found["upper"] <= 1)).all()
    assert (found["se"] > 0).all()
    assert found.loc[1001, "direct"] == 0


def test_a_smoothed_zero_is_treated_as_a_zero_from_the_smallest_sample():
    data = changed(rates(), 2, y=0, se=0, size=400)
    with warned("no n_eff"):
        smoothed = model(data, transform="logit", zero_variance="smooth")
    assert_same(smoothed, model(data, transform="logit", n_eff="size"))


def test_a_zero_has_no_logarithm_unless_it_is_dropped():
    data = changed(rates(), 2, y=0, se=0)
    with refused("'y' is 0 or negative in areas 1003"):
        model(data, transform="log")
    with refused("edge of its range in areas 1003"):
        model(data, transform="logit", zero_variance="exact")
    dropped = model(data, transform="log", zero_variance="unsampled")
    assert_same(dropped, model(changed(data, 2, y=np.nan), transform="log"))


def test_a_response_transformed_in_the_formula_warns_that_its_errors_are_not():
    with warned("computes the response np.log.y., but the sampling errors are used as they stand"):
        sae.FayHerriot("np.log(y) ~ u", rates(), area="area", se="se")


def test_gaps_in_an_area_table():
    with refused("'u' is missing in areas 1014"):
        model(changed(areas(), 13, u=np.nan))
    with refused("no direct estimate in any area"):
        model(areas().assign(y=np.nan))
    with refused(r"must hold numbers, but has '\(X\)' \(rows 2\)"):
        model(changed(areas(), 2, y="(X)"))
    with refused("nothing to smooth from"):
        model(areas().assign(se=0), zero_variance="smooth")
    with refused("leaves none"):
        model(areas().assign(se=0), zero_variance="unsampled")


@pytest.mark.parametrize("kind", ["fay-herriot", "nested-error"])
def test_an_area_variance_of_zero_warns_and_points_to_the_posterior(kind):
    level = records().assign(y=lambda d: d["y"] - d.groupby("area")["y"].transform("mean") + 30)
    flat = build(kind, areas().assign(y=0 * areas()["y"] + 30) if kind == "fay-herriot" else level)
    with pytest.warns(sae.EstimateWarning, match="fit"):
        eblup = flat.eblup()
    assert eblup.parameters().loc["sigma_v", "estimate"] == 0
    assert flat.fit("exact").parameters().loc["sigma_v", "lower"] > 0
    pd.testing.assert_series_equal(eblup.summary()["estimate"], flat.fit("exact").summary()["estimate"], rtol=1e-3)


def test_census_codes_are_not_taken_for_estimates_or_covariates():
    for name in ["y", "u"]:
        with refused(f"'{name}' has the code -666666666 in rows 2"):
            model(changed(areas(), 2, **{name: -666666666}))
    with refused("'u' has the code -666666666 in rows 2"):
        build("nested-error", population=changed(areas(), 2, u=-666666666))
