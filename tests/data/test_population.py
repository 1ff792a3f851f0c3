"""Means, cells and units describe one population, and the usual slips in them are caught."""

import numpy as np
import pandas as pd
import pytest
from awkward import RECORD_LEVEL, areas, assert_same, build, changed, log_density, records, refused, units, warned


def means(seed=0):
    grouped = units(seed).groupby("area")
    return grouped[["x", "u", "k", "b"]].mean().assign(N=grouped.size())


def cells(seed=0):
    return units(seed).groupby(["area", "u", "g", "b"]).size().rename("N").reset_index()


@pytest.mark.parametrize("kind", RECORD_LEVEL)
@pytest.mark.parametrize("seed", range(2))
def test_cells_and_units_agree(kind, seed):
    options = {"data": records(seed), "terms": "u + g * b", "weights": "w"}
    assert_same(
        build(kind, population=cells(seed), size="N", **options), build(kind, population=units(seed), **options)
    )


@pytest.mark.parametrize("terms", ["x + b", "x:u + log(u)", "I((x - 10) / 2) + scale(k)", "I(2 * x - k)"])
def test_means_and_units_agree_for_linear_terms(terms):
    from_means = build("nested-error", terms=terms, population=means(), size="N")
    assert_same(from_means, build("nested-error", terms=terms, population=units()))


@pytest.mark.parametrize("terms", ["log(x)", "x:k", "I(x * k)", "I(1 / x)", "poly(x, 2)", "I(x > 10)"])
def test_means_warn_of_other_terms(terms):
    with warned("the mean of a function is not the function of the mean"):
        build("nested-error", terms=terms, population=means())


def test_a_logit_warns_of_means_even_for_a_linear_term():
    with warned("the mean of a function is not the function of the mean"):
        build("binary", terms="x", population=means())


@pytest.mark.parametrize("kind", RECORD_LEVEL)
def test_sizes_can_be_a_column_of_the_records(kind):
    sample = records().merge(areas()[["area", "N"]])
    assert_same(build(kind, sample, size="N"), build(kind, population=areas().head(12), size="N"))
    with refused("differs between rows, in areas 1001"):
        build(kind, changed(sample, 0, N=500), size="N")
    with refused("'x' vary within areas, so size= needs population="):
        build(kind, sample, "x", size="N")


@pytest.mark.parametrize("seed", range(2))
def test_records_and_counts_agree(seed):
    assert_same(build("counts", areas(seed)), build("binary", records(seed), population=areas(seed)))
    counts = records(seed).groupby(["area", "g"], as_index=False).agg(e=("e", "sum"), n=("e", "size"))
    options = {"terms": "g", "population": cells(seed), "size": "N"}
    from_counts, from_records = build("counts", counts, **options), build("binary", records(seed), **options)
    assert_same(from_counts, from_records)
    assert log_density(from_counts) == pytest.approx(log_density(from_records), rel=1e-9)


@pytest.mark.parametrize("kind", RECORD_LEVEL)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.drop(columns="u"), "no column 'u' for the formula in population"),
        (lambda d: d.rename(columns={"area": "county"}), "no column 'area' for area in population"),
        (lambda d: changed(d, 2, u=np.nan), "'u' of population is missing in areas 1003"),
        (lambda d: changed(d, 2, N=np.nan), "'N' is missing in areas 1003"),
        (lambda d: changed(d, 13, N=0), "adds up to 0 in areas 1014"),
        (lambda d: changed(d, 2, area=None), "has no area in rows 2"),
        (lambda d: d.assign(N=d["N"] / d["N"].sum()), "counts, not shares"),
    ],
)
def test_gaps_are_named(kind, change, message):
    with refused(message):
        build(kind, population=change(areas()), size="N")


@pytest.mark.parametrize(
    ("terms", "column"),
    [("x", lambda d: d["x"] * d["N"]), ("x", lambda d: d["x"] / 1000), ("b", lambda d: 100 * d["b"])],
)
def test_totals_and_other_units_warn(terms, column):
    with warned(f"'{terms}' runs from .* same units, and is not a total"):
        build("nested-error", terms=terms, population=means().assign(**{terms: column}), size="N")


@pytest.mark.parametrize("kind", RECORD_LEVEL)
def test_sizes_that_are_not_the_rows_own_counts_warn(kind):
    total = cells().groupby("area")["N"].transform("sum")
    for population in [cells().assign(N=total), units().merge(areas()[["area", "N"]])]:
        with warned("the same in all of an area's rows"):
            build(kind, terms="g", population=population, size="N")
    with warned("adds up to 100 in every area"):
        build(kind, terms="g", population=cells().assign(N=100 * cells()["N"] / total), size="N")


