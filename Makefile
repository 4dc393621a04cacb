PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint docs

# --resume continues an interrupted demo, and prints a finished one's results again.
demo: .venv/installed
	$(BIN)/python scripts/train_chess.py --config configs/sample.toml --resume

test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/installed-docs
	PYTHONPATH=.venv/aeon $(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) torch
	$(INSTALL) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) --editable '.[dev]'
	touch $@

# The gallery reads one of aeon's data files. Its code would force older numpy, numba and pandas.
.venv/installed-docs: .venv/installed
	$(INSTALL) --editable '.[docs]'
	$(INSTALL) --no-deps --no-compile --upgrade --target .venv/aeon aeon
	touch $@
