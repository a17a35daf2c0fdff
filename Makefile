PYTHON ?= python3
BIN := .venv/bin
FLOORS := build/floors
TESTS ?= --numprocesses 2 --dist loadfile
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements.txt --editable

# The tests start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run install test test-containers quick floors lint bench lock

run: install
	$(BIN)/eigencut run configs/quickstart.yaml

install: .venv/has-eigencut

test: .venv/has-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# Needs a Docker engine and Compose, and the first time debootstrap and root.
test-containers: .venv/has-dev
	$(BIN)/pytest --verbose --capture=no --durations=0 --durations-min=5 tests/containers

quick: .venv/has-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

# Runs the tests with the oldest version of each dependency that pyproject.toml allows. Needs uv.
# To run only some: make floors TESTS=tests/release
floors:
	rm -rf $(FLOORS)
	uv venv --quiet --seed --python $(PYTHON) $(FLOORS)
	uv pip install --quiet --python $(FLOORS) --resolution lowest-direct --editable '.[test]'
	$(FLOORS)/bin/python -m tests.floors
	NUMBA_CACHE_DIR=$(abspath $(FLOORS))/kernels $(FLOORS)/bin/pytest $(TESTS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rewrites benchmarks/results/. Needs EIGENCUT_DATA, an idle machine and about an hour.
bench: .venv/has-bench
	set -e; for name in speed commands quality following nights features points scale workers; do \
		$(BIN)/python -m benchmarks.$$name > benchmarks/results/$$name.md; done

# Needs uv.
lock:
	sed -n 1p requirements.txt > requirements.new
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate pyproject.toml >> requirements.new
	mv requirements.new requirements.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("eigencut needs Python 3.11+: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/has-eigencut: pyproject.toml requirements.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/has-%: pyproject.toml requirements.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@ .venv/has-eigencut