def test_cells_are_read_even_where_most_areas_have_only_one():
    population = units().query("area < 1004 or g == 'a'")
    counted = population.groupby(["area", "g"]).size().mul(3).rename("N").reset_index()
    from_units = build("nested-error", terms="g", population=pd.concat([population] * 3))
    assert_same(build("nested-error", terms="g", population=counted, size="N"), from_units)


@pytest.mark.parametrize("kind", RECORD_LEVEL)
def test_empty_cells_may_have_levels_that_nobody_has(kind):
    crossed = pd.concat([cells(), cells().assign(g="z", N=0)])
    assert_same(build(kind, terms="g", population=crossed, size="N"), build(kind, terms="g", population=units()))


def test_cells_without_their_counts_warn():
    sample = records().groupby("area").head(5)
    for terms in ["g + b", "b", "1"]:
        with warned("each combination of .* read as one unit.*size='N'"):
            build("nested-error", sample, terms, population=cells())
    with warned("each combination of 'b', 'g' once in an area.* with size="):
        build("binary", sample, "g + b", population=cells().drop(columns="N"))


@pytest.mark.parametrize("kind", RECORD_LEVEL)
def test_rows_repeated_by_a_join_warn(kind):
    with warned("repeats rows with the same 'b', 'g', 'N' in areas 1002, and"):
        build(kind, terms="g + b", population=pd.concat([cells(), cells().iloc[[7]]]), size="N")
    with warned("repeats rows with the same 'g', 'N' in areas 1001, 1002"):
        build(kind, terms="g", population=pd.concat([cells()] * 2), size="N")
    with warned("repeats rows with the same 'x' in areas 1005, and"):
        build(kind, terms="x", population=pd.concat([units(), units().query("area == 1005")]))


def test_a_table_of_the_unsampled_units_warns_and_is_mended_by_adding_the_sample():
    everyone = units().rename_axis("id").reset_index()
    sample = everyone.groupby("area").head(20)
    rest = everyone.drop(sample.index)
    with warned("Going by the index, population has only the units that were not sampled"):
        build("nested-error", sample, "x", population=rest.drop(columns="id"))
    with warned("Going by column 'id'"):
        build("nested-error", sample, "x", population=rest.reset_index(drop=True))
    mended = build("nested-error", sample, "x", population=pd.concat([rest, sample]))
    assert_same(mended, build("nested-error", sample, "x", population=units()))


@pytest.mark.parametrize("kind", RECORD_LEVEL)
@pytest.mark.parametrize(
    ("name", "ours", "theirs", "message"),
    [
        ("b", lambda d: d["b"], lambda d: d["b"] + 1, "0, 1 in the sample, but 1, 2 in population"),
        ("k", lambda d: d["k"], lambda d: d["k"] - 1, "1, 2, 3 in the sample, but 0, 1, 2 in population"),
        ("g", lambda d: d["g"], lambda d: d["g"].replace("c", "b"), "'c' in the sample, but 'a', 'b' in population"),
        ("b", lambda d: d["x"] > 15, lambda d: d["x"] <= 15, "as if reversed"),
        ("x", lambda d: (d["x"] - 8).clip(0), lambda d: (d["x"] - 8).clip(0) / 12, "averages .* in the sample, but"),
        ("u", lambda d: d["u"] > 9, lambda d: d["u"] <= 9, "differs between the sample and population in areas 1001"),
        ("region", lambda d: d["region"], lambda d: d["region"].mask(d["area"] == 1004, "west"), "1004: .*'east'"),
    ],
)
def test_a_covariate_that_means_something_else_in_the_population_warns(kind, name, ours, theirs, message):
    sample = records().assign(**{name: ours})
    build(kind, sample, name, population=units().assign(**{name: ours}))
    with warned(f"Column '{name}' .*{message}"):
        build(kind, sample, name, population=units().assign(**{name: theirs}))


def test_a_table_of_counts_is_checked_against_its_population_too():
    counts = areas().assign(town=1 * (areas()["u"] > 9))
    with warned("'town' has the values 0, 1 in the sample, but 1, 2 in population"):
        build("counts", counts, "town", population=counts.assign(town=counts["town"] + 1))
