# Each target installs what it needs into .venv, and again only after pyproject.toml has changed.
PYTHON ?= python3
BIN := .venv/bin
FUZZ_SECONDS ?= 600
WORKERS ?= auto
FLOORS ?= .cache/floors
FLOOR_TESTS ?= tests/consumers/files tests/consumers/kafka/client/test_replay.py tests/consumers/kafka/records \
	tests/matchstream/cli/test_commands.py tests/pipeline/service/http/test_http.py
# Without bytecode on disk, every worker and every child of a test would parse all sources again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder

.PHONY: bench demo test quick soak floors fuzz broker lint

demo: .venv/installed
	$(BIN)/matchstream demo

test: .venv/installed-dev
	$(PYTEST) $(PYTEST_ARGS)

quick: .venv/installed-dev
	$(PYTEST) -m "not (kafka or ray or browser or prometheus or slow)" $(PYTEST_ARGS)

floors: | $(BIN)/pip
	$(BIN)/python -m venv --clear $(FLOORS)
	$(BIN)/python -m tests.support.floors > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --disable-pip-version-check -c $(FLOORS)/floors.txt --editable '.[dev]'
	NUMBA_CACHE_DIR=$(FLOORS)/kernels $(FLOORS)/bin/python -m pytest $(FLOOR_TESTS) $(PYTEST_ARGS)

fuzz: .venv/installed-fuzz
	$(BIN)/python -m tests.fuzz.campaign $(FUZZ_SECONDS) $(FUZZ_TARGETS)

soak: .venv/installed
	$(BIN)/python -m benchmarks.soak

broker: .venv/installed
	$(BIN)/python -m tests.support.broker

# LEMON comes from the system: on Debian, `apt-get install liblemon-dev g++`.
bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.compare $(BENCH_ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/installed

.venv/installed-fuzz: .venv/installed-dev
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[fuzz]'
	@touch $@

.venv/installed-bench: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[bench]'
	@touch $@ .venv/installed
