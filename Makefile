PYTHON ?= python3
BIN := .venv/bin
COG := $(BIN)/cog -P -I . -p 'from docs.tools.tables import *' --verbosity=1
PAGES := README.md docs/*.md docs/reference/*.md

.PHONY: demo install test test-long test-lowest lint docs docs-refresh hooks dist bench best-known

demo: install  ## a real study: GA, DPSO and the dispatch rules on Ray, logged to MLflow
	$(BIN)/srptw run quickstart

install: .venv/.installed

test: .venv/.installed-dev
	@$(BIN)/python -m compileall -q srptw tracking studies
	$(BIN)/pytest --numprocesses 3 --dist loadfile -m "not long"

test-long: .venv/.installed-dev  ## the slowest end-to-end tests: clusters, servers, kills, old workspaces, irace, installs, guides
	$(BIN)/pytest --numprocesses 3 --dist loadfile -m long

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

docs: .venv/.installed-dev  ## the manual as a site; a broken link or an outdated table fails it
	$(COG) --check --check-fail-msg='run make docs-refresh' $(PAGES)
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . site
	@echo "Open site/index.html"

docs-refresh: .venv/.installed-dev  ## rewrites the manual's tables, output and pictures; ONLY=tune runs one guide
	$(COG) -r $(PAGES)
	$(BIN)/srptw schema >docs/reference/study.schema.json
	$(BIN)/python -m docs.tools.refresh $(ONLY)

hooks: .venv/.installed-dev
	$(BIN)/pre-commit install

dist: .venv/.installed-dev
	$(BIN)/hatchling build

bench: .venv/.installed-bench  ## about fourteen hours; ONLY=decoder runs one, and ROUNDS=1 makes the long ones shorter
	@$(BIN)/python -m compileall -q srptw tracking studies
	for name in $(or $(ONLY),decoder ray_tune overhead measuring mirror scale driver search components or_tools proofs tuners tuners.clock tuners.mixed tuners.mixtures tuners.warm tuners.large tuners.short tuners.ready gate importing tuners.objectives tuners.fronts tuners.false_gains tuners.importances tuners.own_time tuners.cores tuners.storage scenario indices false_claims shared_seeds); do $(BIN)/python -m benchmarks.$$name || exit; done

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
