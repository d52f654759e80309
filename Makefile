PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO := .venv-demo
READY := $(VENV)/.installed

.PHONY: demo test tutorials lint docs

demo: $(DEMO)/.installed
	@$(DEMO)/bin/python -m examples.ihdp

# One thread for each worker, so that two workers do not fight over the cores.
test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m "not tutorials"

tutorials: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 tests/test_tutorials.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

# The demo needs no torch and no test tools, and of EconML only its copy of IHDP.
$(DEMO)/.installed: constraints.txt
	$(PYTHON) -m venv $(DEMO)
	$(DEMO)/bin/python -m pip install --quiet --constraint constraints.txt dowhy
	$(DEMO)/bin/python -m pip install --quiet --constraint constraints.txt --no-deps econml
	touch $@
