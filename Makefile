PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml CMakeLists.txt $(wildcard bgn_jax/*/kernel/*)
# Each test process gets one core, so BLAS threads would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-slow test-all test-quick lint test-install test-arm test-gpu-compile bench bench-release figures notebooks

demo: $(VENV)/.base
	$(BIN)/bgn evolve flower --area-fraction 0.2 -o demo.png

test: lint
	$(PYTEST) -m "not slow"

# In fresh processes, which stay under the limit on memory maps: see tests/conftest.py.
test-slow: $(VENV)/.dev
	$(PYTEST) -m slow tests/integrate
	$(PYTEST) -m slow --ignore tests/integrate

test-all: test test-slow
test-quick: test

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-install: $(VENV)/.base
	PYTHON=$(abspath $(BIN))/python bash .ci/check-install

# On Debian it needs the packages g++-aarch64-linux-gnu and qemu-user.
ARM_CXX ?= aarch64-linux-gnu-g++
ARM_RUN ?= qemu-aarch64 -L /usr/aarch64-linux-gnu
test-arm:
	mkdir -p build
	$(ARM_CXX) -std=c++17 -O2 -ffp-contract=fast -fno-math-errno -fno-signed-zeros -pthread -Ibgn_jax \
	  -DBGN_ISA=baseline -DBGN_VECTOR_BYTES=16 -o build/kernel-arm tests/kernel/main.cc \
	  $(filter-out %/handler.cc,$(wildcard bgn_jax/*/kernel/*.cc))
	$(ARM_RUN) build/kernel-arm

# The plugin stays out of the environment, where every run would look for a GPU with it.
CUDA := $(VENV)/cuda
test-gpu-compile: $(VENV)/.base
	version=$$($(BIN)/python -c "import jax; print(jax.__version__)") && \
	{ test -d $(CUDA)/jax_cuda13_plugin-$$version.dist-info || \
	  $(BIN)/pip install -q --upgrade --no-deps --target $(CUDA) \
	    jax-cuda13-plugin==$$version jax-cuda13-pjrt==$$version; }
	command -v ptxas || { echo "This needs ptxas, from a CUDA 13 toolkit, on the PATH."; false; }
	PYTHONPATH=$(CUDA) JAX_PLATFORMS=cpu $(BIN)/python -m benchmarks.gpu_compile

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed

bench-release: $(VENV)/.dev
	$(BIN)/python -m benchmarks.against_release

figures: $(VENV)/.base
	$(BIN)/python -m benchmarks.paper
	$(BIN)/python -m benchmarks.schemes
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.gallery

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
