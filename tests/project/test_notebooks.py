"""What the committed notebooks hold. `make notebooks` runs them."""

import json
import re
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
ABSOLUTE_PATH = re.compile(r"(?<![\w.:/<])/[\w.-]+/[\w.-]+|\b[A-Z]:\\\w|site-packages")

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(path, kind):
    return [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == kind]


def outputs(path):
    return [output for cell in cells(path, "code") for output in cell["outputs"]]


def sources(path, kind):
    return ["".join(cell["source"]) for cell in cells(path, kind)]


def test_the_readme_lists_every_notebook():
    listed = re.findall(r"\]\((\w+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert listed
    assert listed == [path.name for path in NOTEBOOKS]


@each_notebook
def test_was_run_from_top_to_bottom_without_error(path):
    counts = [cell["execution_count"] for cell in cells(path, "code")]
    assert counts == list(range(1, len(counts) + 1))
    assert outputs(path)
    assert "error" not in {output["output_type"] for output in outputs(path)}


@each_notebook
def test_is_small(path):
    assert path.stat().st_size < 500_000


@each_notebook
def test_holds_no_absolute_path(path):
    texts = sources(path, "code") + sources(path, "markdown")
    for output in outputs(path):
        texts.append("".join(output.get("text", "")))
        texts += ["".join(value) for kind, value in output.get("data", {}).items() if kind.startswith("text/")]
    assert ABSOLUTE_PATH.findall("\n".join(texts)) == []


@each_notebook
def test_holds_no_timings_or_widgets(path):
    assert not any("execution" in cell["metadata"] for cell in cells(path, "code"))
    assert "jupyter.widget" not in path.read_text(encoding="utf-8")


@each_notebook
def test_uses_public_names_only(path):
    assert re.findall(r"\._[a-z]\w*", "\n".join(sources(path, "code"))) == []


@each_notebook
def test_links_lead_to_files(path):
    links = re.findall(r"\]\(([\w./-]+)[#)]", "\n".join(sources(path, "markdown")))
    assert [link for link in links if not (FOLDER / link).exists()] == []
