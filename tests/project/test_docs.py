"""The examples in the README and the manual run, and their links lead somewhere."""

import re
from itertools import chain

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


def test_every_work_cited_is_in_the_bibliography():
    sources = chain(PAGES, *(ROOT.glob(files) for files in ("bayes_sae/**/*.py", "models/*.py", "notebooks/*.ipynb")))
    text = " ".join(" ".join(source.read_text("utf-8").split()) for source in sources)
    cited = re.findall(r"(?:(?:, | and )|(?=[A-Z]\w+(?:'s)? \())(others|[A-Z]\w+)(?:'s)? \(?((?:19|20)\d\d)\)", text)
    listed = (ROOT / "docs" / "bibliography.md").read_text("utf-8")
    assert len(cited) > 50 and not {(name, year) for name, year in cited if f"{name} ({year})" not in listed}


def figures(block, column, row=""):
    """The first figure of each cell in a column that a script wrote, in the rows that begin with `row`."""
    pages = "".join((ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in ("validation", "performance"))
    found = []
    for table in pages.partition(f"<!-- begin {block} -->")[2].partition("<!-- end")[0].split("\n\n"):
        rows = [[cell.strip() for cell in line.split("|")[1:]] for line in table.splitlines() if line.startswith("|")]
        for above, cells in zip(rows[1:], rows[2:], strict=False):
            cells[0] = cells[0] or above[0]
            if column in rows[0] and " | ".join(cells).startswith(row) and not cells[0].startswith("±"):
                found.append(re.match(r"[\d.]*", cells[rows[0].index(column)])[0])
    return found


def test_the_readmes_figures_are_those_of_the_tables():
    claims = PAGES[0].read_text("utf-8").partition("**Honest.**")[2].partition("## Limits")[0]
    covered = sorted(
        figures("coverage", "NUTS") + figures("coverage", "exact") + figures("counts", "posterior"), key=float
    )
    assert re.findall(r"(\d+\.\d)%", claims) == [
        covered[0],
        covered[-1],
        *figures("weak_signal", "posterior", "0.25 |"),
        *figures("weak_signal", "posterior", "1 |"),
        *figures("weak_signal", "REML, analytic", "1 |"),
        *figures("weights", "default", "strong |"),
        *figures("weights", '`"robust"`', "strong |"),
    ]
    cases, tools = ("Fay-Herriot", "Logit-normal", "Map"), ("**exact**", "**NUTS**", "textbook")
    seconds = [figures("samplers", "later, s", f"{case} | {tool}")[0] for tool in tools for case in cases]
    assert re.findall(r"([\d.]+) s\b", claims) == seconds
