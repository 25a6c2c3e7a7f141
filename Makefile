PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
BUILD_INPUTS := pyproject.toml constraints.txt

.PHONY: demo test lint

demo: .venv/.runtime
	$(BIN)/ironwood-sim run

test: .venv/.test
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 8

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.runtime: $(BUILD_INPUTS) | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/.test: $(BUILD_INPUTS) | $(BIN)/pip
	$(INSTALL) '.[test]'
	@touch $@ .venv/.runtime

.venv/.lint: .venv/.test
	$(INSTALL) '.[lint]'
	@touch $@
