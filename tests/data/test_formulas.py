"""Formulas of every ordinary shape give what the same columns, made by hand, give."""

import numpy as np
import pandas as pd
import pytest
from awkward import MODELS, answers, areas, assert_same, build, changed, records, refused, table, units, warned

import bayes_sae as sae


def model(terms, change=lambda data: data):
    return build("nested-error", change(records()), terms, population=change(units()))


def by_hand(columns):
    names = [f"made{i}" for i in range(len(columns(records())))]
    return model(" + ".join(names), lambda d: d.assign(**{n: 1.0 * c for n, c in zip(names, columns(d), strict=True)}))


def terms_of(fitted):
    return fitted.eblup().parameters().index.tolist()[:-2]


def dummies(d):
    return [d["k"] == 2, d["k"] == 3]


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("C(k)", dummies),
        ("0 + C(k)", dummies),
        ("C(k, contr.treatment(2))", dummies),
        ("C(k, Treatment(reference=3))", dummies),
        ("C(k, Sum)", dummies),
        ("C(k, Poly)", dummies),
        ("C(k, levels=[3, 1, 2])", dummies),
        ("C(Q('k'))", dummies),
        ("x * b", lambda d: [d["x"], d["b"], d["x"] * d["b"]]),
        ("(x + u)**2", lambda d: [d["x"], d["u"], d["x"] * d["u"]]),
        ("g:x", lambda d: [d["x"] * (d["g"] == level) for level in "abc"]),
        ("np.log(x) + sqrt(u)", lambda d: [np.log(d["x"]), d["u"] ** 0.5]),
        ("exp10(u / 9)", lambda d: [10 ** (d["u"] / 9)]),
        ("poly(x, 2)", lambda d: [d["x"], d["x"] ** 2]),
        ("scale(x) + I(center(x)**2)", lambda d: [d["x"], d["x"] ** 2]),
        ("bs(x, df=3, extrapolation='extend')", lambda d: [d["x"], d["x"] ** 2, d["x"] ** 3]),
        ("cr(k, df=2, constraints='center')", dummies),
        ("C(x < 10) + I(g == 'a')", lambda d: [d["x"] < 10, d["g"] == "a"]),
        ("I(b + (k == 2))", lambda d: [1 * d["b"] + (d["k"] == 2)]),
        ("I((x > 12) | ~b)", lambda d: [(d["x"] > 12) | ~d["b"]]),
    ],
)
def test_terms(terms, columns):
    assert_same(model(terms), by_hand(columns))


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("name", ["median income", "inc.2020", "âge", "pop (%)", "class", "µg/m²", "Treatment"])
def test_awkward_names(kind, name):
    renamed = table(kind).rename(columns={"u": name})
    assert_same(build(kind, renamed, f"scale({name}) + np.log({name})"), build(kind, terms="u + np.log(u)"))


@pytest.mark.parametrize("name", ["class", "Treatment", "Sum", "age group"])
def test_awkward_names_as_factors_and_responses(name):
    assert_same(model(f"C({name})", lambda d: d.rename(columns={"k": name})), model("C(k)"))
    renamed = sae.FayHerriot(f"{name} ~ u", areas().rename(columns={"y": name}), area="area", se="se")
    assert_same(renamed, build("fay-herriot"))


@pytest.mark.parametrize("names", [("% poor", "# poor"), ("a b", "a_b"), ("a b c", "a b"), ("men's", "men s")])
@pytest.mark.parametrize(
    "terms",
    [
        "scale({0}) + scale({1})",
        "bs({0}, df=4, extrapolation='clip') + bs({1}, df=4, extrapolation='clip')",
        "I({0} * center({0}) + center({1}))",
    ],
)
def test_names_that_python_would_spell_alike_keep_their_own_transforms(names, terms):
    def renamed(data):
        return data.rename(columns=dict(zip(["x", "w"], names, strict=True)))

    quoted, simple = model(terms.format(*(f"`{name}`" for name in names)), renamed), model(terms.format("x", "w"))
    assert_same(quoted, simple)
    np.testing.assert_allclose(quoted.eblup().parameters(), simple.eblup().parameters())


def test_backticks_stay_in_a_term_s_name_only_inside_a_call():
    fitted = model("(`a b` + u) + log(`a b`)", lambda d: d.rename(columns={"x": "a b"}))
    assert terms_of(fitted) == ["Intercept", "a b", "u", "log(`a b`)"]


def test_the_entry_that_keeps_a_column_from_being_numbers_is_named():
    with refused(r"looks like numbers, except for '250,000\+' \(rows 3\)"):
        build("fay-herriot", changed(areas().astype({"u": str}), 3, u="250,000+"))


def test_columns_of_two_levels_are_explained():
    with refused("column names of several levels.*groupby"):
        build("fay-herriot", areas().groupby("area").agg({"y": ["mean"], "se": ["mean"], "u": ["mean"]}))


def test_a_keyword_keeps_its_own_name_among_the_parameters():
    fitted = model("lambda + C(class)", lambda d: d.astype({"k": float}).rename(columns={"k": "class", "x": "lambda"}))
    assert terms_of(fitted) == ["Intercept", "lambda", "C(class)[T.2]", "C(class)[T.3]"]


def test_a_categorical_is_a_factor_in_its_own_order_without_its_unused_levels():
    fitted = model("k", lambda d: d.assign(k=pd.Categorical(d["k"], [9, 3, 1, 2])))
    assert terms_of(fitted) == ["Intercept", "k[T.1]", "k[T.2]"]
    assert_same(fitted, by_hand(dummies))
    ordered = model("I(g >= 'a')", lambda d: d.assign(g=pd.Categorical(d["g"], ["c", "a", "b"], ordered=True)))
    assert_same(ordered, by_hand(lambda d: [d["g"] != "c"]))
    assert_same(model("x", lambda d: d.assign(x=pd.cut(d["x"], [0, 10, 99]))), by_hand(lambda d: [d["x"] > 10]))


