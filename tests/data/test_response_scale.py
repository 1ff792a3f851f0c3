"""A response that the formula makes a logarithm is not treated as an amount."""

import numpy as np
import pytest
from awkward import areas, records, refused, units, warned

import bayes_sae as sae


def records_model(response):
    return sae.NestedError(f"{response} ~ x", records(), area="area", population=units())


@pytest.mark.parametrize(
    "response", ["log(y)", "np.log10(y + 1)", "I(2 * log(y / k))", "sqrt(y)", "I(y**0.3)", "I(1 / y)"]
)
def test_another_scale_warns_and_has_no_total_or_cv(response):
    with warned("do not transform back.*transform="):
        model = records_model(response)
    for result in [model.eblup(), model.fit("exact")]:
        assert result.summary()["cv"].isna().all()
        with refused("do not add up to a total"):
            sae.totals(result)


@pytest.mark.parametrize("response", ["I(y / 1000)", "I(y / w)", "I(y - k)", "np.minimum(y, 45)", "I(log(y) > 3.5)"])
def test_amounts_and_shares_keep_their_totals(response):
    fit = records_model(response).fit("exact")
    assert fit.summary()["cv"].notna().all()
    sizes = units().groupby("area").size()
    np.testing.assert_allclose(sae.totals(fit).summary()["estimate"], sizes * fit.summary()["estimate"])


def test_the_scale_outlasts_combining_with_a_plain_table():
    with warned("do not transform back"):
        logs = records_model("log(y)").eblup()
    joined = sae.combine([logs.summary()[["estimate", "se"]] + 0.01, logs])
    assert joined.summary()["cv"].isna().all()
    with refused(r"means of log\(y\)"):
        sae.totals(joined)


def test_the_scale_outlasts_saving_and_aggregating_and_the_report_flags_nothing_as_good(tmp_path):
    with warned("computes the response"):
        fit = sae.FayHerriot("log(y) ~ u", areas().assign(se=0.02), area="area", se="se").fit("exact", draws=50)
    fit.save(tmp_path / "fit.nc")
    for result in [sae.load(tmp_path / "fit.nc"), sae.aggregate(fit, weights=1)]:
        with refused(r"means of log\(y\)"):
            sae.totals(result)
    page = sae.report(fit, tmp_path / "fit.html", checks=False).read_text()
    assert "Reliability: 14 unknown" in page
    assert "means of log(y), not amounts" in page
