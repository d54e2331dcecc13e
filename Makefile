PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SUITE := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses=2 --dist=loadfile

.PHONY: demo test test-slow test-browser test-lowest docs experiments lint

demo: $(VENV)/.installed
	$(BIN)/qlstop price --upper --track

test: $(VENV)/.installed-dev
	$(SUITE)

test-slow: $(VENV)/.installed-dev
	$(SUITE) -m slow

test-browser: $(VENV)/.installed-dev
	$(SUITE) --dist=load -m browser

# Installs the lowest version that pyproject.toml allows of each dependency, so name a new VENV.
test-lowest: $(BIN)/python
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(VENV)/lowest.txt
	$(BIN)/python -m pip install --quiet --requirement $(VENV)/lowest.txt --editable '.[dev]' 'dask==2025.1'
	$(SUITE) $(ARGS)

docs: $(VENV)/.installed
	$(BIN)/python docs/generate.py

experiments: $(VENV)/.installed-rivals
	$(BIN)/python -m experiments $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@test $$(grep -r --include='*.py' 'noqa: SLF001' qlstop plugins experiments | wc -l) -le 10 \
	  || { echo "At most ten lines may read another object's underscore name."; exit 1; }
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qlstop needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-rivals: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[rivals]'
	@touch $@ $(VENV)/.installed
