"""What importing the package loads, and which of its layers may import which."""

import ast
import subprocess
import sys

import pytest
from helpers import ROOT

import bayes_sae as sae

LAYERS = [
    {"files"},
    {"data", "datasets"},
    {"results", "incomes"},
    {"classical"},
    {"hierarchical"},
    {"ensemble", "checks", "plots"},
    {"reporting", "studies"},
]


def loaded_after(code):
    script = f"import sys, bayes_sae as sae; {code}; print(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    )


def test_importing_is_light_and_exact_fits_need_no_pymc():
    assert not {"numpy", "pandas", "pymc", "arviz", "matplotlib"} & loaded_after("pass")
    model = "sae.FayHerriot('direct ~ 1', sae.datasets.load('milk'), area='area', se='se')"
    assert not {"pymc", "arviz", "matplotlib"} & loaded_after(f"{model}.eblup(); {model}.fit('exact').summary()")
    table = "sae.datasets.load('milk').assign(k=lambda t: t['n'] // 3)"
    models = [
        f"sae.LogitNormal('k ~ 1', {table}, area='area', trials='n')",
        f"sae.FayHerriot('direct ~ (1|major_area)', {table}, area='area', se='se', neighbors=[(1, 2), (2, 3)])",
    ]
    code = "; ".join(f"{model}.fit('exact').summary()" for model in models)
    assert not {"pymc", "pytensor", "numba", "arviz"} & loaded_after(code)


@pytest.mark.parametrize("level", range(len(LAYERS)))
def test_imports_run_one_way(level):
    above = set().union({"cli"}, *LAYERS[level + 1 :])
    for file in [file for package in LAYERS[level] for file in (ROOT / "bayes_sae" / package).rglob("*.py")]:
        imports = [
            node for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        assert not above & {node.module.split(".")[1] for node in imports if node.module.startswith("bayes_sae.")}, file


def test_every_public_name_resolves_and_has_a_docstring():
    assert all(getattr(sae, name).__doc__ for name in sae.__all__)


@pytest.mark.parametrize("name", sae.datasets.names())
def test_each_data_set_names_its_source(name):
    assert len(sae.datasets.load(name)) >= 12 and "Source:" in sae.datasets.describe(name)
