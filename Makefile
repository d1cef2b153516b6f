PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test test-slow lint benchmarks

demo: .venv/installed
	$(BIN)/drmodels run cases/paste_mixer --out out/paste_mixer

test: .venv/installed-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

test-slow: .venv/installed-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow

benchmarks: .venv/installed-dev
	$(BIN)/python -m benchmarks

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	@echo > $@

.venv/installed-dev: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@echo > $@
