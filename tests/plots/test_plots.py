import io
from functools import cache

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import simulated
import xarray as xr
from figures import AWKWARD, analyse, simulate, tiles
from matplotlib.figure import Figure
from scipy import integrate, stats

import bayes_sae as sae
from bayes_sae import plots


def over_time(count):
    table = simulate(count).merge(pd.DataFrame({"year": range(2020, 2024)}), how="cross")
    table["y"] += np.random.default_rng(1).normal(0, 1.5 * table["se"].fillna(0))
    return sae.FayHerriot("y ~ 1", table, area="name", time="year", se="se").eblup()


def scores(count, by=None):
    def design(rng):
        truth = pd.Series(rng.normal(size=count))
        return truth + rng.normal(size=count), truth

    def direct(y):
        return pd.DataFrame({"estimate": y, "lower": y - 1.645, "upper": y + 1.645})

    estimators = {AWKWARD[0]: direct, AWKWARD[2]: lambda y: y / 2}
    return sae.studies.run(design, estimators, replicates=5, prob=0.9, by=by, random_seed=0, progressbar=False)


@pytest.fixture(scope="module")
def small():
    return analyse(12)


@pytest.fixture(scope="module")
def large():
    return analyse(3000)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def legend(ax):
    return [entry.get_text() for entry in ax.get_legend().get_texts()]


def ends(collection):
    return np.array(collection.get_segments())[:, :, 0]


@cache
def of_records(count):
    sample, population = simulated.records(1, count)
    return sae.NestedError("y ~ x", sample, area="area", population=population).fit("exact", draws=100, random_seed=0)


