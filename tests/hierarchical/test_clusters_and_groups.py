"""Cluster and group effects: against plain PyMC and dense algebra, and on tables that cannot support them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from awkward import changed, refused, warned
from helpers import assert_same_posterior, graph_of, nuts, parameter_draws, sample_pymc
from scipy import integrate, stats
from scipy.special import expit, logsumexp
from simulated import area_table, households, lattice

import bayes_sae as sae
from bayes_sae.hierarchical.likelihoods._binomial import Binomial
from bayes_sae.hierarchical.nuts import _graph

SAMPLE, CELLS = households(1)
RESPONSES = {sae.NestedError: "y", sae.LogitNormal: "event"}
both = pytest.mark.parametrize("kind", RESPONSES)


def model_of(kind=sae.NestedError, terms="x + (1|age) + (1|region)", sample=SAMPLE, cells=CELLS, **options):
    options = {"population": cells, "size": "N", "cluster": "cluster"} | options
    return kind(f"{RESPONSES[kind]} ~ {terms}", sample, area="area", **options)


@both
def test_nested_and_crossed_effects_agree_with_the_textbook_model(kind):
    import clusters_and_groups as textbook

    build = textbook.build_nested_error if kind is sae.NestedError else textbook.build_logit_normal
    fit = nuts(model_of(kind))
    theirs = sample_pymc(build(SAMPLE.assign(y=1.0 * SAMPLE[RESPONSES[kind]]), CELLS, ["age", "region"]), 1000)
    assert_same_posterior(fit.draws, theirs["theta"])
    for scale in fit.parameters().index[2:]:
        assert_same_posterior(fit.idata.posterior[scale], theirs[scale])


def test_weights_and_every_option_agree_with_the_full_hierarchy():
    pairs = [*map(tuple, lattice(4)[0]), (15, 16)]
    model = model_of(terms="x + (1|age)", weights="w", neighbors=pairs, effects="student-t", nu=8)
    fit, whole = nuts(model), sample_pymc(model.to_pymc(), 1000)
    for name in ("theta", "u_age", "sigma_cluster", "sigma_e", "spatial_share"):
        assert_same_posterior(fit.idata.posterior[name], whole[name])


def test_districts_in_provinces_match_brute_force():
    """Districts 0 and 1 are unsampled, and so is all of the last province."""
    table = area_table(1, 30).assign(region=np.arange(30) // 5).eval("y = y - 2 * x + 2 * cos(region * 2)")
    table.loc[[0, 1, *range(25, 30)], "y"] = np.nan
    fit = nuts(sae.FayHerriot("y ~ (1|region)", table, area="area", variance="variance"))
    seen, same = table["y"].notna().to_numpy(), np.equal.outer(*[table["region"].to_numpy()] * 2)
    y, s = table["y"][seen].to_numpy(), table["y"].std()
    own, shared = (grid.reshape(-1, 1, 1) for grid in np.meshgrid(*[np.geomspace(0.01, 15, 70)] * 2))
    prior = own**2 * np.eye(30) + shared**2 * same + (10 * s) ** 2
    precision = np.linalg.inv(prior[:, seen][:, :, seen] + np.diag(table["variance"][seen]))
    logs = (np.linalg.slogdet(precision).logabsdet - (y - y.mean()) @ precision @ (y - y.mean())) / 2
    logs += (2 * np.log(own * shared) - 2 * (own + shared) / s).ravel()
    gain = prior[:, :, seen] @ precision
    means = np.column_stack([y.mean() + gain @ (y - y.mean()), own.ravel(), shared.ravel()])
    variances = np.pad(np.diagonal(prior - gain @ prior[:, seen], axis1=1, axis2=2), [(0, 0), (0, 2)])
    weights = np.exp(logs - logsumexp(logs))
    mean = weights @ means
    exact = pd.DataFrame({"estimate": mean, "se": np.sqrt(weights @ (variances + (means - mean) ** 2))})
    assert_same_posterior(fit.draws, exact[:30])
    assert_same_posterior(parameter_draws(fit)[..., 1:], exact[30:])


@both
@pytest.mark.parametrize(("levels", "sigma"), [(2, 0), (2, 1), (6, 0)])
def test_few_levels_and_variances_of_zero_need_no_tuning(kind, levels, sigma):
    sample, cells = households(2, levels=levels, sigma_group=sigma, sigma_cluster=sigma, size=40)
    assert nuts(model_of(kind, sample=sample, cells=cells)).info["ess"] > 400


@both
@pytest.mark.filterwarnings("ignore:Areas .* sway the fit")  # A region has only four areas.
def test_the_checks_hold_their_level_and_the_file_has_no_cluster(kind, tmp_path):
    sample, cells = households(3, areas=120, sigma_cluster=0.8)
    fit = nuts(model_of(kind, sample=sample, cells=cells, weights="w"))
    fit.save(tmp_path / "fit.nc")
    for group in xr.open_groups(tmp_path / "fit.nc").values():
        assert not {len(sample), sample["cluster"].nunique()} & set(group.sizes.values())
        group.close()
    loaded = sae.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert stats.kstest(sae.checks.areas(loaded)["residual"], "norm").pvalue > 0.01
    for effects in ("fitted", "fresh"):
        assert sae.checks.p_values(loaded, effects=effects, random_seed=1)["p_value"].between(0.005, 0.995).all()
    assert "prior_predictive" in sae.checks.predictive(loaded, random_seed=1)


@pytest.mark.parametrize("sd", [0.1, 1, 3])
def test_a_rate_is_averaged_over_new_clusters(sd):
    for eta in (-6, -1, 2):
        expected = integrate.quad(lambda z, eta=eta: stats.norm.pdf(z) * expit(eta + sd * z), -9, 9)[0]
        assert Binomial().mean_rate(np.array([eta]), sd**2).item() == pytest.approx(expected, rel=1e-3)


def density(model):
    """The sampler's log density at its centre and at another point, which has no score of a single level."""
    graph = graph_of(model)
    logp = graph.model.compile_logp(mode="FAST_COMPILE")
    centres = [graph.start[variable.name][0] for variable in graph.model.free_RVs]
    values = graph.model.value_vars
    return [
        logp({v.name: c + step * (np.ndim(c) == 0) for v, c in zip(values, centres, strict=True)}) for step in (0, 0.3)
    ]


