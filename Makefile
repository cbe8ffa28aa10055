# Every target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: help demo install install-sumo test lint bench results clean

help:
	@echo "make demo     damp a stop-and-go wave through a 40 s delay, in three processes"
	@echo "make install  put the rampctl command in $(BIN) (install-sumo: with SUMO)"
	@echo "make test     run the tests"
	@echo "make lint     run ruff, mypy and the import rules"
	@echo "make bench    measure speed (docs/performance.md)"
	@echo "make results  measure what the laws achieve (docs/results.md)"

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rampctl needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/.installed

install: $(VENV)/.installed

install-sumo: $(VENV)/.installed-sumo

demo: $(VENV)/.installed
	$(BIN)/rampctl demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -rs -n auto --maxprocesses 4 --dist worksteal $(PYTEST_ARGS)

# mypy takes the examples apart from the rest, since one has the name of a package.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy examples
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

results: $(VENV)/.installed
	$(BIN)/python -m benchmarks.studies.results

clean:
	rm -rf build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
