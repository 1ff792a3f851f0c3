"""Codes, labels and percentages are not taken for values, and sound columns are left in peace."""

import numpy as np
import pandas as pd
import pytest
from awkward import MODELS, RECORD_LEVEL, areas, assert_same, build, changed, records, refused, table, units, warned

import bayes_sae as sae
from bayes_sae.data._codes import find_codes
from bayes_sae.data.surveys._counts import _look_like_percentages

COLUMNS = {
    "yes or no": lambda rng, n: rng.integers(1, 3, n),
    "agreement": lambda rng, n: rng.integers(1, 6, n),
    "schooling": lambda rng, n: rng.binomial(20, 0.55, n),
    "age": lambda rng, n: rng.integers(18, 86, n),
    "hours": lambda rng, n: np.rint(rng.gamma(12, 3.2, n)),
    "body mass": lambda rng, n: np.round(rng.lognormal(3.25, 0.18, n), 1),
    "income": lambda rng, n: np.round(rng.lognormal(10, 1, n) * (rng.random(n) < 0.8)),
    "children": lambda rng, n: rng.poisson(1.6, n),
    "percent": lambda rng, n: np.rint(100 * rng.beta(2, 1, n)),
    "centred": lambda rng, n: rng.integers(-3, 4, n),
}


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("yes or no", [7, 9]),
        ("agreement", [8, 9]),
        ("agreement", [-1]),
        ("schooling", [97, 98, 99]),
        ("schooling", [-9, 77]),
        ("age", [98, 99]),
        ("hours", [99]),
        ("body mass", [999.9]),
        ("income", [-9, -8]),
        ("income", [9999998, 9999999]),
    ],
)
def test_codes_are_found(name, codes):
    values = COLUMNS[name](np.random.default_rng(0), 500)
    assert find_codes(np.concatenate([values, np.repeat(codes, 6), [np.nan]])) == codes


@pytest.mark.parametrize("name", COLUMNS)
def test_sound_columns_seldom_seem_to_have_codes(name):
    rng = np.random.default_rng(1)
    assert sum(bool(find_codes(1.0 * COLUMNS[name](rng, n))) for n in [30, 100, 300, 3000] * 50) <= 2


def test_codes_in_a_response_are_named_wherever_it_is_read():
    sample = changed(changed(records(), [0, 30], k=7), [50], k=9)
    for read in [
        lambda: sae.direct(sample, "k", area="area"),
        lambda: sae.NestedError("k ~ u", sample, area="area"),
        lambda: sae.classical.two_stage(sample, "k", area="area", size=500, method="mixed", between=1, within=1),
        lambda: sae.LogitNormal("I(k == 1) ~ u", sample, area="area"),
    ]:
        with warned("'k' has the values 7, 9, .*mark them as missing"):
            read()
    with refused("Mark codes for no answer, such as 9, as missing"):
        build("binary", changed(records().assign(e=2 - records()["e"]), 3, e=9))
    with warned("'y' has the values -999"):
        build("fay-herriot", changed(areas(), 3, y=-999))
    with warned("'y' has the values -999"):
        sae.classical.louis(changed(areas(), 3, y=-999), "y", area="area", se="se", mean=40, area_variance=9)


@pytest.mark.parametrize("kind", MODELS)
def test_codes_in_a_covariate_are_named(kind):
    data = table(kind)
    with warned("'u' has the values 999"):
        build(kind, changed(data, data["area"] == 1003, u=999))


def test_codes_in_the_population_are_named_and_those_that_the_formula_handles_are_not():
    with warned("'k' of population has the values 9"):
        build("nested-error", terms="k", population=changed(units(), [0, 99], k=9))
    for terms in ["C(k)", "k + I(k == 9)"]:
        build("nested-error", changed(records(), [0, 30, 60], k=9), terms)


def test_census_codes_are_refused_in_every_response():
    with refused("'y' has the code -666666666 in rows 2"):
        sae.classical.louis(changed(areas(), 2, y=-666666666), "y", area="area", se="se", mean=30, area_variance=4)
    with refused("'y' has the code -666666666 in rows 2"):
        sae.direct(changed(records(), 2, y=-666666666), "y", area="area")


