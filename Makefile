PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= tsplib,dask,dev
JOBS ?= 2
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: install test lint reproduce reproduce-extended reproduce-full grid published bench best-known

install: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$(EXTRAS)]"
	touch $@

test: $(READY)
	$(BIN)/python -m pytest --numprocesses $(JOBS) --dist loadfile --quiet -rs

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reproduce: $(READY)
	$(BIN)/robustbench reproduce configs/quick.toml --jobs $(JOBS)

reproduce-extended: $(READY)
	$(BIN)/robustbench reproduce configs/extended.toml --jobs $(JOBS)

reproduce-full: $(READY)
	$(BIN)/robustbench reproduce configs/full.toml --jobs $(JOBS) --out results/full

grid: $(READY)
	$(BIN)/robustbench reproduce configs/grid.toml --jobs $(JOBS) --out results/grid

published: $(READY)
	$(BIN)/python -m benchmarks long-run --jobs $(JOBS) $(PUBLISHED_OPTIONS)

bench: $(READY)
	$(BIN)/python -m benchmarks trees $(BENCH_OPTIONS)
	$(BIN)/python -m benchmarks families $(FAMILY_OPTIONS)

best-known: $(READY)
	$(BIN)/python -m benchmarks best-known $(BEST_KNOWN_OPTIONS)
