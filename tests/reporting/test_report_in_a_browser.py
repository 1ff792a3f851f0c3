"""The report as Chromium lays it out: on a phone, on a desktop and on paper.

Set SCREENSHOTS to a folder to keep a picture of each, and the printed file.
"""

import os
import re
import shutil
from pathlib import Path

import pytest

import bayes_sae as sae

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")

A4 = 700  # Its printable width, in pixels.
SPILLING = """() => [...document.querySelectorAll("h1, h2, p, pre, img, nav, .table")]
    .filter(e => e.getBoundingClientRect().right > innerWidth || e.scrollWidth > e.clientWidth + 1)
    .map(e => e.className || e.tagName)"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A mapped report, with a long formula and a title that cannot break."""
    counties = sae.datasets.load("sids").eval("share_of_births_that_are_not_white = nonwhite_births_1974 / births_1974")
    formula = "deaths_1974 ~ share_of_births_that_are_not_white + I(share_of_births_that_are_not_white**2)"
    fit = sae.PoissonLogNormal(formula, counties, area="county", exposure="births_1974").fit("exact", random_seed=1)
    path, title = tmp_path_factory.mktemp("report") / "report.html", "Sudden_infant_deaths_in_North_Carolina, 1974-78"
    return sae.report(fit, path, title=title, shapes=sae.datasets.shapes("sids"), area="county")


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])


@pytest.fixture
def open_at(browser, report):
    """Opens the report, and afterwards checks that it asked for nothing outside itself and raised no error."""
    page, trouble = browser.new_page(), []
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url))
    page.on("console", lambda message: trouble.append(message.text))

    def open_at(width, height, media="screen"):
        page.set_viewport_size({"width": width, "height": height})
        page.emulate_media(media=media)
        page.goto(report.as_uri())
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{media}-{width}.png"), full_page=True)
        return page

    yield open_at
    page.close()
    assert not trouble


@pytest.mark.parametrize(("width", "height", "maps_in_a_row"), [(360, 740, False), (1280, 800, True)])
def test_the_answer_comes_first_and_only_a_table_scrolls_sideways(open_at, width, height, maps_in_a_row):
    page = open_at(width, height)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert set(page.evaluate(SPILLING)) <= (set() if maps_in_a_row else {"table"})
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    answer = page.get_by_text("Estimates of deaths_1974 per unit of births_1974, for 100 areas").bounding_box()
    estimates, cvs = (image.bounding_box() for image in page.locator("#maps img").all())
    assert answer["y"] < estimates["y"] < height and (estimates["y"] == cvs["y"]) == maps_in_a_row


def test_a_link_leads_to_its_section(open_at):
    page = open_at(360, 740)
    page.get_by_role("link", name="Checks").click()
    assert abs(page.locator("#checks").bounding_box()["y"]) < 2


def test_paper_has_every_row_and_column(open_at):
    page = open_at(A4, 1000, "print")
    assert not page.evaluate(SPILLING) and not page.locator("nav").is_visible()
    table, last = (page.locator(f"#areas {part}").last.bounding_box() for part in (".table", "tr"))
    assert last["y"] + last["height"] <= table["y"] + table["height"] + 1
    folder = os.environ.get("SCREENSHOTS")
    printed = page.pdf(format="A4", path=folder and Path(folder, "report.pdf"))
    assert 4 <= len(re.findall(rb"/Type\s*/Page\b", printed)) <= 12
