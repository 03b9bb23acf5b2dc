PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FIRST_CONFIG := configs/parallel_series_plant.yaml
OTHER_CONFIGS := configs/voltage_endurance.yaml configs/weibull_study.yaml configs/water_plant.yaml

PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist loadgroup --no-loadscope-reorder -q

# Without cached bytecode, every worker and child process of the tests would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup run test papers lint reference bench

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

# The quick tests. `make test WHICH=all` runs every test and paper.
test: setup
	$(PYTEST) $(if $(filter all,$(WHICH)),,-m "not slow")

papers: setup
	$(PYTEST) tests/papers

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tools.rooms

reference: setup
	$(BIN)/python -m tools.snapshot
	$(BIN)/python -m tools.reference
	$(BIN)/jaxrel schema > docs/config.schema.json

bench: setup
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python -m experiments.benchmarks
