"""The closed form of the binary and count models, beside the posterior and on the command line."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import nuts

import bayes_sae as sae
from bayes_sae.cli import main

SIDS = sae.datasets.load("sids")


def poisson(table=SIDS, **options):
    return sae.PoissonLogNormal("deaths_1974 ~ 1", table, area="county", exposure="births_1974", **options)


def binomial(table=SIDS, **options):
    return sae.LogitNormal("deaths_1974 ~ 1", table, area="county", trials="births_1974", **options)


def legend(ax):
    texts = [text.get_text().partition(":")[0] for text in ax.get_legend().get_texts()]
    plt.close(ax.figure)
    return texts


def test_the_posterior_agrees_and_is_reported_beside_it(tmp_path, monkeypatch):
    fit, eblup = nuts(poisson()), poisson().eblup()
    row = sae.compare({"posterior": fit, "eblup": eblup}).agreement.iloc[0]
    assert row["rms_gap"] < 0.1 and 0.93 < row["se_ratio"] < 1.07
    page = sae.report(fit, tmp_path / "report.html", checks=False).read_text(encoding="utf-8")
    assert f"The ML EBLUP lies {row['rms_gap']:.3f}" in page and "Its jackknife standard error" in page
    assert "ML" in legend(sae.plots.area_variance(fit))
    monkeypatch.setattr("bayes_sae.hierarchical._count_model._QUICK_JACKKNIFE", 10_000)
    assert fit._posterior.closed_form().info["mse"] == "naive"


@pytest.mark.filterwarnings("ignore::bayes_sae.SaeWarning")
def test_a_posterior_is_still_drawn_where_the_likelihood_has_no_maximum():
    fit = poisson(SIDS.assign(deaths_1974=0)).fit(draws=100, random_seed=1, progressbar=False)
    assert legend(sae.plots.area_variance(fit)) == ["posterior", "prior"]


@pytest.mark.parametrize("model", [poisson, binomial])
def test_options_have_no_closed_form(model):
    with pytest.raises(sae.DataError, match=r"no EBLUP with neighbors.*Use fit\(\)"):
        model(neighbors=sae.datasets.neighbors("sids")).eblup()
    with pytest.raises(sae.DataError, match="Choose from 'ml'"):
        model().eblup("reml")


def test_expected_counts_feed_the_model_as_they_are():
    table = sae.expected_counts(SIDS, area="county", count="deaths_1974", exposure="births_1974")
    risks = sae.PoissonLogNormal("deaths_1974 ~ 1", table, area="county", exposure="expected").eblup(mse="naive")
    rates = poisson().eblup(mse="naive")
    np.testing.assert_allclose(risks.summary()["estimate"] * 667 / 329_962, rates.summary()["estimate"], rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "words"), [(poisson, "poisson-log-normal --exposure"), (binomial, "logit-normal --trials")]
)
def test_the_command_line_gives_the_same_table(model, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SIDS.to_csv("sids.csv", index=False)
    command = f"fit {words} births_1974 sids.csv --formula deaths_1974~1 --area county --method eblup --out a.csv"
    drawn = model().eblup(mse="bootstrap", replicates=5, random_seed=2)
    for flags, result in {"": model().eblup(), "--mse bootstrap --replicates 5 --seed 2": drawn}.items():
        assert main(f"{command} {flags}".split()) == 0
        np.testing.assert_allclose(pd.read_csv("a.csv")["mse"], result.summary()["mse"], rtol=1e-6)