@both
def test_the_spelling_of_the_same_model_changes_nothing(kind):
    expected = density(model_of(kind, weights="w"))
    relabelled = SAMPLE.assign(cluster=SAMPLE.groupby("area")["cluster"].transform(lambda c: c - c.min()))
    for other in [
        model_of(kind, "(1 | age) + x + (1|area) + (1|`region`)", weights="w"),
        model_of(kind, sample=relabelled.sample(frac=1, random_state=1).eval("w = 1e6 * w"), weights="w"),
        model_of(kind, cells=CELLS.astype({"age": str}), weights="w"),
    ]:
        np.testing.assert_allclose(density(other), expected, rtol=1e-7)


def test_a_sparse_product_gives_the_same_density(monkeypatch):
    sample, cells = households(1, levels=20)
    model = model_of(sae.LogitNormal, sample=sample, cells=cells)

    def at_a_point():
        whole, rng = graph_of(model), np.random.default_rng(0)
        sizes = [np.shape(whole.start[variable.name][0]) for variable in whole.model.free_RVs]
        point = {value.name: rng.normal(size=size) for value, size in zip(whole.model.value_vars, sizes, strict=True)}
        return whole.model.compile_logp(mode="FAST_COMPILE")(point), "product" in str(list(whole.model.named_vars))

    dense = at_a_point()
    monkeypatch.setattr(_graph, "_LARGE", 0)
    assert at_a_point() == (pytest.approx(dense[0]), True) and not dense[1]


def test_the_sampler_sees_nothing_that_grows_with_the_records():
    more = pd.concat([SAMPLE.assign(y=SAMPLE["y"] + i) for i in range(20)], ignore_index=True)
    sizes = [[data.get_value().shape for data in graph_of(model_of(sample=s)).model.data_vars] for s in (SAMPLE, more)]
    assert [size for size in sizes[0] if len(size) == 2] == [size for size in sizes[1] if len(size) == 2]


