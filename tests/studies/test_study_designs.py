"""The ready-made designs select with the probabilities that their weights claim."""

import numpy as np
import pandas as pd
import pytest

import bayes_sae as sae
from bayes_sae import studies

UNITS = pd.DataFrame(
    {
        "area": list("aaaabbbbbbcc"),
        "stratum": list("xyxyxyxyxyxx"),
        "y": [1.0, 4, 2, 9, 3, 3, 8, 5, 7, 1, 6, 2],
        "size": [1, 2, 3, 1, 2, 100, 1, 2, 3, 14, 1, 2],
    }
)
COMMON = {"population": UNITS, "response": "y", "area": "area"}


@pytest.mark.parametrize(
    ("make", "options", "count"),
    [
        (studies.simple_random, {"n": 5}, 5),
        (studies.simple_random, {"n": 0.25}, 3),
        (studies.stratified, {"strata": "stratum", "n": {"y": 5, "x": 2}}, 7),
        (studies.pps, {"size": "size", "n": 4}, 4),
        (studies.pps, {"size": "size", "n": 2, "strata": "stratum"}, 4),
        (studies.informative, {"n": 5}, 5),
        (studies.two_stage, {"clusters": 2, "n": 2}, 4),
        (studies.two_stage, {"clusters": 1, "n": 3, "cluster": "stratum"}, 3),
    ],
)
def test_weights_are_inverse_inclusion_probabilities(make, options, count):
    design, rng, repeats = make(**COMMON, **options), np.random.default_rng(1), 1500
    times, weight = np.zeros(len(UNITS)), np.full(len(UNITS), np.nan)
    for _ in range(repeats):
        sample, truth = design(rng)
        assert len(set(sample.index)) == len(sample) == count
        times[sample.index] += 1
        weight[sample.index] = sample["weight"]
    chance = 1 / weight
    assert (np.abs(times / repeats - chance) <= 4.5 * np.sqrt(chance * (1 - chance) / repeats)).all()
    assert truth.to_dict() == UNITS.groupby("area")["y"].mean().to_dict()
    assert list(UNITS) == ["area", "stratum", "y", "size"]


def test_pps_takes_the_largest_units_with_certainty_and_the_rest_by_size():
    sample, _ = studies.pps(**COMMON, size="size", n=4)(np.random.default_rng(1))
    assert sample.loc[[5, 9], "weight"].tolist() == [1, 1]
    rest = sample.drop([5, 9])
    np.testing.assert_allclose(rest["weight"] * rest["size"], 18 / 2)


def test_simple_random_samples_have_the_textbook_variance():
    design = studies.simple_random(UNITS.assign(area=0), "y", area="area", n=4)
    mean = {"mean": lambda sample: pd.Series([sample["y"].mean()])}
    scores = studies.run(design, mean, replicates=800, random_seed=1, progressbar=False)
    assert abs(scores["rmse"] - np.sqrt((1 - 4 / 12) * UNITS["y"].var() / 4)) < 4 * scores["rmse_mcse"]


def test_informative_selection_biases_only_the_unweighted_mean():
    schools = sae.datasets.load("schools").assign(state="CA")
    means = {
        "plain": lambda s: pd.Series({"CA": s["api00"].mean()}),
        "weighted": lambda s: pd.Series({"CA": np.average(s["api00"], weights=s["weight"])}),
    }
    design = studies.informative(schools, "api00", area="state", n=500)
    scores = studies.run(design, means, replicates=50, random_seed=1, progressbar=False)
    plain, weighted = scores["bias"] / scores["bias_mcse"]
    assert plain > 20 and abs(weighted) < 4


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (studies.simple_random, {"n": 13}, "n is 13, but the population has 12"),
        (studies.simple_random, {"n": 2.5}, "must be a whole number"),
        (studies.simple_random, {"n": 2, "population": UNITS.assign(weight=1)}, "Rename"),
        (
            studies.simple_random,
            {"n": 2, "population": UNITS.replace(9.0, np.nan)},
            "'y' is missing in rows 3",
        ),
        (studies.stratified, {"n": 6, "strata": "stratum"}, "larger than the population in strata 'y'"),
        (studies.stratified, {"n": {"x": 2}, "strata": "stratum"}, "n lacks some labels.*'y'"),
        (
            studies.stratified,
            {"n": {"x": 2, "y": 0}, "strata": "stratum"},
            "n is 0 or not whole in groups 'y'",
        ),
        (studies.pps, {"n": 2, "size": "size", "population": UNITS.replace(14, 0)}, "negative in rows 9"),
        (studies.informative, {"n": 2, "on": "flat", "population": UNITS.assign(flat=0.1)}, "does not vary"),
        (studies.informative, {"n": 2, "strength": "strong"}, "strength must be a number"),
        (studies.two_stage, {"n": 3, "clusters": 2}, "larger than the population in clusters 'c'"),
        (studies.two_stage, {"n": 1, "clusters": 4}, "has only 3"),
    ],
)
def test_bad_designs(make, options, message):
    with pytest.raises(sae.DataError, match=message):
        make(**COMMON | options)


def test_from_fit_draws_new_surveys_with_the_models_sampling_errors():
    milk = sae.datasets.load("milk")
    model = sae.FayHerriot("direct ~ C(major_area)", milk, area="area", se="se")
    before = model.eblup().summary()
    direct = {"direct": lambda model: model.eblup().summary()["direct"]}
    design = studies.from_fit(model, model.eblup())
    scores = studies.run(design, direct, replicates=60, random_seed=1, progressbar=False)
    assert abs(scores["rmse"] - np.sqrt((milk["se"] ** 2).mean())) < 4 * scores["rmse_mcse"]
    pd.testing.assert_frame_equal(model.eblup().summary(), before)
    with pytest.raises(sae.DataError, match="model must be one of the package's models"):
        studies.from_fit(model.eblup(), model)
    with pytest.raises(sae.DataError, match="this model's own"):
        studies.from_fit(sae.FayHerriot("direct ~ 1", milk, area="area", se="se"), model.eblup())
