"""One period of a result, changes between two, and what else is done with a fit over time."""

import tracemalloc
from dataclasses import replace
from datetime import date
from itertools import permutations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from awkward import refused, warned
from simulated import lattice, panel

import bayes_sae as sae
from bayes_sae.checks._moran import _shuffled_moments
from bayes_sae.cli import main
from bayes_sae.results._posterior import Posterior

TABLE = panel(1)
OVERLAP = [0.8, 0.6, 0.4, 0.2]
same = pd.testing.assert_frame_equal


def fitted(table, **options):
    model = sae.FayHerriot("y ~ x", table, area="area", time="year", variance="variance", **options)
    return model.fit(random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def fit():
    return fitted(TABLE)


@pytest.fixture(scope="module")
def whole():
    return fitted(panel(1, kept=1), error_correlation=OVERLAP)


def closed(fit):
    """Estimates with the fit's labels, and its skewed intervals."""
    return sae.combine([fit, pd.DataFrame({"estimate": 0.0, "se": 5.0}, fit.summary().index)])


def known(periods, places=("a", "b", "c"), bounds=(0, np.inf)):
    """A fit of positive draws, with direct estimates."""
    labels = pd.MultiIndex.from_tuples(
        [(*np.atleast_1d(place).tolist(), period) for place in places for period in periods]
    )
    labels = labels.set_names("when", level=-1)
    draws = np.random.default_rng(1).lognormal(np.linspace(0, 1, len(labels)), 0.1, (4, 500, len(labels)))
    made = sae.Fit.from_draws(xr.DataArray(draws, dims=("chain", "draw", "area")), bounds=bounds)
    return replace(made, _areas=replace(made._areas, labels=labels, time="when", direct=draws[0, 0]))


def test_a_period_is_its_rows_of_the_whole(fit):
    for result in (fit, closed(fit), sae.totals(fit, pd.Series(TABLE["n"].to_numpy(), fit.summary().index))):
        for time in (2014, 2014.0, "2014", " 2014.0", np.int32(2014)):
            same(result.at(time).summary(0.8), result.summary(0.8).xs(2014, level="year"))
        same(result.at(2018).parameters(), result.parameters())
    same(closed(fit).at(2014).details(), closed(fit).details().xs(2014, level="year"))
    np.testing.assert_array_equal(fit.at(2014).draws, fit.draws.sel(year=2014))
    same(sae.pool([fit, fit]).at(2014).summary(), sae.pool([fit.at(2014)] * 2).summary())


def test_a_date_may_be_typed_in_any_way_and_survives_saving(tmp_path):
    made = known(pd.to_datetime(["2021-01-01", "2021-04-01"]), [("N", "a"), ("N", "b"), ("S", "a")])
    made.save(tmp_path / "fit.nc")
    loaded = sae.load(tmp_path / "fit.nc")
    for time in ("2021-04-01", "2021-04", "2021Q2", date(2021, 4, 1), np.datetime64("2021-04"), pd.Period("2021Q2")):
        same(loaded.at(time).summary(), made.summary().iloc[1::2].droplevel(-1))
    same(*(sae.change(result, "2021Q1", "2021Q2").summary() for result in (made, loaded)))
    assert "N, b" in sae.report(loaded, tmp_path / "dates.html").read_text(encoding="utf-8")


def test_a_wrong_period_is_named(fit):
    for time in (2013, "spring", None, [2014], date(2014, 1, 1)):
        with refused("There is no period .*'2010', '2011'"):
            fit.at(time)
    with refused("no periods. Give the model time="):
        fit.at(2014).at(2014)
    with refused("both 2014"):
        sae.change(fit, 2014, "2014")
    with refused("needs a posterior"):
        sae.change(closed(fit), 2010, 2014)
    with refused("2010 has draws at or below 0"), warned("no row"):
        sae.change(fit, 2010, 2014, ratio=True)


def test_neither_holds_the_draws_of_other_periods():
    class Streamed(Posterior):
        shape, n_areas = (4, 500), 3000

        def area_blocks(self):
            return (
                (slice(i, i + 50), np.add.outer(np.arange(i, i + 50.0), np.zeros(2000))) for i in range(0, 3000, 50)
            )

        def parameter_draws(self):
            return xr.Dataset()

    labels = pd.MultiIndex.from_product([range(100), range(30)], names=["area", "when"])
    made = sae.Fit("Streamed", replace(known([0])._areas.unobserved(labels), time="when"), Streamed())
    tracemalloc.start()
    one, moved = made.at(7).summary(), sae.change(made, 7, 9).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 2000 * 8 / 4
    assert (one["estimate"] == 30 * one.index + 7).all() and (moved["estimate"] == 2).all()


def test_a_change_is_taken_within_each_draw_and_names_the_areas_it_lacks(fit):
    has = TABLE.pivot(index="area", columns="year", values="x").notna()
    with pytest.warns(sae.DataWarning) as caught:
        changes = sae.change(fit, 2010, 2015)
    for year, other in ((2010, 2015), (2015, 2010)):
        for area in has.index[has[other] & ~has[year]]:
            said = next(str(w.message) for w in caught if f"no row for {year}" in str(w.message))
            assert str(area) in said.replace(",", "").split()
    table = changes.summary()
    assert set(table.index) == set(has.index[has[2010] & has[2015]])
    pairs = [[(area, year) for area in table.index] for year in (2015, 2010)]
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(table[columns], sae.ensemble.contrast(fit, *pairs)[columns])
    rows = [TABLE.reset_index().set_index(["area", "year"]).loc[side] for side in pairs]
    draws = fit.draws.to_numpy()
    np.testing.assert_array_equal(changes.draws, draws[..., rows[0]["index"]] - draws[..., rows[1]["index"]])
    np.testing.assert_allclose(table["direct"], rows[0]["y"].to_numpy() - rows[1]["y"].to_numpy())
    se = np.sqrt(rows[0]["variance"].to_numpy() + rows[1]["variance"].to_numpy())
    np.testing.assert_allclose(table["direct_se"], np.where(table["sampled"], se, np.nan))


def test_a_ratio_divides_each_draw():
    made = known([1, 2])
    ratios, draws = sae.change(made, 1, 2, ratio=True), made.draws.to_numpy()
    np.testing.assert_allclose(ratios.draws, draws[..., 1::2] / draws[..., ::2])
    np.testing.assert_allclose(ratios.summary()["direct"], draws[0, 0, 1::2] / draws[0, 0, ::2])
    assert sae.ensemble.exceedance(sae.change(made, 2, 1), -9).eq(1).all()  # A difference has no floor at 0.


@pytest.mark.parametrize(("start", "end", "correlation"), [(2011, 2012, 0.8), (2014, 2011, 0.4), (2010, 2015, 0)])
def test_the_direct_change_allows_for_overlap(whole, start, end, correlation, tmp_path):
    wide = panel(1, kept=1).assign(se=lambda t: t["variance"].where(t["y"].notna()) ** 0.5)
    se = wide.pivot(index="area", columns="year", values="se")
    expected = np.sqrt(se[start] ** 2 + se[end] ** 2 - 2 * correlation * se[start] * se[end])
    whole.save(tmp_path / "fit.nc")
    doubled = sae.totals(whole, pd.Series(2.0, whole.summary().index))
    for result, factor in ((whole, 1), (sae.load(tmp_path / "fit.nc"), 1), (doubled, 2)):
        np.testing.assert_allclose(
            sae.change(result, start, end).summary()["direct_se"].sort_index(), factor * expected
        )
    assert sae.change(sae.pool([whole, whole]), start, end).summary()["direct_se"].isna().all()


def test_the_direct_ratio_has_the_error_of_simulated_ones():
    table = panel(1, kept=1).assign(y=lambda t: t["y"] + 20 + 5 * t["x"])
    found = sae.change(fitted(table, error_correlation=OVERLAP), 2011, 2012, ratio=True).summary().dropna().iloc[0]
    rows = table[table["area"] == found.name].set_index("year").loc[[2011, 2012]]
    covariance = np.outer(*[rows["variance"] ** 0.5] * 2) * [[1, 0.8], [0.8, 1]]
    before, after = np.random.default_rng(1).multivariate_normal(rows["y"], covariance, 100_000).T
    assert found["direct_se"] == pytest.approx(np.std(after / before), rel=0.02)


def test_periods_and_changes_are_ordinary_results(whole, tmp_path):
    for result in (whole.at(2015), sae.change(whole, 2010, 2015)):
        assert sae.ensemble.ranks(result)["rank"].sum() == pytest.approx(12 * 13 / 2)
        target = result.summary()["estimate"].mean() + 0.1
        met = sae.benchmark(result, target=target, weights=1, method="difference", kind="mean")
        assert met.summary()["estimate"].mean() == pytest.approx(target)
        result.save(tmp_path / "fit.nc")
        same(sae.load(tmp_path / "fit.nc").summary(), result.summary())
    assert "change from 2010 to 2015" in sae.report(result, tmp_path / "change.html").read_text(encoding="utf-8")


ONE_PERIOD = [
    *(getattr(sae.ensemble, name) for name in ("ranks", "top", "spread", "constrained_bayes", "triple_goal")),
    sae.plots.ranks,
    sae.plots.spread,
    lambda fit: sae.aggregate(fit, weights=1),
    lambda fit: sae.aggregate(fit, by="area", weights=1),
    lambda fit: sae.benchmark(closed(fit), target=0, weights=1),
    lambda fit: sae.plots.choropleth(fit, sae.datasets.shapes("sids"), area="county"),
]


@pytest.mark.parametrize("function", ONE_PERIOD)
def test_what_needs_one_period_points_to_at(fit, function):
    with refused(r"needs one period, but this result has 6 of 'year'.*\.at\(2018\)"):
        function(fit)


def test_groups_may_be_periods(fit):
    means = fit.summary()["estimate"].groupby("year").mean()
    np.testing.assert_allclose(sae.aggregate(fit, by="year", weights=1).summary()["estimate"].sort_index(), means)
    met = sae.benchmark(fit, target=means + 0.1, by="year", weights=1, method="difference", kind="mean")
    assert met.at(2012).summary()["estimate"].mean() == pytest.approx(means[2012] + 0.1)


def test_direct_estimates_by_area_and_period_feed_the_model():
    rng = np.random.default_rng(1)
    records = pd.DataFrame({"area": rng.integers(8, size=600), "year": rng.choice(["2019", "2020", "2022"], 600)})
    direct = sae.direct(records.assign(y=rng.normal(size=600)), "y", area=["area", "year"])
    areas = sae.FayHerriot("estimate ~ 1", direct, area="area", time="year", se="se")._problem.areas
    np.testing.assert_allclose([areas.direct, areas.direct_se], direct.summary()[["estimate", "se"]].T)
    assert list(areas.labels.unique("year")) == [2019, 2020, 2022]


def test_morans_moments_are_those_of_every_shuffle_of_whole_areas():
    z = np.random.default_rng(1).normal(size=(6, 3)).cumsum(axis=1)
    z, edges = z - z.mean(axis=0), np.array([[0, 1], [1, 2], [1, 3], [3, 4], [2, 3]])
    totals = [z[list(order)][edges].prod(axis=1).sum() for order in permutations(range(6))]
    np.testing.assert_allclose(_shuffled_moments(z, edges), [np.mean(totals), np.var(totals)])


@pytest.mark.filterwarnings("ignore:.*sway the fit")
def test_moran_pairs_neighbours_within_each_period(fit):
    edges = pd.DataFrame([(i, j) for i, j in lattice(4)[0] if max(i, j) < 12])
    z = sae.checks.areas(fit)["residual"].unstack()
    z = (z - z.mean()) / (z - z.mean()).stack().std(ddof=0)
    products = z.loc[edges[0]].to_numpy() * z.loc[edges[1]].to_numpy()
    assert sae.checks.moran(fit, edges)["statistic"] == pytest.approx(np.nanmean(products))


def test_browns_test_of_bias_gains_nothing_from_copies_of_a_period():
    rng, labels = np.random.default_rng(1), pd.MultiIndex.from_product([range(30), range(4)], names=["area", "when"])
    estimate, gap = np.repeat(rng.normal(size=(2, 30)), 4, axis=1)
    areas = replace(known([0])._areas.unobserved(labels), direct=estimate + gap, direct_se=np.ones(120), time="when")
    copies = sae.Estimates("Copies", areas, estimate, np.full(120, 0.2))
    assert sae.checks.brown(copies)["bias_p_value"] == pytest.approx(sae.checks.brown(copies.at(0))["bias_p_value"])


def test_trends_draws_each_area_in_order_of_time(fit):
    ax, path = sae.plots.trends(fit, areas=["3"], prob=0.8), fit.summary(0.8).loc[3].sort_index()
    line, hollow, direct = ax.lines[:3]
    np.testing.assert_allclose(line.get_xydata(), path["estimate"].reset_index())
    np.testing.assert_allclose(direct.get_ydata(), path["direct"])
    assert list(hollow.get_xdata()) == list(path.index[~path["sampled"]])
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*path["lower"], *path["upper"]}
    assert "4 of 12 areas" in sae.plots.trends(closed(fit)).get_xlabel()
    with refused("unknown labels: 99"):
        sae.plots.trends(fit, areas=99)
    plt.close("all")


def test_the_command_line_fits_saves_and_reports(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("panel.csv", index=False)
    flags = "--area area --time year --variance variance --seed 1 --out out.csv --out fit.nc --report report.html"
    assert main(["fit", "fay-herriot", "panel.csv", "--formula", "y ~ x", *flags.split()]) == 0
    written = pd.read_csv("out.csv").set_index(["area", "year"])
    assert written.index.equals(fit.summary().index)
    np.testing.assert_allclose(sae.load("fit.nc").at(2018).summary()["se"], written.xs(2018, level="year")["se"])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("12 areas in 6 periods", "both 2010 and 2015", "Figures for 2015"))
    assert not any(words in page for words in ("Not drawn", "Not available", "np.int64"))
