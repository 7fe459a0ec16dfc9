PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test peers check-install

demo: $(VENV)/ready
	$(BIN)/python evaluate.py

test: $(VENV)/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m pytest -q

# The optional solvers that benchmarks/ compares with.
peers: $(VENV)/ready
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[peers]"

check-install: $(VENV)/ready
	$(BIN)/python tests/check_install.py

$(VENV)/ready: setup.cfg constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[test]"
	touch $@
