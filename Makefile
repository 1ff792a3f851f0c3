# Every target builds its own environment first. Use another Python with: make test PYTHON=python3.12 VENV=.venv-3.12
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint notebooks docs installs validate benchmark

demo: $(VENV)/installed
	$(BIN)/bayes-sae demo

test: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/installed-dev
	$(BIN)/python notebooks/run.py

# The README is the front page, and the notebooks are listed under theirs.
docs: $(VENV)/installed-docs
	rm -rf build/manual build/site
	mkdir -p build/manual
	cp -R docs notebooks models build/manual
	cat README.md docs/site/contents.txt > build/manual/index.md
	printf '\n```{toctree}\n:glob:\n:hidden:\n\n*\n```\n' >> build/manual/notebooks/README.md
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site build/manual build/site
	@echo "Open build/site/index.html"

installs: $(BIN)/uv
	.ci/install $(BIN) highest .
	.ci/install $(BIN) lowest-direct ".[files,priors,maps]"

validate: $(VENV)/installed-dev
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target $(VENV)/study-data svy==0.35.0
	PYTHONPATH=$(VENV)/study-data $(BIN)/python -m validation

benchmark: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[parquet]" -r benchmarks/requirements.txt
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayes-sae needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

$(VENV)/installed: pyproject.toml | $(BIN)/python
	@echo "Installing PyMC and the rest into $(VENV). This takes a few minutes, once."
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	@echo "Installing the package and its test tools into $(VENV). This takes a few minutes, once."
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@ $(VENV)/installed

$(VENV)/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	@touch $@ $(VENV)/installed
