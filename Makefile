PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CONFIGS := configs/parallel_series_plant.yaml configs/voltage_endurance.yaml configs/weibull_study.yaml configs/water_plant.yaml

.PHONY: setup run test lint bench

setup: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

run: setup
	$(BIN)/jaxrel run $(CONFIGS)

test: setup
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder -q

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python experiments/benchmarks/weibull_fits.py