def test_small_integers_do_not_wrap_round():
    def narrow(d):
        return d.astype({"k": "int8"})

    assert_same(model("C(k) + I(100 * k):x", narrow), model("C(k) + k:x"))
    computed = sae.NestedError("I(100 * k) ~ u", narrow(records()), area="area").fit("exact").summary()
    np.testing.assert_allclose(computed["direct"], 100 * records().groupby("area")["k"].mean())


def test_a_transformed_response_skips_missing_records():
    sample = changed(records(), 4, y=np.nan)
    with warned("means of log.y."), warned("1 of 240 records"):
        logged = sae.NestedError("log(y) ~ u", sample, area="area")
    assert_same(logged, build("nested-error", sample.drop(4).assign(y=np.log(sample["y"]))))


@pytest.mark.parametrize("terms", ["I(x - x.mean())", "I(x / np.std(x))", "C(x > x.median())", "I(x / x.max())"])
def test_a_term_that_would_change_in_the_population_is_refused(terms):
    with refused("depend on the other rows.*center"):
        model(terms)


def test_such_a_term_is_sound_where_there_is_only_one_table():
    assert_same(build("fay-herriot", terms="I(u - u.mean())"), build("fay-herriot"))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + x^2", r"Write I\(x\*\*2\)"),
        ("y ~ x**2", r"Write I\(x\*\*2\)"),
        ("y ~ I(x^2)", r"Write \*\* for the power"),
        ("y ~ x * (1 | g)", "as a term of its own"),
        ("y ~ (x | area)", "no slopes"),
        ("y ~ (x || g)", r"no slopes.*Write \(1\|g\)"),
        ("y | se(w) ~ x", "response alone on the left.*se="),
        ("e | trials(k) ~ x", "trials="),
        ("y | cens(b) ~ x", r"cannot have \| outside I"),
        ("y ~ poly(x, 2, raw=TRUE)", "Write True and False"),
        ("y ~ as.factor(k)", r"Write C\(column\)"),
        ("cbind(e, k) ~ x", "trials="),
        ("y ~ offset(x)", "Offsets are not supported"),
        ("y ~ ns(x, 3)", "natural spline"),
        ("y ~ .", "Name each covariate"),
        ("y ~ x > 3", r"I\(\) round arithmetic or a comparison"),
        ("y ~ logg(x)", "The functions are"),
        ("y ~ np.where(b, 'a', 'b')", r"Put C\(\) round"),
        ("y ~ C(2020)", "reads no column"),
        ("y ~ X", "Did you mean 'x'"),
        ("y ~ log(x - 10)", "not a finite number in rows"),
        ("y ~ bs(x, df=4)", "outside the sample's range"),
        ("y ~ cr(x, df=4)", "constraints='center'"),
        ("y ~ C(g, levels=['a', 'b'])", "Merge that level"),
        ("y ~ x + y:u", "'y' is on both sides"),
        ("log(y) ~ y", "'y' is on both sides"),
        ("y + x ~ u", "one response"),
        ("~ x", "one response"),
        ("y ~ 0", "no terms"),
        ("y = x", "must be text such as"),
        ("y ~ C(area)", "nothing is left to show the variance between areas"),
    ],
)
def test_mistakes_are_explained(formula, message):
    with refused(message):
        sae.NestedError(formula, records(), area="area", population=units().query("area < 1013"))


@pytest.mark.parametrize("kind", MODELS)
def test_collinear_and_too_many_terms_are_named(kind):
    data = table(kind).assign(twice=lambda d: 2 * d["u"] + 1, same=2020)
    with refused("'twice' is a linear combination of 'u'"):
        build(kind, data, "u + twice")
    with refused("'same' do not vary"):
        build(kind, data, "u + same")
    with refused(r"collinear.*'region" if kind == "nested-error" else r"4 coefficients \(.*'u', 'region.*only 3"):
        build(kind, data.query("area < 1004"), "u + region")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (lambda d: d["x"].astype(str).mask(d.index == 3, "."), "text that looks like numbers"),
        (lambda d: (1000 * d["x"]).map("${:,.0f}".format), "text that looks like numbers"),
        (lambda d: pd.to_datetime(d["k"], unit="D"), "dates or times"),
        (lambda d: pd.to_datetime(d["k"], unit="D").dt.date, "dates or times"),
    ],
)
def test_text_and_dates_do_not_become_factors_by_accident(values, message):
    with refused(message):
        model("x", lambda d: d.assign(x=values(d)))


def test_doubtful_levels_warn():
    with warned("g has only one level"):
        model("x + g", lambda d: d.assign(g="a"))
    with warned(r"\['A', 'a'\]. They are kept as different levels"):
        model("g", lambda d: d.replace({"g": {"c": "A"}}))


@pytest.mark.parametrize("name", ["sigma_v", "Intercept"])
def test_a_covariate_cannot_take_a_parameter_s_name(name):
    with refused("name of a parameter"):
        model(name, lambda d: d.rename(columns={"x": name}))


def test_without_an_intercept_the_line_goes_through_the_origin():
    data = areas()
    fitted = build("fay-herriot", data, "0 + u")
    slope = fitted.eblup().parameters().loc["u", "estimate"]
    assert answers(fitted).loc[1014, "eblup"] == pytest.approx(slope * data["u"].iloc[-1])