DRAWINGS = {
    **{
        name: lambda fit, eblup, name=name, **ax: getattr(plots, name)(of_records(len(fit.summary())), **ax)
        for name in ("calibration", "fitted", "quantiles")
    },
    "shrinkage": lambda fit, eblup, **ax: plots.shrinkage(fit, **ax),
    "shrinkage_weights": lambda fit, eblup, **ax: plots.shrinkage_weights(eblup, **ax),
    "intervals": lambda fit, eblup, **ax: plots.intervals({AWKWARD[0]: fit, AWKWARD[2]: eblup}, **ax),
    "agreement": lambda fit, eblup, **ax: plots.agreement({AWKWARD[0]: fit, AWKWARD[3]: eblup}, **ax),
    "precision": lambda fit, eblup, **ax: plots.precision({AWKWARD[0]: fit}, column="cv", **ax),
    "area_variance": lambda fit, eblup, **ax: plots.area_variance(fit, {AWKWARD[0]: eblup}, **ax),
    "spread": lambda fit, eblup, **ax: plots.spread(fit, {AWKWARD[0]: eblup}, **ax),
    "ranks": lambda fit, eblup, **ax: plots.ranks(fit, **ax),
    "predictive": lambda fit, eblup, **ax: plots.predictive(fit, random_seed=0, **ax),
    "residuals": lambda fit, eblup, **ax: plots.residuals(fit, **ax),
    "trends": lambda fit, eblup, **ax: plots.trends(over_time(len(fit.summary())), **ax),
    "study": lambda fit, eblup, **ax: plots.study(scores(len(fit.summary()), "area"), **ax),
    "choropleth": lambda fit, eblup, **ax: plots.choropleth(
        fit.summary()["se"].rename(AWKWARD[0]), tiles(fit.summary().index), area="code", **ax
    ),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("size", ["small", "large"])
@pytest.mark.parametrize("name", plots.__all__)
def test_every_figure_fits_its_page_and_leaves_the_settings_alone(name, size, request):
    results = request.getfixturevalue(size)
    plt.figure()  # Settles the backend, which is itself a setting.
    before = dict(mpl.rcParams)
    ax = DRAWINGS[name](*results)
    file = io.BytesIO()
    ax.figure.savefig(file, format="svg")  # As mathtext, the first awkward label would raise here.
    assert dict(mpl.rcParams) == before
    assert file.tell() < 400_000
    assert ax.figure.bbox_inches.padded(0.05).contains(*ax.figure.get_tightbbox().max)
    boxes = [label.get_window_extent() for label in ax.get_yticklabels() if label.get_text()]
    assert not any(one.overlaps(other) for one, other in zip(boxes, boxes[1:], strict=False))


@pytest.mark.parametrize("name", plots.__all__)
def test_every_figure_draws_on_the_axes_it_is_given(name, small):
    ax = Figure().add_subplot()
    assert DRAWINGS[name](*small, ax=ax) is ax
    assert ax.has_data() and not plt.get_fignums()


def test_shrinkage_weights_are_drawn_with_their_limits(small):
    ax = plots.shrinkage_weights(small[1])
    table = small[1].details().loc[names(ax)]
    assert len(table) == 11 and table["shrinkage"].is_monotonic_decreasing
    np.testing.assert_allclose(ends(ax.collections[0]), table[["shrinkage_lower", "shrinkage_upper"]])
    np.testing.assert_allclose(ax.lines[0].get_xdata(), table["shrinkage"])
    with pytest.raises(sae.DataError, match="needs a closed form"):
        plots.shrinkage_weights(small[0])


def test_shrinkage_joins_each_named_area_to_its_direct_estimate(small):
    ax = plots.shrinkage(small[0])
    table = small[0].summary().loc[names(ax)]
    assert len(table) == 11 and table["direct_se"].is_monotonic_increasing and ax.yaxis_inverted()
    np.testing.assert_allclose(ends(ax.collections[0]), table[["direct", "estimate"]])


def test_intervals_match_the_results_by_label(small):
    fit, other = small[0], small[1].summary()[["estimate", "se"]].iloc[::-1]
    ax = plots.intervals({"Bayes": fit, "_other": other}, prob=0.8)
    assert legend(ax) == ["Bayes", "_other", "not sampled"] and "80%" in ax.get_xlabel()
    np.testing.assert_allclose(ends(ax.collections[0]), fit.summary(0.8).loc[names(ax), ["lower", "upper"]])
    np.testing.assert_allclose(ends(ax.collections[1]).mean(axis=1), other.loc[names(ax), "estimate"])
    hollow = next(line for line in ax.lines if line.get_markerfacecolor() == "white")
    assert hollow.get_xdata() == [fit.summary().loc["area 5", "estimate"]]


def test_many_areas_are_all_drawn_or_the_axis_says_which(large):
    fit, eblup = large
    assert len(ends(plots.intervals(fit).collections[0])) == 3000
    ax = plots.intervals([fit, eblup])
    estimates = fit.summary()["estimate"]
    assert "25 of 3,000" in ax.get_ylabel() and names(ax)[::24] == [estimates.idxmax(), estimates.idxmin()]
    assert set(names(plots.intervals([fit, eblup], areas=["area 7", "area 9"]))) == {"area 7", "area 9"}


def test_ranks_of_chosen_areas_are_still_among_all(large):
    ax = plots.ranks(large[0], areas=["area 7", "area 9"])
    expected = sae.ensemble.ranks(large[0]).loc[names(ax), ["lower", "upper"]]
    np.testing.assert_allclose(ends(ax.collections[0]), expected)


def test_scatter_plots_hold_the_summaries_figures(small):
    bayes, eblup = (result.summary() for result in small)
    points = plots.agreement(small[0], column="se").lines[0].get_xydata()
    np.testing.assert_allclose(points, np.column_stack([bayes["se"], eblup["se"]]))
    ax, sampled = plots.precision(small[0], column="cv"), bayes[bayes["sampled"]]
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [sampled["direct_se"] / sampled["direct"], sampled["cv"]])
    assert ax.texts[0].get_text() == "Not shown, for lack of a value: 1 area"


def test_area_variance_shows_both_densities_and_the_reml_estimate(small):
    fit, eblup = small
    posterior, prior, point = plots.area_variance(fit).lines
    x, density = posterior.get_data()
    sigma_v = fit.parameters().loc["sigma_v"]
    assert integrate.trapezoid(density, x) == pytest.approx(1, abs=0.005)
    assert abs(integrate.trapezoid(x * density, x) - sigma_v["estimate"]) < 4 * sigma_v["se"] / np.sqrt(1000)
    expected = stats.gamma.pdf(prior.get_xdata(), 2, scale=simulate(12)["y"].std() / 2)
    np.testing.assert_allclose(prior.get_ydata(), expected)
    assert point.get_xdata()[0] == eblup.parameters().loc["sigma_v", "estimate"]
    assert legend(plots.area_variance(analyse(12, priors="flat")[0], {})) == ["posterior"]


@pytest.mark.parametrize("law", [stats.halfnorm(), stats.gamma(2)])
def test_the_posterior_density_is_right_at_zero(law):
    draws = law.rvs((4, 5000), random_state=0)
    dataset = xr.Dataset(
        {"theta": (("chain", "draw", "area"), draws[..., None]), "sigma_v": (("chain", "draw"), draws)}
    )
    x, density = plots.area_variance(sae.Fit.from_draws(dataset)).lines[0].get_data()
    assert x[0] == 0
    np.testing.assert_allclose(density, law.pdf(x), atol=0.15 * law.pdf(x).max())


