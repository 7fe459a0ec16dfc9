PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-lowest peers check-install broken

demo: $(VENV)/ready
	$(BIN)/python evaluate.py

test: $(VENV)/ready
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy
	$(BIN)/python $(BIN)/lint-imports --no-cache
	$(BIN)/python -m pytest -q -n auto --dist worksteal

# The tests again, in an environment with the lowest versions that setup.cfg allows.
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	sed -n '1,/package_data/s/^ *\([a-z0-9-]*\)>=\([0-9.]*\),<.*/\1==\2/p' setup.cfg > $(VENV)-lowest/constraints.txt
	$(VENV)-lowest/bin/python -m pip install -q -c $(VENV)-lowest/constraints.txt -e ".[test]"
	$(VENV)-lowest/bin/python -m pytest -q -n auto --dist worksteal

# The optional solvers that benchmarks/ compares with.
peers: $(VENV)/ready
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[peers]"

check-install: $(VENV)/ready
	$(BIN)/python tests/check_install.py

# An environment whose Python or packages are gone is made afresh.
PACKAGES := torch numpy scipy tensorboard matplotlib openpyxl dateutil rich tabulate pooch plotly psutil tomli_w pydantic filelock lazy_loader joblib jinja2 simpy gymnasium selenium pytest xdist ruff mypy importlinter pip
WORKS := $(shell $(BIN)/python -c "import importlib.util as u, sys; print(all(map(u.find_spec, sys.argv[1:])) or '')" $(PACKAGES) 2>/dev/null)

$(VENV)/ready: setup.cfg constraints.txt $(if $(WORKS),,broken)
	$(if $(WORKS),,$(PYTHON) -m venv --clear $(VENV))
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[test]"
	touch $@
