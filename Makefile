PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# `make run TORCH=cpu` takes PyTorch without its 5 GB of CUDA libraries. A CUDA build such as cu130 can be named too.
TORCH ?=

# The pip that comes with Python 3.11.2 cannot read PyTorch's own index.
UPGRADE_PIP = $(BIN)/python -m pip install --quiet --upgrade pip
INSTALL_TORCH = $(if $(TORCH),grep '^torch' requirements.txt > $(VENV)/torch.txt && \
	$(BIN)/python -m pip install --index-url https://download.pytorch.org/whl/$(TORCH) --requirement $(VENV)/torch.txt)

# The device of `make test-gpu`: cuda, cuda:1 or mps.
DEVICE ?= cuda

# tests/conftest.py makes the groups and their order. Bytecode is kept, or each process would compile the package anew.
PYTEST = PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest --dist loadgroup --no-loadscope-reorder

.PHONY: run test test-gpu quick lint bench

run: $(VENV)/.runs
	$(BIN)/python app.py

# One worker begins with the browser's tests, which keep more than one core busy. A third was measured to be slower.
test: $(VENV)/.tests node_modules/.installed
	$(PYTEST) -n 2

test-gpu: $(VENV)/.tests
	NPN_TEST_DEVICE=$(DEVICE) $(BIN)/python -m pytest tests/gpu

quick: $(VENV)/.tests
	$(PYTEST) -n 2 -m "not slow" --ignore tests/ui/browser

lint: $(VENV)/.tests node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	npm run --silent lint

bench: $(VENV)/.tests
	$(BIN)/python -m benchmarks.speed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runs: pyproject.toml requirements.txt | $(BIN)/python
	$(UPGRADE_PIP)
	$(INSTALL_TORCH)
	$(BIN)/python -m pip install --editable .
	touch $@

$(VENV)/.tests: pyproject.toml requirements.txt | $(BIN)/python
	$(UPGRADE_PIP)
	$(INSTALL_TORCH)
	$(BIN)/python -m pip install --editable '.[dev]'
	touch $@ $(VENV)/.runs

node_modules/.installed: package.json package-lock.json
	@npm ci --no-audit --no-fund && touch $@ || echo "npm could not install, so the accessibility test will be skipped."
