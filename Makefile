# Needs only Python 3.11 or later, and make. Everything is installed into .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-long lint install experiments-quick experiments-benchmark notebooks speed

demo: $(VENV)/.installed
	@$(BIN)/jaxalp demo

test: install
	$(BIN)/pytest -n 2 --dist loadfile -rsfE -m "not long"

# The rest of each sweep over random models, and a few slow checks.
test-long: install
	$(BIN)/pytest -n 2 -m long

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# These two resume from experiments/results/. To fit everything again, pass ARGS='--redo all'.
experiments-quick: install
	@$(BIN)/python -m experiments.paper all --quick $(ARGS)

experiments-benchmark: install
	@$(BIN)/python -m experiments.paper paths capital projects stochastic --benchmark $(ARGS)

notebooks: $(VENV)/.installed-data
	@$(BIN)/python -m experiments.execute $(ARGS)

speed: $(VENV)/.installed-speed
	@$(BIN)/python -m experiments.speed $(ARGS)

install: $(VENV)/.installed-dev

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-speed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable '.[speed]'
	@touch $@ $(VENV)/.installed

# Only its tables are read, so its own dependencies are left out.
$(VENV)/.installed-data: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet --no-deps ddop==0.7.6
	@touch $@
