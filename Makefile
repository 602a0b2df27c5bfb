PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest

.PHONY: demo test test-oldest lint golden benchmarks

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: .venv/installed-dev
	$(BIN)/pytest -n auto

test-oldest: $(OLDEST)/installed
	$(OLDEST)/bin/pytest -n auto

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

golden: .venv/installed
	$(BIN)/python -m tests.update_golden

benchmarks: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

# Each dependency at its declared lower bound, and the newest test tools that go with those.
$(OLDEST)/installed: pyproject.toml | .venv/installed-dev
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip compile --quiet --python $(OLDEST) --resolution lowest-direct --no-deps --extra dask \
		--output-file $(OLDEST)/bounds.txt pyproject.toml
	$(BIN)/uv pip install --quiet --python $(OLDEST) --constraints $(OLDEST)/bounds.txt --editable '.[dev]'
	touch $@
