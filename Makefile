# Each target sets up what it needs in $(VENV). To choose a Python: make test PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint bench notebooks

demo: $(VENV)/.core
	$(BIN)/pmsn demo

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist loadfile -m 'not slow'

test-all: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.core
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.memory

# Runs the notebooks and stores their outputs. PMSN_GDSC may name a folder with the GDSC files.
notebooks: $(VENV)/.dev
	$(BIN)/python notebooks/run.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pmsn needs Python 3.11 or later: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test,lint,notebooks]'
	@touch $@ $(VENV)/.core
