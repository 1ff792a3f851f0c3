"""A key of several columns, or a column of tuples, gives what one plain column gives."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from awkward import areas, records, refused, units, warned

import bayes_sae as sae
from bayes_sae import _compat
from bayes_sae.data._labels import match

KEY = ["state", "county"]


def keyed(table):
    """Areas 1001 to 1014 as counties 1 to 5 of states 1 to 3, so that neither column tells them apart."""
    return table.assign(state=(table["area"] - 1001) // 5 + 1, county=(table["area"] - 1001) % 5 + 1)


def plain(table):
    """A table or Series by state and county, indexed by the area's number."""
    numbers = [1001 + 5 * (int(state) - 1) + int(county) - 1 for state, county in table.index]
    return table.set_axis(pd.Index(numbers, name="area"))


def same(found, expected):
    assert found.index.names == KEY
    pd.testing.assert_frame_equal(plain(pd.DataFrame(found)), pd.DataFrame(expected), rtol=1e-7)


def fitted(area, table=None):
    table = keyed(areas()) if table is None else table
    return sae.FayHerriot("y ~ u", table, area=area, se="se").fit("exact", random_seed=1)


@pytest.fixture(scope="module")
def fit():
    return fitted(KEY)


@pytest.fixture(scope="module")
def single():
    return fitted("area")


@pytest.fixture(scope="module", params=["columns", "tuples"])
def either(request, fit):
    table = keyed(areas())
    tuples = list(zip(table["state"].to_numpy(), table["county"].to_numpy(), strict=True))
    return fit if request.param == "columns" else fitted("key", table.assign(key=tuples))


SAMPLED = keyed(areas()).dropna().eval("p = e / n")
METHODS = {
    "direct": lambda area: sae.direct(keyed(records()).iloc[::-1], "y", area=area, weights="w"),
    "fay-herriot": lambda area: sae.FayHerriot("y ~ u", keyed(areas()), area=area, se="se").eblup(),
    "from direct": lambda area: sae.FayHerriot(
        "estimate ~ 1", sae.direct(keyed(records()), "y", area=area), area=area, se="se"
    ).eblup(),
    "nested error": lambda area: sae.NestedError(
        "y ~ x", keyed(records()), area=area, population=keyed(units()).iloc[::-1]
    ).fit("exact", draws=10),
    "louis": lambda area: sae.classical.louis(SAMPLED, "y", area=area, se="se", mean=35, area_variance=4),
    "two stage": lambda area: sae.classical.two_stage(
        keyed(records()), "y", area=area, population=keyed(areas()), size="N", method="mean"
    ),
}


@pytest.mark.parametrize("method", METHODS)
def test_estimates_are_those_of_one_column(method):
    same(METHODS[method](KEY).summary(), METHODS[method]("area").summary())


def test_expected_counts():
    found, expected = (
        sae.expected_counts(keyed(records()), area=area, count="e", exposure="w", strata="g") for area in (KEY, "area")
    )
    same(found["expected"], expected["expected"])


def test_a_list_of_one_column_is_that_column(single):
    pd.testing.assert_frame_equal(fitted(["area"]).summary(), single.summary())


def test_whole_numbers_held_as_floats_print_as_whole():
    table = keyed(areas()).astype({"area": float, "county": float})
    assert str(fitted("area", table).summary().index[0]) == "1001"
    assert str(fitted(KEY, table).summary().index.tolist()[0]) == "(1, 1)"


def test_labels_match_level_by_level():
    def summary(population):
        return sae.NestedError("y ~ x", keyed(records()), area=KEY, population=population).eblup().summary()

    population = keyed(units())
    expected = plain(summary(population))
    same(summary(population.astype({"state": str, "county": float}).iloc[:, ::-1]), expected)
    with warned(r"matched ignoring.*\(1, 1\).*\(1, '001'\)"):
        same(summary(population.assign(county=population["county"].map("{:03}".format))), expected)
    with warned(r"not predicted. Only in the sample: \(1, 3\)"):
        same(summary(population.query("area != 1003")), expected.drop(1003))


