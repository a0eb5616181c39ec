PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP ?= $(BIN)/pip
PYTEST := $(BIN)/pytest -q -n 2
# The longest start first, so that no core waits at the end.
LONGEST := $(patsubst %,notebooks/%.ipynb,kichian_luger campbell_mankiw posch across_countries)
NOTEBOOKS := $(LONGEST) $(filter-out $(LONGEST),$(wildcard notebooks/*.ipynb))

.PHONY: demo test test-slow lint docs notebooks

demo: $(VENV)/.examples
	$(BIN)/bayesmacro demo --force

# Two workers fill two cores, so idle BLAS threads would only spin.
test test-slow docs notebooks: export OPENBLAS_NUM_THREADS := 1

test: $(VENV)/.test
	$(PYTEST) --dist loadfile -m "not slow"

# Replication scripts, the README's code, the report in a browser, new processes and other samplers.
test-slow: $(VENV)/.test
	$(PYTEST) --dist worksteal -m slow

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -q -W -j 2 docs site

# Runs them and checks their conclusions. With WRITE=--write, it stores their new output.
notebooks: $(VENV)/.docs
	$(MAKE) --no-print-directory --jobs 2 --keep-going $(NOTEBOOKS:%=run-%)

run-notebooks/%:
	$(BIN)/python notebooks/run.py notebooks/$* $(WRITE)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# An extra from pyproject.toml, such as .venv/.benchmarks.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	VIRTUAL_ENV=$(VENV) $(PIP) install --quiet --editable ".[$*]"
	$(BIN)/python -m compileall -q bayesmacro
	touch $@
