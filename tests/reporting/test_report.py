import base64
import re
from functools import partial
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from figures import AWKWARD, analyse, tiles

import bayes_sae as sae


class Page(HTMLParser):
    """A report as a reader meets it: the text, table rows and pictures of each section."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.section, self.cell = set(), [], "top", False
        self.text, self.rows, self.pictures = {"top": ""}, {}, {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        self.links += [attrs[name] for name in ("src", "href") if name in attrs]
        self.cell = tag in ("th", "td")
        if tag == "section":
            self.section = attrs["id"]
            self.text[self.section], self.rows[self.section], self.pictures[self.section] = "", [], []
        elif tag == "tr":
            self.rows[self.section].append([])
        elif tag == "img":
            self.pictures[self.section].append(base64.b64decode(attrs["src"].partition(",")[2]))
        elif self.cell:
            self.rows[self.section][-1].append("")

    def handle_endtag(self, tag):
        self.cell = False

    def handle_data(self, data):
        self.text[self.section] += data
        if self.cell:
            self.rows[self.section][-1][-1] += data

    def areas(self):
        header, *rows = self.rows["areas"]
        return pd.DataFrame(rows, columns=header).set_index(header[0])


@pytest.fixture
def write(tmp_path):
    return lambda result, **options: Page(sae.report(result, tmp_path / "report.html", **options))


@pytest.fixture(scope="module")
def fit():
    return analyse(12)[0]


def custom(means, sds, labels):
    values = np.random.default_rng(0).normal(means, sds, (4, 1000, len(labels)))
    return sae.Fit.from_draws(xr.DataArray(values, {"place": labels}, ("chain", "draw", "place")))


def test_a_report_is_whole_self_contained_and_true_to_the_fit(write, fit):
    before, figures = dict(mpl.rcParams), plt.get_fignums()
    page = write(fit, title="<i>Milk</i> & honey", prob=0.9, shapes=tiles(fit.summary().index), area="code")
    assert dict(mpl.rcParams) == before and plt.get_fignums() == figures
    assert not page.tags & {"script", "link", "iframe", "b", "i"}
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert "<i>Milk</i> & honey" in page.text["top"] and "12 areas, 11 of them sampled" in page.text["top"]
    assert all(line in page.text["model"] for line in fit.info["model"])
    assert "quadrature" in page.text["convergence"]
    assert [len(page.pictures[name]) for name in ("checks", "closed-form", "maps", "figures")] == [2, 2, 2, 8]
    assert list(page.text)[:5] == ["top", "maps", "areas", "figures", "model"]
    gap = sae.compare([fit, analyse(12)[1]]).agreement["max_gap"].iloc[0]
    assert f"at most {gap:.3f}" in page.text["closed-form"]
    table, columns = page.areas(), ["estimate", "se", "lower", "upper"]
    assert table.index.tolist() == fit.summary().index.tolist()
    np.testing.assert_allclose(table[columns].astype(float), fit.summary(0.9)[columns], atol=0.005)
    assert table.loc["area 5", ["direct", "sampled"]].tolist() == ["–", "no"]
    assert set(AWKWARD) <= set(ElementTree.fromstring(page.pictures["figures"][0]).itertext())


@pytest.mark.filterwarnings("error::UserWarning")
def test_flags_follow_the_cv_and_labels_may_be_in_any_script(write):
    labels = ["東京", "bell\x07", "=1+1", "nil"]
    fit = custom([10, 10, 10, 0], [1, 2.5, 4, 0], labels)
    page = write(fit)
    assert page.areas()["reliability"].tolist() == ["good", "caution", "unreliable", "good"]
    assert "2 good, 1 caution, 1 unreliable" in page.text["top"]
    assert {"東京", "bell"} <= set(ElementTree.fromstring(page.pictures["figures"][0]).itertext())
    assert write(fit, cv_limits=(0.05, 0.5)).areas()["reliability"].tolist() == ["caution"] * 3 + ["good"]


def test_sections_that_do_not_apply_say_so(write, fit):
    page = write(sae.Fit.from_draws(fit.draws))
    assert "Not available" in page.text["checks"] and "Does not apply" in page.text["closed-form"]
    assert "needs direct estimates" in page.text["figures"] and len(page.pictures["figures"]) == 3
    page = write(sae.direct(sae.datasets.load("schools_sample"), "api00", area="county", weights="pw"))
    assert all("Does not apply" in page.text[name] for name in ("convergence", "checks", "closed-form"))
    assert (page.areas()["reliability"] == "unknown").sum() == 13


def test_trouble_stands_at_the_top(write):
    with pytest.warns(sae.ConvergenceWarning):
        stuck = custom(np.arange(4)[:, None, None], 1, ["a", "b"])
    page = write(stuck)
    assert "The chains disagree" in page.text["top"]
    assert page.rows["convergence"][1] == ["Largest R-hat", f"{stuck.info['r_hat']:.3f}", "at most 1.01", "no"]
    assert f"{AWKWARD[3]!r} lie further from the model" in write(analyse(200, outlier=25)[0]).text["top"]


def test_a_loaded_fit_gives_the_same_checks_and_table_under_any_style(write, tmp_path, fit):
    fit.save(tmp_path / "fit.nc")
    first = write(fit)
    with mpl.style.context("dark_background"):
        second = write(sae.load(tmp_path / "fit.nc"))
    assert all(first.text[name] == second.text[name] for name in ("top", "model", "checks", "areas"))
    assert first.pictures["checks"] == second.pictures["checks"]


def test_records_are_reported_with_or_without_a_population(write):
    sample, schools = sae.datasets.load("schools_sample"), sae.datasets.load("schools")
    model = partial(sae.NestedError, "api00 ~ meals", sample, area="county", weights="pw")
    page = write(model(population=schools).fit(method="exact", draws=250, random_seed=0))
    assert "57 areas, 40 of them sampled" in page.text["top"] and "Brown" in page.text["checks"]
    sizes = page.areas()["sample size"].astype(int)
    assert sizes[sizes > 0].to_dict() == sample["county"].value_counts().to_dict()
    page = write(model().fit(method="exact", draws=250, random_seed=0), checks=False)
    assert "parameters only" in page.text["top"] and "population=" in page.text["areas"]
    assert [row[0] for row in page.rows["model"][1:]] == ["Intercept", "meals", "sigma_v", "sigma_e"]


def test_a_report_of_3000_areas_stays_small(tmp_path):
    path = sae.report(analyse(3000)[0], tmp_path / "large.html")
    assert path.stat().st_size < 2_000_000
    assert len(Page(path).areas()) == 3000


def test_what_is_left_out_is_stated(write, fit):
    page = write(fit, checks=False, max_rows=5)
    assert "left out" in page.text["checks"] and not page.pictures["checks"]
    assert "first 5 of 12" in page.text["areas"] and len(page.areas()) == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv_limits": (20, 30)}, "two rising fractions"),
        ({"cv_limits": 0.2}, "two rising fractions"),
        ({"prob": 95}, "prob must lie"),
        ({"area": "code"}, "both shapes= and area="),
        ({"shapes": "counties.shp", "area": "code"}, "must be a GeoDataFrame"),
    ],
)
def test_bad_options_leave_an_earlier_report_alone(tmp_path, fit, options, message):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(sae.DataError, match=re.escape(message)):
        sae.report(fit, path, **options)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]