def labelled():
    return records().assign(ill=pd.Categorical.from_codes(records()["e"], ["no", "yes"]))


@pytest.mark.parametrize("term", ["I(ill == 1)", "I(0 != ill)", "I(ill.isin([1]))", "np.where(ill > 0, 1, 0)"])
@pytest.mark.parametrize("dtype", ["category", str])
def test_labels_are_not_compared_with_a_number(term, dtype):
    for formula in [f"{term} ~ u", f"e ~ {term}"]:
        with refused("compares 'ill' with the number .* holds labels: 'no', 'yes'"):
            sae.LogitNormal(formula, labelled().astype({"ill": dtype}), area="area")


def test_other_comparisons_that_cannot_hold():
    assert_same(sae.LogitNormal("I(ill == 'yes') ~ u", labelled(), area="area"), build("binary"))
    with refused("compares 'e' with the text '1', but that column holds numbers"):
        sae.LogitNormal("I(e == '1') ~ u", records(), area="area")
    with warned("with 'Yes', which no row has"):
        sae.LogitNormal("I(ill == 'Yes') ~ u", labelled(), area="area")
    with warned("'ill' has 'Refused', which the formula counts as answers"):
        sae.LogitNormal("I(ill == 'yes') ~ u", changed(labelled(), 3, ill="Refused"), area="area")


@pytest.mark.parametrize("kind", RECORD_LEVEL)
@pytest.mark.parametrize("label", ["{}", "{} years"])
def test_a_labelled_number_does_not_quietly_become_dozens_of_levels(kind, label):
    ages = pd.Categorical.from_codes(np.arange(240) % 30, [*map(label.format, range(18, 47)), "47 or over"])
    with warned("'age' is a factor of 30 levels, but they look like numbers"):
        build(kind, records().assign(age=ages), "age")
    build(kind, records().assign(age=ages), "C(age)")
    build(kind, records().assign(age=ages.rename_categories([f"{5 * i}-{5 * i + 4}" for i in range(30)])), "age")


def survey(sizes):
    rng = np.random.default_rng(0)
    n = rng.integers(*sizes, 30)
    return pd.DataFrame({"area": range(30), "n": n, "k": rng.binomial(n, rng.uniform(0.1, 0.2, 30))})


@pytest.mark.parametrize(
    ("sizes", "name", "decimals"),
    [((100, 500), "y", 0), ((400, 401), "y", 1), ((300, 320), "y", 12), ((400, 401), "pct", 0), ((300, 320), "y", 1)],
)
def test_percentages_are_not_taken_for_counts(sizes, name, decimals):
    data = survey(sizes)
    sae.LogitNormal("k ~ 1", data, area="area", trials="n")
    sae.LogitNormal("k ~ 1", data.assign(k=data["k"] * np.pi / 3), area="area", trials="n")
    data[name] = (100 * data["k"] / data["n"]).round(decimals)
    with warned(f"'{name}' looks like percentages.*multiply it by 'n' / 100"):
        sae.LogitNormal(f"{name} ~ 1", data, area="area", trials="n")


@pytest.mark.parametrize("sizes", [(20, 400), (100, 300), (300, 400)])
def test_rounded_effective_counts_are_seldom_taken_for_percentages(sizes):
    rng = np.random.default_rng(2)
    alarms = 0
    for count in [12, 30, 100] * 100:
        n = rng.integers(*sizes, count)
        effective = rng.binomial(2 * n, rng.beta(6, 40, count)) / 2 * rng.uniform(0.9, 1.1, count)
        alarms += _look_like_percentages(effective.round(1), n, "k", are_cells=False)
    assert alarms <= 6


def test_weighted_percentages_are_not_taken_for_effective_counts():
    data = survey((100, 500)).assign(y=np.random.default_rng(1).uniform(10, 20, 30).round(1))
    with warned("'y' looks like percentages"):
        sae.LogitNormal("y ~ 1", data, area="area", trials="n")


def test_counts_that_grow_with_their_trials_are_counts_whatever_their_name():
    data = survey((20, 400))
    sae.LogitNormal("k ~ 1", data, area="area", trials="n")
    sae.LogitNormal("prevalence ~ 1", data.rename(columns={"k": "prevalence"}), area="area", trials="n")
