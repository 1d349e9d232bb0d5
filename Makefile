PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-all test-portable lint docs examples bench gpu-check reproduce reproduce-quick

demo: $(VENV)/.core
	$(BIN)/jaxrank demo

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow $(ARGS)

test-portable: $(VENV)/.dev
	$(PYTEST) -m portable $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -q -E --fail-on-warning -d build/doctrees docs build/site
	@echo "Open build/site/index.html"

examples: $(VENV)/.core
	$(BIN)/python -m experiments.examples

bench: $(VENV)/.bench $(if $(filter gpu,$(ARGS)),$(VENV)/.gpu-compiler) \
       $(if $(ARGS),$(if $(filter leaderboard,$(ARGS)),$(VENV)/.peers),$(VENV)/.peers)
	$(BIN)/python -m experiments.bench $(ARGS)

# The extra that gives JAX the CUDA version of this machine's NVIDIA driver, if it has one.
ifneq ($(filter gpu-check,$(MAKECMDGOALS)),)
CUDA ?= $(shell nvidia-smi 2>/dev/null | \
    sed -n 's/.*CUDA Version: *12.*/cuda/p; s/.*CUDA Version: *1[3-9].*/cuda13/p')
endif

gpu-check: $(VENV)/.$(or $(CUDA),core)
	$(BIN)/python -m experiments.gpu_check $(ARGS)

reproduce: $(VENV)/.core
	$(BIN)/python -m experiments.paper

reproduce-quick: $(VENV)/.core
	$(BIN)/python -m experiments.paper --quick

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.bench $(VENV)/.cuda $(VENV)/.cuda13: $(VENV)/.%: $(VENV)/.core
	$(BIN)/python -m pip install -q -e '.[$*]'
	touch $@

# XLA's GPU compiler, without CUDA's libraries. It must have the version of jaxlib.
$(VENV)/.gpu-compiler: $(VENV)/.bench
	version=$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)') && \
	$(BIN)/python -m pip install -q --upgrade --no-deps --target $(VENV)/gpu-compiler \
	    jax-cuda13-plugin==$$version jax-cuda13-pjrt==$$version nvidia-cuda-nvcc'<14' nvidia-nvvm'<14'
	touch $@

# They pin versions of JAX and NumPy, so they get an environment of their own.
$(VENV)/.peers: | $(VENV)/.core
	$(BIN)/python -m venv $(VENV)/peers
	$(VENV)/peers/bin/python -m pip install -q evalica arena-rank
	touch $@