def test_parts_never_run_together():
    labels = pd.MultiIndex.from_tuples([(1, 11), (11, 1), ("a, b", "c"), ("a", "b, c")])
    assert match(labels, labels[::-1], "ours", "theirs").tolist() == [3, 2, 1, 0]


def test_a_faulty_key_is_named():
    table = keyed(areas())
    with refused(r"'state, county' has areas more than once: \(1, 4\)"):
        fitted(KEY, pd.concat([table, table.iloc[[3]]]))
    with refused("'state, county' has no area in rows 2"):
        fitted(KEY, table.assign(county=table["county"].mask(table.index == 2)))
    with refused("no column 'conty' for area"):
        fitted(["state", "conty"])
    for area in ([], ["state", "state"]):
        with refused("several different ones"):
            fitted(area)
    sample = keyed(records())
    with warned("state, county"):
        found = sae.direct(sample.assign(state=sample["state"].mask(sample.index == 0)), "y", area=KEY)
    same(found.summary()["estimate"], sae.direct(sample[1:], "y", area="area").summary()["estimate"])


def test_ensembles(either, single):
    # Its levels are in the other order, which only their names can show.
    size = keyed(areas()).set_index(KEY[::-1] if either.summary().index.nlevels > 1 else KEY)["N"].iloc[::-1]
    plain_size = areas().set_index("area")["N"]
    questions = [
        lambda fit, _: sae.ensemble.ranks(fit),
        lambda fit, size: sae.ensemble.exceedance(fit, size / 2),
        lambda fit, size: sae.totals(fit, size).summary(),
        lambda fit, size: sae.benchmark(fit, target=35.0, weights=size).summary(),
        lambda fit, _: sae.ensemble.constrained_bayes(fit).summary(),
    ]
    for ask in questions:
        pd.testing.assert_frame_equal(plain(pd.DataFrame(ask(either, size))), pd.DataFrame(ask(single, plain_size)))
    for first, numbers in [((1, 2), 1002), ([(1, 2), ("2", 1)], [1002, 1006]), (((1, 2), (2, 1)), (1002, 1006))]:
        found = sae.ensemble.contrast(either, first, (3, 1))
        np.testing.assert_allclose(found, sae.ensemble.contrast(single, numbers, 1011))


def test_a_level_names_the_groups(fit, single):
    by = keyed(areas()).set_index("area")["state"]
    found, expected = (
        sae.aggregate(fit, by="state", weights=1),
        sae.aggregate(single, by=by, weights=1),
    )
    pd.testing.assert_frame_equal(found.summary(), expected.summary())


def test_compare_and_pool(fit, single):
    direct, plain_direct = (sae.direct(keyed(records()), "y", area=area) for area in (KEY[::-1], "area"))
    same(sae.compare({"a": fit, "b": direct}).table, sae.compare({"a": single, "b": plain_direct}).table)
    table = sae.compare({"a": direct.summary().swaplevel(), "b": direct, "c": fit}).table.sort_index()
    same(table, sae.compare({"a": plain_direct, "b": plain_direct, "c": single}).table)
    same(sae.pool([fit, fit]).summary(), sae.pool([single, single]).summary())


def test_checks(either, single):
    pd.testing.assert_frame_equal(plain(sae.checks.areas(either)), sae.checks.areas(single))
    np.testing.assert_allclose(sae.checks.convergence(either), sae.checks.convergence(single))


