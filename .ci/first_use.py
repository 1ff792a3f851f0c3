"""First steps in a fresh install: fit, save, load, report, map poverty and model counts. Then each extra."""

import platform
import warnings
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np
import pandas as pd

import bayes_sae as sae

MILK = sae.datasets.load("milk")


def milk_model(priors=None):
    return sae.FayHerriot("direct ~ C(major_area)", MILK, area="area", se="se", priors=priors)


def all_rows(fit):
    return pd.concat([fit.parameters(), fit.summary()])


def check_nuts_against_exact(fit, exact):
    ours, theirs = all_rows(fit), all_rows(exact)
    monte_carlo_error = theirs["se"] / np.sqrt(fit.info["ess"])
    for column in ("estimate", "se"):
        distance = ((ours[column] - theirs[column]).abs() / monte_carlo_error).max(skipna=False)
        print(f"NUTS and the exact fit differ in {column} by at most {distance:.1f} Monte Carlo errors")
        assert distance < 4.5


def check_saving(fit):
    fit.save("fit.nc")
    loaded = sae.load("fit.nc")
    pd.testing.assert_frame_equal(all_rows(loaded), all_rows(fit))
    np.testing.assert_array_equal(loaded.draws, fit.draws)
    page = sae.report(loaded, "report.html").read_text(encoding="utf-8")
    assert "sigma_v" in page and "<img" in page


def check_poverty_map():
    sample, census = sae.datasets.load("schools_sample"), sae.datasets.load("schools")
    options = {"area": "county", "weights": "pw", "population": census, "transform": "box-cox"}
    model = sae.NestedError("api00 ~ api99", sample, **options)
    poor = sae.indicators(model.fit("exact", random_seed=1), ["head_count"], threshold=600, random_seed=1)
    truth = (census["api00"] < 600).groupby(census["county"]).mean()
    assert poor["head_count"].summary()["estimate"].corr(truth) > 0.9


def check_counts():
    model = sae.PoissonLogNormal("deaths_1974 ~ 1", sae.datasets.load("sids"), area="county", exposure="births_1974")
    both = {"posterior": model.fit("exact", random_seed=1), "closed form": model.eblup()}
    assert sae.compare(both).agreement["rms_gap"].item() < 0.2


def check_files():
    import pyreadstat
    import rdata

    sae.write_table(MILK, "milk.xlsx")
    MILK.to_parquet("milk.parquet")
    pyreadstat.write_dta(MILK, "milk.dta")
    for name in ("milk.xlsx", "milk.parquet", "milk.dta"):
        np.testing.assert_allclose(sae.read_table(name)["direct"], MILK["direct"])
    assert sae.read_table(rdata.TESTDATA_PATH / "test_dataframe.rds")["value"].tolist() == [1, 2, 3]


def check_priors():
    import preliz

    fit = milk_model({"sigma_v": preliz.Uniform(0.3, 0.4)}).fit("exact")
    assert 0.3 < fit.parameters().loc["sigma_v", "estimate"] < 0.4


def check_maps(fit):
    import geopandas

    row = geopandas.GeoSeries.from_xy(MILK["area"], np.zeros(len(MILK)), crs=3857).buffer(0.5, cap_style="square")
    shapes = geopandas.GeoDataFrame(MILK[["area"]], geometry=row)
    assert sae.plots.choropleth(fit, shapes, area="area").collections


def main():
    warnings.simplefilter("error", sae.SaeWarning)
    packages = ("pymc", "pytensor", "arviz", "nutpie", "numba", "numpy", "pandas")
    print(f"Python {platform.python_version()},", ", ".join(f"{name} {version(name)}" for name in packages))

    model = milk_model()
    fit = model.fit(random_seed=1, progressbar=False)
    check_nuts_against_exact(fit, model.fit("exact"))
    check_saving(fit)
    check_poverty_map()
    check_counts()
    if find_spec("pyreadstat"):
        check_files()
    if find_spec("preliz"):
        check_priors()
    if find_spec("geopandas"):
        check_maps(fit)
    print("This install works.")


if __name__ == "__main__":
    main()
