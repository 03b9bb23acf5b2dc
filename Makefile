PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FIRST_CONFIG := configs/parallel_series_plant.yaml
OTHER_CONFIGS := configs/voltage_endurance.yaml configs/weibull_study.yaml configs/water_plant.yaml

.PHONY: setup run test lint bench

setup: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

# A run is mostly compilation, which uses one core, so the other configs run beside the first and print after it.
run: setup
	@log=$$(mktemp); \
	$(BIN)/jaxrel run $(OTHER_CONFIGS) > $$log 2>&1 & others=$$!; \
	trap 'kill $$others; rm -f $$log; exit 130' INT TERM; \
	$(BIN)/jaxrel run $(FIRST_CONFIG); first=$$?; \
	wait $$others; rest=$$?; \
	cat $$log; rm -f $$log; \
	test $$first = 0 && test $$rest = 0

test: setup
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder -q

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python -m experiments.benchmarks