def test_plots_and_the_report(either, tmp_path):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    ax = sae.plots.intervals(either, areas=(2, 3))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["2, 3"]
    table = keyed(areas()).iloc[::-1].astype({"state": str})
    shapes = geopandas.GeoDataFrame(table, geometry=shapely.box(table["area"], 0, table["area"] + 1, 1))
    page = sae.report(either, tmp_path / "r.html", shapes=shapes, area=KEY).read_text()
    cells = "<th>2</th><th>3</th>" if either.summary().index.nlevels > 1 else "<th>2, 3</th>"
    assert f"{cells}<td>{either.summary()['estimate'].iloc[7]:.2f}</td>" in page and "Estimates by area" in page


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_written_files(either, tmp_path, suffix):
    path, summary = tmp_path / f"t{suffix}", either.summary()
    sae.write_table(either, path)
    found = sae.read_table(path)
    np.testing.assert_allclose(found["estimate"], summary["estimate"])
    several = summary.index.nlevels > 1
    assert found.iloc[7, : summary.index.nlevels].tolist() == ([2, 3] if several else ["(2, 3)"])
    sae.write_table(sae.ensemble.contrast(either, (1, 2), (3, 1)), path)
    sides = {"first_state": 1, "first_county": 2, "second_state": 3, "second_county": 1}
    sides = sides if several else {"first": "(1, 2)", "second": "(3, 1)"}
    assert sae.read_table(path).iloc[0, : len(sides)].to_dict() == sides


def test_a_study():
    def scores(area):
        design = sae.studies.two_stage(keyed(units()), "y", area=area, clusters=14, n=5)
        estimators = {"direct": lambda sample: sae.direct(sample, "y", area=area)}
        return sae.studies.run(design, estimators, replicates=2, by="area", random_seed=1, progressbar=False)

    found, expected = scores(KEY)["bias"], scores("area")["bias"]
    assert found.sel(state=2, county=3).item() == expected.sel(area=1008).item()


def test_draws_are_selected_by_level(fit, single):
    np.testing.assert_array_equal(fit.draws.sel(state=2, county=3), single.draws.sel(area=1008))
    again = sae.Fit.from_draws(fit.draws, direct=fit.summary()["direct"].swaplevel())
    same(again.summary()["direct"], single.summary()["direct"])
    assert fitted(["state", "area"]).draws.indexes["area"].names == ["state", "area_label"]


def test_arviz_has_text_that_matches_the_tuples(either, single):
    groups = _compat.groups_of(either.idata)
    np.testing.assert_array_equal(groups["posterior"]["theta"].sel(area="2, 3"), single.draws.sel(area=1008))
    assert groups["log_likelihood"]["sampled_area"][7] == groups["observed_data"]["sampled_area"][7] == "2, 3"
    again = sae.Fit.from_draws(groups["posterior"]["theta"])
    assert sae.compare({"a": either, "b": again}).agreement["areas"].item() == 14


def test_saving(either, tmp_path):
    for result in (either, sae.totals(either, pd.Series(2.0, either.summary().index))):
        result.save(tmp_path / "fit.nc")
        again = sae.load(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(again.summary(), result.summary())
        xr.testing.assert_identical(again.draws, result.draws)


def test_levels_keep_their_types_in_a_file(tmp_path):
    table = keyed(areas()).assign(
        state=lambda t: t["state"].map("{:02}".format), county=lambda t: pd.to_datetime(t["county"], unit="D")
    )
    fit = fitted(KEY, table)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sae.load(tmp_path / "fit.nc").summary(), fit.summary())
    with xr.open_dataset(tmp_path / "fit.nc", engine="h5netcdf") as root:
        assert root["state"].to_numpy().tolist() == table["state"].tolist()


@pytest.mark.parametrize("model", [sae.LogitNormal, sae.PoissonLogNormal])
def test_models_of_counts_hold_the_same_map_and_data(model):
    def problem(area, chain):
        size = {"trials" if model is sae.LogitNormal else "exposure": "n"}
        table = keyed(areas()).fillna({"n": 20})
        return model("e ~ u", table[:12], area=area, population=table[::-1], neighbors=chain, **size)._problem

    key = list(keyed(areas()).set_index(KEY).index)
    found, expected = problem(KEY, list(pairwise(key))), problem("area", list(pairwise(range(1001, 1015))))
    same(pd.Series(found.areas.direct, found.areas.labels), pd.Series(expected.areas.direct, expected.areas.labels))
    np.testing.assert_array_equal(found.effects.area.field.edges, expected.effects.area.field.edges)
