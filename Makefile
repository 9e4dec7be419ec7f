PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow test-planted lint docs

demo: $(VENV)/.solver
	$(BIN)/python examples/quickstart.py

test: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

test-slow: $(VENV)/.tools
	$(BIN)/python -m pytest -q -m slow --data="$(or $(DATA),$(error Set DATA to the folder of instances))"

test-planted: $(VENV)/.tools
	$(BIN)/python -m tests.planted --count $(or $(COUNT),5000) --seed $(or $(SEED),0)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.tools
	$(BIN)/mkdocs build --strict

$(VENV)/.solver: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.solver
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
