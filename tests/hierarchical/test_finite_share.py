"""The draws of an area's unsampled units, against the law that convolving the units one by one gives."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_posterior, nuts
from scipy import stats
from scipy.special import expit

import bayes_sae as sae
from bayes_sae.data.census import _large
from bayes_sae.hierarchical.targets._unseen import draw_events, stand_ins


def law(groups):
    probabilities = np.ones(1)
    for count, chance in groups:
        probabilities = np.convolve(probabilities, stats.binom.pmf(np.arange(count + 1), count, chance))
    return probabilities


def both_laws(p):
    groups = stand_ins(np.array(len(p)), np.array([np.mean(p**power) for power in (1, 2, 3)]))
    return law(groups), law((1, chance) for chance in p)


@pytest.mark.parametrize(
    "p", [[0.3], [0.2] * 7, [0.1, 0.8], [0.001] * 99 + [0.9], [0.02] * 5 + [0.6] * 30, [0, 1] * 50 + [0.5], [0, 0, 1]]
)
def test_two_kinds_of_unit_have_their_exact_law(p):
    np.testing.assert_allclose(*both_laws(np.array(p)), atol=1e-6)


@pytest.mark.parametrize("units", [3, 5, 20, 200])
def test_any_units_have_their_mean_and_variance_and_nearly_their_law(units):
    rng = np.random.default_rng(units)
    for centre in (-5, -2, 0, 1, 4):
        p = expit(rng.normal(centre, 1.5, units))
        (ours, theirs), events = both_laws(p), np.arange(units + 1)
        np.testing.assert_allclose(ours @ events, p.sum())
        excess = ours @ (events - p.sum()) ** 2 / (p @ (1 - p)) - 1
        assert -1e-9 < excess < (0.01 if units == 3 else 1e-9)  # So few can have a stand-in stopped at 0 or 1.
        assert np.abs(np.cumsum(ours - theirs)).max() < 0.01


def test_units_that_are_alike_are_one_binomial_from_the_same_stream():
    units, p = np.array([[1], [40], [10**12]]), np.random.default_rng(0).random((3, 50))
    ours = draw_events(units, np.array([p, p**2, p**3]), np.random.default_rng(1))
    np.testing.assert_array_equal(ours, np.random.default_rng(1).binomial(units, p))


def census():
    """A covariate that all but decides the outcome. Area 0 is unsampled, and area 1 is sampled whole."""
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"area": np.repeat(np.arange(20), 60), "x": rng.normal(size=1200)})
    units["y"] = rng.random(1200) < expit(4 * units["x"] + rng.normal(0, 0.3, 20)[units["area"]])
    return units, (units["area"] == 1) | ((units["area"] > 1) & (units["x"] + rng.normal(size=1200) > 0))


@pytest.mark.parametrize("in_bins", [False, True])
def test_a_fit_draws_each_unsampled_unit_at_its_own_probability(in_bins, tmp_path, monkeypatch):
    units, sampled = census()
    units.to_parquet(tmp_path / "census.parquet")
    monkeypatch.setattr(_large, "_MOST_HELD", 100)
    population = tmp_path / "census.parquet" if in_bins else units
    fit = nuts(sae.LogitNormal("y ~ x", units[sampled], area="area", population=population))
    posterior, samples = fit._posterior, fit._posterior.samples
    beta = posterior.problem.basis.coefficients(samples.alpha)
    effect = np.concatenate([effect for _, effect, _ in posterior.effect_blocks()])
    p = expit(beta[:, 0] + units[["x"]].to_numpy() * beta[:, 1] + effect[units["area"]])
    y = np.where(sampled.to_numpy()[:, None], units[["y"]], np.random.default_rng(0).random(p.shape) < p)
    shares = y.reshape(20, 60, 4, -1).mean(axis=1).transpose(1, 2, 0)
    assert_same_posterior(np.delete(fit.draws.to_numpy(), 1, 2), np.delete(shares, 1, 2))
    np.testing.assert_allclose(fit.draws[..., 1], shares[..., 1])


def test_a_simulated_survey_draws_them_so_too():
    units, sampled = census()
    model = sae.LogitNormal("y ~ x", units[sampled], area="area", population=units)
    result, rng = model.eblup(mse="naive"), np.random.default_rng(0)
    design, (intercept, slope, sigma) = sae.studies.from_fit(model, result), result.parameters()["estimate"]
    truth = np.array([design(rng)[1][0] for _ in range(300)])
    p = expit(intercept + slope * units["x"][:60].to_numpy() + rng.normal(0, sigma, (20_000, 1)))
    assert_same_posterior(truth.reshape(4, -1), (rng.random(p.shape) < p).mean(axis=1).reshape(4, -1))
