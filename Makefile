# Each target installs what it needs into .venv. Name another interpreter with `make PYTHON=...`.
PYTHON ?= $(firstword $(shell for name in python3.11 python3 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name; done))
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PEERS = $(shell $(BIN)/python -c \
	'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["bench"])')

.PHONY: demo test lint fuzz bench kernel

demo: .venv/base.installed
	$(BIN)/hybrid compare sir --seed 1 --plot sir.png --report sir.html
	$(BIN)/hybrid run outbreak_ward --seed 1

# The tests use a kernel that checks every index. HYBRID_CHECK_BOUNDS=0 gives them the one that users get.
test: export HYBRID_CHECK_BOUNDS ?= 1
test: .venv/dev.installed kernel
	$(BIN)/python -m pytest -n auto

lint: .venv/dev.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# MODELS is the number of one random model, or FIRST:END. SCALE multiplies their samples.
MODELS ?= 0:400
SCALE ?= 1
fuzz: export HYBRID_CHECK_BOUNDS ?= 1
fuzz: .venv/dev.installed kernel
	$(BIN)/python -m pytest -n auto --hypothesis-profile=long --models $(MODELS) --scale $(SCALE) tests/fuzz tests/random_models

bench: .venv/bench.installed kernel
	$(BIN)/python -m benchmarks

# Compiled once here, and not by each of the processes that follow.
kernel: .venv/base.installed
	$(BIN)/hybrid run decay --engine pos --dt 1 --replications 2 --workers 1 --seed 1 >/dev/null

$(BIN)/python:
	$(if $(PYTHON),,$(error Python 3.11 or later was not found. Install it, or name it with PYTHON=...))
	$(PYTHON) -m venv .venv

.venv/base.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/dev.installed: .venv/base.installed
	$(INSTALL) --editable '.[dev]'
	@touch $@

# One at a time: a peer that cannot be installed costs only its own rows.
.venv/bench.installed: .venv/base.installed
	@for peer in $(foreach name,$(PEERS),'$(name)'); do \
		$(INSTALL) "$$peer" || echo "$$peer cannot be installed here, so its benchmarks are left out."; done
	@touch $@
