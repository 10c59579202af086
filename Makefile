# `make train ARGS="--timesteps 100000"` passes flags on; so does `make test`.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --no-compile --constraint constraints.txt --editable
PYTEST = pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

.PHONY: train test test-oldest test-libraries lint docs benchmark

train: .venv/has-train
	$(BIN)/python train.py $(or $(ARGS),--task explore-v1)

test: .venv/has-dev
	$(BIN)/python -m $(PYTEST)

# These two have environments of their own, since they need other versions than constraints.txt holds.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install uv
	.venv-oldest/bin/uv pip install --python .venv-oldest --upgrade --resolution lowest-direct --editable '.[dev]'
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/kernels .venv-oldest/bin/python -m $(PYTEST)

test-libraries:
	$(PYTHON) -m venv .venv-libraries
	.venv-libraries/bin/pip install $(shell grep '^torch==' constraints.txt) --editable '.[libraries]'
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-libraries/kernels .venv-libraries/bin/python -m pytest tests/libraries $(ARGS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-dev
	$(BIN)/zensical build --strict --clean

benchmark: .venv/has-benchmark
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@