def test_nesting_and_interactions_are_spelled_as_in_r():
    for terms, names in [("(1|region/age)", ["region", "region:age"]), ("(1|age:x) - 1 + x", ["age:x"])]:
        assert [group.name for group in model_of(terms=terms)._problem.effects.groups] == names


@both
def test_what_cannot_be_told_apart_is_refused(kind):
    with refused("Every area has one cluster in 'region'"):
        model_of(kind, cluster="region")
    with refused("Every cluster in 'row' has one record"):
        model_of(kind, sample=SAMPLE.assign(row=SAMPLE.index), cluster="row")
    with refused(r"\(1\|name\) divides the sample just as the areas do"):
        model_of(kind, "(1|name)", SAMPLE.eval("name = area + 100"), CELLS.eval("name = area + 100"))
    with refused("only one level in the sample"):
        model_of(kind, "(1|all)", SAMPLE.assign(all=1), CELLS.assign(all=1))


def test_groups_that_the_population_cannot_place_are_named():
    with refused(r"population has no column 'cluster'.*cluster="):
        model_of(terms="x + (1|cluster)", cluster=None)
    with refused("No level of 'age' is in both tables"):
        model_of(cells=CELLS.assign(age=CELLS["age"] + 10))
    with warned("Each table has levels of 'age' that the other lacks"):
        model_of(cells=CELLS.assign(age=CELLS["age"] + 1))
    with refused("Column 'age' of population is missing in areas 0"):
        model_of(cells=changed(CELLS, 0, age=np.nan))
    with warned(r"terms '\(1\|age\)' vary within areas"):
        model_of(terms="(1|age)", cells=CELLS.drop_duplicates("area"))
    with warned("2 of .* records were dropped: 1 lack 'age', 1 lack 'cluster'"):
        model_of(sample=changed(changed(SAMPLE, 0, age=np.nan), 1, cluster=np.nan))


@both
def test_a_study_draws_new_clusters(kind):
    model, rng = model_of(kind), np.random.default_rng(0)
    fit = nuts(model)
    design, cluster = sae.studies.from_fit(model, fit), SAMPLE["cluster"].to_numpy()
    products = []
    for _ in range(60):
        drawn, truth = design(rng)
        y = (drawn._records if kind is sae.NestedError else drawn._rows).survey.sample.y
        means = pd.Series(y).groupby(cluster).mean()
        products.append((means - truth[SAMPLE.groupby("cluster")["area"].first()].to_numpy()).to_numpy())
    gaps = np.mean(products, axis=1)
    assert abs(gaps.mean()) < 4.5 * gaps.std() / np.sqrt(60)
    if kind is sae.NestedError:
        assert np.var(products) > fit.parameters()["estimate"]["sigma_cluster"] ** 2


def test_a_density_of_many_terms_can_be_checked():
    """Six groups give more terms than PyTensor's interpreter adds at once."""
    import pymc as pm

    from bayes_sae.hierarchical.nuts._density import _functions

    with pm.Model() as model:
        x = pm.Flat("x")
        for k in range(2, 42):
            pm.Potential(f"term{k}", pm.math.cos(k * x))
    found = _functions(model).interpreted(np.array([0.3]), np.array([0, 1]))[0]
    assert found == pytest.approx(np.cos(0.3 * np.arange(2, 42)).sum())


@both
def test_direct_errors_allow_for_the_clusters(kind):
    ours = model_of(kind, weights="w")._problem.reported
    several = SAMPLE[SAMPLE.groupby("area")["cluster"].transform("nunique") > 1]
    design = {"area": "area", "strata": "area", "cluster": "cluster", "weights": "w"}
    theirs = sae.direct(several, RESPONSES[kind], **design).summary()["se"].reindex(ours.labels)
    assert 1 < theirs.isna().sum() < 8
    np.testing.assert_allclose(ours.direct_se, theirs, rtol=1e-5)