def test_spread_puts_the_truth_between_means_and_direct_estimates(large):
    ax, table = plots.spread(large[0]), large[0].summary()
    means, direct = (line.get_xydata() for line in ax.lines)
    np.testing.assert_allclose(means[[0, -1], 0], table["estimate"].agg(["min", "max"]))
    assert np.interp(0, means[:, 1], means[:, 0]) == pytest.approx(table["estimate"].median(), abs=0.01)
    band = ax.collections[0].get_paths()[0].vertices
    at_top = band[band[:, 1] == band[:, 1].max(), 0]
    limits = sae.ensemble.spread(large[0]).loc["maximum", ["lower", "upper"]]
    np.testing.assert_allclose([at_top.min(), at_top.max()], limits)
    assert np.ptp(means[:, 0]) < sae.ensemble.spread(large[0]).loc["range", "estimate"] < np.ptp(direct[:, 0])


def test_a_planted_outlier_leaves_the_band_and_is_named(large):
    fit = analyse(200, outlier=25)[0]
    ax = plots.predictive(fit, effects="fresh", random_seed=0)
    assert ax.lines[0].get_xdata()[-1] > ax.collections[0].get_paths()[0].vertices[:, 0].max()
    assert [label.get_text() for label in plots.residuals(fit).texts] == [AWKWARD[3]]
    assert not plots.residuals(large[0]).texts


def test_the_prior_predictive_band_is_wider_than_the_posteriors(small):
    bands = (plots.predictive(small[0], prior=prior, random_seed=0).collections[0] for prior in (False, True))
    posterior, prior = (np.ptp(band.get_paths()[0].vertices[:, 0]) for band in bands)
    assert prior > posterior


def test_a_study_shows_its_errors_and_its_nominal_coverage():
    given = scores(12)
    ax = plots.study(given)
    assert names(ax) == [AWKWARD[0], AWKWARD[2]]
    np.testing.assert_allclose(ends(ax.collections[0]).T, [given["rmse"] + k * given["rmse_mcse"] for k in (-2, 2)])
    assert plots.study(given, "coverage").lines[-1].get_xdata()[0] == 0.9
    joined = xr.concat([given, given.assign(failures=given["failures"] + [0, 2])], pd.Index([1, 4], name="A"))
    ax = plots.study(joined, "bias")
    assert names(ax) == ["1", "4"] and legend(ax)[1] == "_hidden (2 failed)"


def test_a_map_colours_shapes_by_label():
    values = pd.Series([0.0, 1.0, 0.5, 9.0], [1, 2, 3, 4])
    with pytest.warns(sae.DataWarning, match="no shape.*Only in the result: 4"):
        ax = plots.choropleth(values, tiles(["3", "7", "2", "1", "3"]), area="code")
    np.testing.assert_allclose(ax.collections[0].get_facecolor(), mpl.colormaps["viridis"]([0.5, 1.0, 0.0, 0.5]))
    assert len(ax.collections[1].get_paths()) == 1 and legend(ax) == ["no value"]
    ax = plots.choropleth(values, tiles([1, 2, 3, 4]), area="code", limits=(0, 2))
    np.testing.assert_allclose(ax.collections[0].get_facecolor(), mpl.colormaps["viridis"]([0, 0.5, 0.25, 1.0]))


def test_what_cannot_be_drawn_is_explained_before_a_figure_opens(small):
    fit, eblup = small
    bare = sae.Fit.from_draws(fit.draws)
    for draw, message in [
        (lambda: plots.shrinkage(bare), "needs direct estimates"),
        (lambda: plots.precision(bare), "needs direct standard errors"),
        (lambda: plots.agreement(bare), "two or more results"),
        (lambda: plots.area_variance(bare), "'sigma_v'"),
        (lambda: plots.area_variance(fit, {"ML": bare}), "'ML' must be a result with the parameter"),
        (lambda: plots.ranks(eblup), "needs a posterior"),
        (lambda: plots.spread(fit, {"some": eblup.summary().iloc[:3]}), "same areas"),
        (lambda: plots.intervals(fit, areas=["nowhere"]), "unknown labels: 'nowhere'"),
        (lambda: plots.intervals(fit, ax=[]), "one matplotlib Axes"),
        (lambda: plots.predictive(analyse(12, priors="flat")[0], prior=True), "proper priors"),
        (lambda: plots.study(scores(4), "mse"), "measure='mse' is not known"),
        (lambda: plots.choropleth(fit, simulate(12), area="name"), "must be a GeoDataFrame"),
        (lambda: plots.choropleth(fit, tiles("xy"), area="code"), "No area has a shape"),
    ]:
        with pytest.raises(sae.DataError, match=message):
            draw()
    assert not plt.get_fignums()
