"""The nested-error posterior: quadrature against R and whole matrices, then NUTS and the textbook model."""

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from helpers import assert_same_posterior, graph_of, nuts, parameter_draws, reference, sample_pymc
from simulated import records

import bayes_sae as sae


def corn_model(**options):
    corn, counties = sae.datasets.load("corn").query("not outlier"), sae.datasets.load("corn_counties")
    return sae.NestedError("corn ~ corn_pixels + soybean_pixels", corn, area="county", population=counties, **options)


def model_of(sample, population, **options):
    return sae.NestedError("y ~ x", sample, area="area", population=population, **options)


def test_flat_posterior_matches_r_hbsae():
    ours, theirs = corn_model(size="segments", priors="flat").fit("exact").summary(), reference("corn_nested_error")
    np.testing.assert_allclose(ours["estimate"], theirs["flat_mean"], rtol=1e-3)
    np.testing.assert_allclose(ours["se"] ** 2, theirs["flat_variance"], rtol=1e-3)


def test_at_fixed_variances_a_weighted_fit_is_the_pseudo_eblup():
    sample, population = records(1)
    eblup = model_of(sample, population, weights="w").eblup("iwee")
    fixed = {name: pz.LogNormal(np.log(value), 1e-4) for name, value in eblup.parameters()["estimate"][2:].items()}
    fixed |= {name: pz.Normal(value, 1e-5) for name, value in eblup.parameters()["estimate"][:2].items()}
    summary = model_of(sample, population, weights="w", priors=fixed).fit("exact").summary()
    np.testing.assert_allclose(summary["estimate"], eblup.summary()["estimate"], rtol=1e-6)
    np.testing.assert_allclose(summary["se"] ** 2, eblup.details()["mse_area"], rtol=1e-5)


MODELS = {
    "corn": lambda: corn_model(size="segments"),
    "weighted": lambda: model_of(*records(2), weights="w", size="N"),
    "overall": lambda: model_of(*records(2), weights="w", weight_scaling="overall"),
    "estimated means": lambda: model_of(records(3)[0], records(3)[1].assign(se=0.4), population_se={"x": "se"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_nuts_and_exact_draws_agree_with_quadrature(name):
    model = MODELS[name]()
    exact, sampled = model.fit("exact", random_seed=1), nuts(model)
    for fit in (sampled, exact):
        assert_same_posterior(fit.draws, exact.summary())
        assert_same_posterior(parameter_draws(fit), exact.parameters())


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_textbook_model_agrees_with_quadrature(weights):
    import nested_error

    sample, population = records(4)
    arrays = [sample["y"], sample[["x"]], sample["area"], population[["x"]]] + ([sample["w"]] if weights else [])
    textbook = sample_pymc(nested_error.build(*(values.to_numpy() for values in arrays)))
    exact = model_of(sample, population, weights=weights).fit("exact")
    assert_same_posterior(textbook["theta"], exact.summary())
    assert_same_posterior(np.stack([textbook["sigma_v"], textbook["sigma_e"]], axis=-1), exact.parameters()[-2:])


def test_the_full_hierarchy_agrees_with_quadrature():
    sample, population = records(5)
    model = model_of(sample, population.assign(se=0.3), weights="w", size="N", population_se={"x": "se"})
    assert_same_posterior(sample_pymc(model.to_pymc())["theta"], model.fit("exact").summary())


def test_estimated_means_add_their_variance_times_the_squared_slope():
    sample, population = records(6)
    known = model_of(sample, population).fit("exact")
    estimated = model_of(sample, population.assign(se=0.5), population_se={"x": "se"}).fit("exact")
    slope = known.parameters().loc["x"]
    added = estimated.summary()["se"] ** 2 - known.summary()["se"] ** 2
    np.testing.assert_allclose(added, 0.25 * (slope["estimate"] ** 2 + slope["se"] ** 2))


def test_a_second_survey_is_its_weighted_means_and_their_errors():
    sample, _ = records(6)
    second = records(7, most=20)[0]
    means = sae.direct(second, "x", area="area", weights="w", strata="area").summary().rename(columns={"estimate": "x"})
    from_records = model_of(sample, second, population_weights="w").fit("exact").summary()
    pd.testing.assert_frame_equal(
        from_records, model_of(sample, means, population_se={"x": "se"}).fit("exact").summary()
    )


def test_weights_mend_informative_selection():
    """Forty areas of about 30 records, each drawn with a chance that rises with its residual."""
    rng, scores = np.random.default_rng(0), {None: [], "w": []}
    for _ in range(40):
        area, x, error = np.repeat(np.arange(40), 1000), rng.normal(size=40_000), 2 * rng.normal(size=40_000)
        units = pd.DataFrame({"area": area, "x": x, "y": x + rng.normal(size=40)[area] + error})
        chance = np.exp(error / 8)
        units["w"] = chance.mean() / (0.03 * chance)
        sample, truth = units[rng.random(40_000) < 1 / units["w"]], units.groupby("area")[["x", "y"]].mean()
        for weights, found in scores.items():
            summary = model_of(sample, truth.assign(N=1000), size="N", weights=weights).fit("exact").summary()
            found.append(
                [
                    (summary["estimate"] - truth["y"]).mean(),
                    truth["y"].between(summary["lower"], summary["upper"]).mean(),
                ]
            )
    (bias, coverage), (weighted_bias, weighted_coverage) = (np.mean(found, axis=0) for found in scores.values())
    assert bias > 0.4 and coverage < 0.75
    assert abs(weighted_bias) < 0.05 and weighted_coverage >= 0.92


def test_the_sampler_sees_nothing_that_grows_with_the_records():
    sizes = []
    for most in (4, 4000):
        graph = graph_of(model_of(*records(1, most=most), weights="w"))
        sizes.append({variable.name: variable.get_value().shape for variable in graph.model.data_vars})
    assert sizes[0] == sizes[1]


def test_records_lead_to_an_area_level_fit_in_two_calls():
    schools = sae.datasets.load("schools_sample")
    direct = sae.direct(schools, "api00", area="county", weights="pw", strata="stype", fpc="fpc")
    summary = (
        sae.FayHerriot("estimate ~ 1", direct, area="county", se="se", zero_variance="smooth").fit("exact").summary()
    )
    pd.testing.assert_series_equal(summary["direct"], direct.summary()["estimate"], check_names=False)
    assert (summary["se"] > 0).all()


def test_overall_scaling_warns_of_areas_that_count_for_more_records_than_they_have():
    sample, population = records(1)
    with pytest.warns(sae.DataWarning, match="areas 2 count for far more records"):
        model_of(sample.assign(w=1 + 4 * (sample["area"] == 2)), population, weights="w", weight_scaling="overall")
