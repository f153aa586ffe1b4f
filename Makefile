# Each target sets up what it needs in $(VENV). To choose a Python: make test PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
# The workers of the tests each take one core.
ONE_CORE := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := $(ONE_CORE) $(BIN)/pytest -n auto --dist loadfile

.PHONY: demo test test-slow test-all lint bench notebooks FORCE

demo: $(VENV)/.core
	$(BIN)/pmsn demo

test: $(VENV)/.dev
	$(ONE_CORE) $(BIN)/python -m tests.warm
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/.dev
	$(PYTEST) -m slow

test-all: test test-slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.core
	$(BIN)/python -m benchmarks.start
	$(BIN)/python -m benchmarks.speed columns large single regression inexact workers
	$(BIN)/python -m benchmarks.wide_speed
	$(BIN)/python -m benchmarks.memory
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.reading

# Runs the notebooks and stores their outputs. PMSN_GDSC may name a folder with the GDSC files.
notebooks: $(VENV)/.dev
	$(BIN)/python notebooks/run.py

# Records which Python made the environment. Naming another one makes it afresh.
IDENTIFY := import sys; print(sys.base_prefix, sys.version)
$(VENV)/.python: $(if $(filter-out file,$(origin PYTHON)),FORCE)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pmsn needs Python 3.11 or later: make PYTHON=python3.13")'
	@wanted="$$($(PYTHON) -c '$(IDENTIFY)')"; \
	if [ "$$wanted" != "$$($(BIN)/python -c '$(IDENTIFY)' 2>/dev/null)" ]; then \
		echo "$(PYTHON) -m venv $(VENV)"; \
		$(PYTHON) -m venv $(if $(wildcard $(VENV)/pyvenv.cfg),--clear) $(VENV) || exit; \
	fi; \
	[ -f $@ ] || echo "$$wanted" > $@

$(VENV)/.core: pyproject.toml $(VENV)/.python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml $(VENV)/.python
	$(BIN)/python -m pip install --quiet --editable '.[test,lint,notebooks]'
	@touch $@ $(VENV)/.core
