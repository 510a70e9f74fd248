PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo docs test test-slow test-all test-lowest lint

demo: .venv/.installed
	$(BIN)/fusion-sim run demo

# Any warning, such as that of a broken link, fails the build.
docs: .venv/.installed-dev
	$(BIN)/python docs/scenario_reference.py
	$(BIN)/mkdocs build
	@echo "The manual: site/index.html"

# The tests start many processes. Where no bytecode may be kept, each spends seconds on compiling its imports again.
TEST_ENV := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=
PYTEST_FLAGS := -q -n auto --dist loadfile
PYTEST := $(TEST_ENV) $(BIN)/pytest $(PYTEST_FLAGS)

# mypy runs while the tests start up.
test: lint
	$(BIN)/mypy & types=$$!; $(PYTEST) -m "not slow"; tests=$$?; wait $$types && exit $$tests

test-slow: .venv/.installed-dev
	$(PYTEST) -m slow

test-all: test test-slow

# Builds and tests the package with every requirement at its lower bound.
LOWEST := .venv/lowest
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) tests/lower_bounds.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q -r $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q --no-build-isolation --no-deps .
	$(TEST_ENV) $(LOWEST)/bin/python -m pytest $(PYTEST_FLAGS) -m "not slow"

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[dev]"
	touch $@ .venv/.installed
