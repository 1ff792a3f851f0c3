"""Direct proportions with effective sample sizes, and the warning of a transform's bias."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import nuts
from simulated import counts

import bayes_sae as sae

TABLE = counts(1, sigma_v=1, trials=(10, 60)).assign(p=lambda t: t["k"] / t["n"], size=lambda t: t["n"] / 1.7)


def model(table=TABLE, **options):
    return sae.LogitNormal("p ~ x", table, area="area", **({"n_eff": "size"} | options))


def test_directs_table_gives_what_its_weighted_records_give():
    sample = sae.datasets.load("schools_sample")
    direct = sae.direct(sample, "awards", area="county", weights="pw")
    ours = sae.LogitNormal("estimate ~ 1", direct, area="county", n_eff="n_eff")
    theirs = sae.LogitNormal("awards ~ 1", sample, area="county", weights="pw")
    fitted, expected = nuts(ours).summary(), nuts(theirs).summary()
    np.testing.assert_allclose(fitted["direct"], direct.summary()["estimate"])
    assert (np.abs(fitted["estimate"] - expected["estimate"]) < 4.5 * expected["se"] * np.sqrt(2 / 1000)).all()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sae.EstimateWarning)
        pd.testing.assert_frame_equal(ours.eblup(mse="naive").summary(), theirs.eblup(mse="naive").summary())


def test_a_proportion_is_an_unrounded_count_in_any_order():
    table = TABLE.assign(p=TABLE["p"].mask(TABLE["area"] == 3), size=TABLE["size"] * (TABLE["area"] != 3), N=500)
    counted = table.assign(p=table["p"] * table["size"])
    ours = model(table.sample(frac=1, random_state=0), size="N").eblup(mse="naive").summary().sort_index()
    theirs = model(counted, n_eff=None, trials="size", size="N").eblup(mse="naive").summary()
    pd.testing.assert_frame_equal(ours, theirs)
    assert not ours.loc[3, "sampled"]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.assign(p=100 * TABLE["p"]), {}, "'p' is over 1 in areas .*Divide percentages"),
        (TABLE.assign(p=TABLE["p"].mask(TABLE["area"] == 3, -9)), {}, "'p' is negative in areas 3"),
        (TABLE.assign(size=TABLE["size"].mask(TABLE["area"] == 3)), {}, "'size' is missing or 0 in areas 3"),
        (TABLE.assign(size=-TABLE["size"]), {}, "'size' is negative"),
        (TABLE.assign(p=np.nan), {}, "no proportion"),
        (pd.concat([TABLE, TABLE[:1]]), {}, "more than once"),
        (TABLE, {"trials": "n"}, "only one of trials="),
        (TABLE, {"weights": "n"}, "leave out weights="),
        (TABLE, {"event": 1}, "event= is for records"),
        (TABLE, {"n_eff": None}, "with n_eff="),
        (TABLE, {"n_eff": None, "trials": "n"}, "with n_eff="),
    ],
)
def test_bad_input_is_refused(table, options, message):
    with pytest.raises(sae.DataError, match=message):
        model(table, **options)


def transformed(transform, rate, n, unit=1.0):
    y = np.random.default_rng(0).binomial(n, rate, 60) / n
    table = pd.DataFrame({"area": range(60), "y": unit * y, "se": unit * np.sqrt(y * (1 - y) / n), "n": n})
    options = {"se": "se"} if transform == "log" else {"n_eff": "n"}
    return sae.FayHerriot("y ~ 1", table, area="area", transform=transform, **options)


@pytest.mark.parametrize(
    ("case", "remedy"),
    [
        (("logit", 0.1, 30), "LogitNormal with n_eff="),
        (("logit", 0.9, 30), "LogitNormal with n_eff="),
        (("logit", 0.5, 12), "LogitNormal with n_eff="),
        (("arcsine", 0.02, 50), "LogitNormal with n_eff="),
        (("arcsine", 0.98, 50), "LogitNormal with n_eff="),
        (("log", 0.1, 100), "no transform"),
        (("log", 0.1, 100, 1e9), "no transform"),
    ],
)
def test_noisy_estimates_warn_of_the_transforms_bias(case, remedy):
    with pytest.warns(sae.EstimateWarning, match=f"likely to bias the estimates.*{remedy}"):
        transformed(*case)


@pytest.mark.parametrize(
    "case", [("logit", 0.1, 120), ("logit", 0.5, 40), ("arcsine", 0.1, 40), ("arcsine", 0.5, 4), ("log", 0.1, 400, 1e9)]
)
def test_sound_estimates_do_not(case):
    transformed(*case)
