PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml CMakeLists.txt $(wildcard bgn_jax/*/kernel/*)
# Each test process gets one core, so BLAS threads would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-quick lint test-install bench figures notebooks

demo: $(VENV)/.base
	$(BIN)/bgn evolve flower --area-fraction 0.2 -o demo.png

test: lint
	$(PYTEST)

test-quick: lint
	$(PYTEST) -m "not slow"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-install: $(VENV)/.base
	PYTHON=$(abspath $(BIN))/python bash .ci/check-install

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed

figures: $(VENV)/.base
	$(BIN)/python -m benchmarks.paper
	$(BIN)/python -m benchmarks.schemes

notebooks: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install -q -e ".[$*]"
	touch $@ $(VENV)/.base
