PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
VENV ?= .venv
BIN = $(VENV)/bin
READ_FLOORS = import re, tomllib; \
	dependencies = tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"]; \
	print(*(re.split("[,;]", each)[0].replace(">=", "==") for each in dependencies if ">=" in each))

.PHONY: demo test test-floors test-newest test-slow test-long test-families test-planted lint docs

demo: $(VENV)/.solver
	$(BIN)/python examples/quickstart.py

test: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not slow and not long"

test-long: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "long and not slow"

# The oldest releases go in a folder that shadows the environment's, and their kernels in a cache of their own.
test-floors: $(VENV)/.tools
	floors=$$(mktemp -d) && trap 'rm -rf "$$floors"' EXIT && pins=$$($(BIN)/python -c '$(READ_FLOORS)') && \
	$(BIN)/pip install --quiet --no-compile --no-warn-conflicts --target "$$floors" $$pins && \
	PYTHONPATH="$$floors" NUMBA_CACHE_DIR="$$floors/kernels" $(BIN)/python -m pytest -q -n 2 --dist worksteal \
		tests/plugin tests/engines tests/nlp tests/problem tests/formats/test_nl.py tests/formats/test_qplib.py \
		tests/tree/test_linear_tree.py tests/search/test_limits.py tests/search/test_machine.py

# The tests that touch processes, signals and Pyomo, on another Python.
test-newest:
	newest=$$(mktemp -d) && trap 'rm -rf "$$newest"' EXIT && $(NEWEST_PYTHON) -m venv "$$newest" && \
	"$$newest/bin/pip" install --quiet --no-compile --editable ".[dask]" hypothesis psutil pyscipopt pytest pytest-xdist && \
	"$$newest/bin/python" -m pytest -q -n 2 --dist worksteal \
		tests/search/test_machine.py tests/search/test_limits.py tests/plugin/test_solver.py

test-slow: $(VENV)/.tools
	$(BIN)/python -m pytest -q -m slow --data="$(or $(DATA),$(error Set DATA to the folder of instances))"

test-families: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow tests/planted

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
