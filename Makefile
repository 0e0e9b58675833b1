PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := python -m pytest -q -n auto --dist worksteal

.PHONY: demo test quick docs lint oldest bench clean

demo: $(VENV)/.core
	@$(BIN)/exactsar demo

# One BLAS thread for each test process: the matrices are small, and threads only contend.
test quick oldest: export OPENBLAS_NUM_THREADS = 1
test quick oldest: export OMP_NUM_THREADS = 1
# The extras are installed uncompiled, so without bytecode each process would compile them anew.
unexport PYTHONDONTWRITEBYTECODE

test: $(VENV)/.test
	$(BIN)/$(PYTEST)

quick: $(VENV)/.test
	$(BIN)/$(PYTEST) -m "not slow"

# Any warning, as of a broken link, fails the build. Open site/index.html.
docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir site/.doctrees . site

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests again, with each dependency at its lower bound.
oldest:
	$(PYTHON) -m venv $(VENV)/oldest
	grep -oE '"[a-z-]+>=[^"]+"' pyproject.toml | tr -d '"' | sed -E 's/>=/==/; s/,<[0-9.]+//' > $(VENV)/oldest/pins.txt
	$(VENV)/oldest/bin/python -m pip install --quiet --constraint $(VENV)/oldest/pins.txt --editable ".[test]"
	$(VENV)/oldest/bin/$(PYTEST)

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf $(VENV) site docs/api .mypy_cache .pytest_cache .ruff_cache .hypothesis .import_linter_cache

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench $(VENV)/.docs: $(VENV)/.%: $(VENV)/.core
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[$*]"
	@touch $@

lint: $(VENV)/.test
