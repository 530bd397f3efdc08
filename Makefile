PYTHON ?= python3
VENV ?= .venv
JOBS ?= 2
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
LOWEST := build/lowest

.PHONY: demo install test lint types lowest bench

demo: $(VENV)/.run
	$(BIN)/gridverdict demo $(ARGS)

install: $(VENV)/.run
	@echo "Installed. Run $(BIN)/gridverdict, or put it on your PATH with: . $(BIN)/activate"

test: lint types
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n $(JOBS) --dist loadgroup $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow setuptools' package-dir, so it gets the installed layout as links.
types: $(VENV)/.dev
	mkdir -p build/types/gridverdict
	ln -sfn ../../../models ../../../stream $(addprefix ../../../,$(wildcard api/*.py)) build/types/gridverdict/
	MYPYPATH=build/types $(BIN)/mypy -p gridverdict
	MYPYPATH=build/types $(BIN)/mypy --explicit-package-bases deploy benchmarks

# Each dependency at exactly the lowest version that pyproject.toml allows. Run it after changing one; CI does not.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies = /,/^]/s/^ *"\([^[>]*\).*>=\([^,"]*\).*/\1==\2/p' pyproject.toml > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check -c $(LOWEST)/lowest.txt -e .
	.ci/smoke $(LOWEST)/bin/gridverdict

bench: $(VENV)/.dev
	$(INSTALL) -e '.[bench]'
	$(BIN)/python -m benchmarks.speed $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch $@ $(VENV)/.run
