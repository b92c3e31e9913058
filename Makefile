PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo install test test-long test-lowest lint bench best-known

demo: install  ## a real study: GA, DPSO and the dispatch rules on Ray, logged to MLflow
	$(BIN)/srptw run quickstart

install: .venv/.installed

test: .venv/.installed-dev
	@$(BIN)/python -m compileall -q srptw tracking studies
	$(BIN)/pytest --numprocesses 3 --dist loadfile -m "not long"

test-long: .venv/.installed-dev  ## the dozen that take half a minute or more each: clusters, kills, an install
	$(BIN)/pytest --numprocesses 3 -m long

test-lowest:  ## the same tests with the lowest version of each library that pyproject.toml allows
	$(PYTHON) -m venv --clear .venv-lowest
	sed -nE 's/.*"([a-z0-9-]+)>=([0-9.]+),<.*/\1==\2/p' pyproject.toml >.venv-lowest/lowest.txt
	.venv-lowest/bin/pip install --quiet --disable-pip-version-check --constraint .venv-lowest/lowest.txt --editable '.[dev]'
	.venv-lowest/bin/pytest --numprocesses 3 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-bench  ## about eight hours; ONLY=decoder runs one, and ROUNDS=1 makes the long ones shorter
	@$(BIN)/python -m compileall -q srptw tracking studies
	for name in $(or $(ONLY),decoder ray_tune overhead mirror scale driver search components or_tools proofs tuners tuners.false_gains tuners.own_time scenario indices false_claims); do $(BIN)/python -m benchmarks.$$name || exit; done

best-known: install  ## improves the plans and bounds that ship with the package
	$(BIN)/python -m benchmarks.best_known $(or $(SECONDS_EACH),600)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("srptw needs Python 3.11 or newer: make PYTHON=..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing into .venv; this takes a minute or two"
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/pip
	@echo "Installing into .venv; this takes a minute or two"
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ .venv/.installed
