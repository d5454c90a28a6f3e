# Each target makes its own environment in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
DEV_INSTALL ?= $(BIN)/pip install --quiet --no-compile

# The tests start many processes, and each would otherwise compile all the Python that it imports.
unexport PYTHONDONTWRITEBYTECODE
# The tests have a worker for each core already.
export OPENBLAS_NUM_THREADS ?= 1

PYTEST := -m pytest -n auto --maxprocesses 4 --dist worksteal
# XLA reads its flags once in a process, so the tests of the default compiler need a run of their own.
MOST := -m "not default_compiler"
DEFAULT_COMPILER_WORKERS ?= auto
AS_USERS_COMPILE := -m default_compiler --default-compiler -n $(DEFAULT_COMPILER_WORKERS)
QUICK := tests/study tests/estimation/test_crossed.py tests/estimation/test_henderson.py tests/inference/test_robust.py \
	$(addprefix tests/analysis/test_,checks.py designs.py diagnostics.py options.py verdicts.py) \
	tests/presentation/test_text.py tests/simulation/test_bits.py tests/simulation/test_inputs.py

.PHONY: demo test test-most test-default-compiler quick test-oldest lint docs notebooks

demo: .venv/.has-run
	$(BIN)/mrmc-jax demo

test: test-most test-default-compiler

test-most: .venv/.has-dev
	$(BIN)/python $(PYTEST) $(MOST)

test-default-compiler: .venv/.has-dev
	$(BIN)/python $(PYTEST) $(AS_USERS_COMPILE)

# For everyday work: the core of each layer, without the slow simulations and notebooks.
quick: .venv/.has-dev
	$(BIN)/python $(PYTEST) $(QUICK)

# The whole suite, with each dependency at its lower bound. Those releases need Python 3.11 or 3.12.
test-oldest: .venv-oldest/.has-test
	PATH="$(CURDIR)/.venv-oldest/bin:$$PATH" .venv-oldest/bin/python $(PYTEST) $(MOST)
	.venv-oldest/bin/python $(PYTEST) $(AS_USERS_COMPILE)

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual and the API reference. Every page is read anew, since a link breaks when its target changes.
docs: .venv/.has-dev
	rm -rf build/docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site . build/docs
	@echo "Open build/docs/index.html"

# Runs the notebooks and saves their outputs.
notebooks: .venv/.has-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter execute --inplace notebooks/*.ipynb

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.has-run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.has-dev: pyproject.toml | $(BIN)/pip
	$(DEV_INSTALL) --editable '.[dev]'
	touch $@ .venv/.has-run

.venv-oldest/.has-test: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\(.*\)".*/\1==\2/p' pyproject.toml > .venv-oldest/oldest.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/oldest.txt --editable '.[test]'
	touch $@
