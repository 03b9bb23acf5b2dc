PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FIRST_CONFIG := configs/parallel_series_plant.yaml
OTHER_CONFIGS := configs/voltage_endurance.yaml configs/weibull_study.yaml configs/water_plant.yaml

PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --no-loadscope-reorder -q
CORE_TESTS := tests/numerics tests/distributions tests/data tests/inference tests/markov tests/test_package.py

.PHONY: setup run test test-slow test-core papers lint reference bench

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

# The tests of a file share compiled code, so a file stays with one worker.
test: setup
	$(PYTEST) --dist loadfile -m "not slow"

test-slow: setup
	$(PYTEST) --dist loadfile -m slow --ignore tests/papers

# With the check of rank promotion. Set JAX_CHECK_TRACER_LEAKS=1 for that of leaks too, which is slow.
test-core: setup
	JAX_NUMPY_RANK_PROMOTION=raise $(PYTEST) --dist loadfile -m "not slow" $(CORE_TESTS)

papers: setup
	$(PYTEST) --dist worksteal tests/papers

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
