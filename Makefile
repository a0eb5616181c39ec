PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n 2

.PHONY: demo test test-slow lint docs notebooks

demo: $(VENV)/.base
	$(BIN)/bayesmacro demo --force

test: $(VENV)/.test
	$(PYTEST) --dist loadfile -m "not slow"

# Notebooks, replication scripts, the code in the docs, and other libraries' samplers.
test-slow: $(VENV)/.test
	$(PYTEST) --dist worksteal -m slow

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -q -W docs site

notebooks: $(VENV)/.test
	$(BIN)/python notebooks/refresh.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# An extra from pyproject.toml, such as .venv/.benchmarks.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/.base
