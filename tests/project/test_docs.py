"""The examples in the README and the manual run, and their links lead somewhere."""

import re

import matplotlib.pyplot as plt
import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    page.name: re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL) for page in PAGES
}


@pytest.mark.parametrize("name", [name for name, blocks in EXAMPLES.items() if blocks])
def test_examples_run_without_a_warning_from_the_package(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in EXAMPLES[name]:
        exec(compile(block, name, "exec"), namespace)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    ("figure", "block", "row", "column"),
    [
        ("93.2%", "coverage", "FayHerriot, milk | NUTS", 3),
        ("96.0%", "coverage", "LogitNormal, schools | NUTS", 3),
        ("98.6%", "weak_signal", "0.25 | posterior", 3),
        ("95.4%", "weak_signal", "1 | posterior", 3),
        ("91.5%", "weak_signal", "1 | REML, analytic", 3),
        ("81.8%", "weights", "strong | default", 3),
        ("94.3%", "weights", 'strong | `"robust"`', 3),
        ("0.0217 s", "fay-herriot", "**exact**", 4),
        ("2.19 s", "logit-normal", "**exact**", 4),
        ("6.04 s", "map", "**exact**", 4),
        ("0.97 s", "fay-herriot", "**NUTS**", 4),
        ("8.68 s", "logit-normal", "**NUTS**", 4),
        ("11.3 s", "map", "**NUTS**", 4),
    ],
)
def test_the_readmes_figures_are_those_of_the_tables(figure, block, row, column):
    pages = "".join((ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in ("validation", "performance"))
    table = pages.partition(f"<!-- begin {block} -->")[2].partition("<!-- end")[0]
    rows = [[cell.strip() for cell in line.split("|")] for line in table.splitlines() if line.startswith("|")]
    for above, cells in zip(rows, rows[1:], strict=False):
        cells[1] = cells[1] or above[1]
    found = next(cells for cells in rows if " | ".join(cells[1:]).startswith(row))
    assert found[column].split()[0] == figure.rstrip("% s") and figure in PAGES[0].read_text("utf-8")
