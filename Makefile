PYTHON ?= python3
VENV ?= .venv
DATA ?= $(or $(EDGEVITALS_DATA),../shared/data)
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
BIN := $(VENV)/bin
COMPILED := pyproject.toml CMakeLists.txt $(wildcard export/*.py) $(shell find csrc -type f)
CXX_FILES := $(shell find csrc tests -name '*.cpp' -o -name '*.h' -o -name '*.cu' -o -name '*.cuh')

.PHONY: demo test lint format benchmark suite

demo: $(VENV)/.base
	$(BIN)/edgevitals demo

# The tests are what runs in parallel, so a pool of threads in each would only fight.
test: $(VENV)/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CXX_FILES)

benchmark: $(VENV)/.base
	$(BIN)/python benchmarks/pipeline.py
	$(BIN)/python benchmarks/start.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/methods.py
	$(BIN)/python benchmarks/kernels.py

# DATA holds the folders faces and pulse. Finished clips and scores are not made again.
suite: $(VENV)/.dev
	$(BIN)/edgevitals synth build/suite --suite --jobs $(JOBS) \
		--faces "$(DATA)/faces" --pulses "$(DATA)/pulse"
	$(BIN)/edgevitals evaluate build/suite --method all --by condition --by skin_tone \
		--jobs $(JOBS) --report build/suite.html --overwrite

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: $(COMPILED) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(COMPILED) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.base
