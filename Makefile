PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt
# Pip would use one core, and compile the packages' own tests too. Like pip, go on if some file is not Python 3.
BYTECODE := $(BIN)/python -m compileall -qq -j 0 -x /tests/ edgemarket .venv/lib || true
STUBS ?= .
LOWEST := build/lowest
# Three workers keep two cores busy, since many tests wait for other processes.
PYTEST := pytest --numprocesses 3 --dist worksteal

.PHONY: install run live test quick lint lowest campaign bench docs stubs signatures

install: .venv/kernels

# The command compiles only what it needs. If later ones may not keep bytecode, the rest follows its result.
run: .venv/installed
	PYTHONDONTWRITEBYTECODE= $(BIN)/edgemarket run
	$(if $(PYTHONDONTWRITEBYTECODE),@$(MAKE) --silent .venv/bytecode)

live: install
	mkdir -p build
	$(BIN)/python examples/make_clicks.py > build/clicks.csv
	$(BIN)/edgemarket live --trace build/clicks.csv --set stations.cache_mb=2 --set live.requests_per_s=600

test: .venv/installed-dev
	$(MAKE) --no-print-directory --jobs 2 lint .venv/kernels
	$(BIN)/$(PYTEST)

quick: .venv/installed-dev .venv/kernels
	$(BIN)/ruff check .
	$(BIN)/pytest -q -m 'not processes and not slow and not campaign'

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests again, with each dependency at exactly the floor that pyproject.toml gives it.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([^",]*\).*/\1==\2/p' pyproject.toml > $(LOWEST)/floors.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(LOWEST)/floors.txt \
		--editable '.[test]'
	NUMBA_CACHE_DIR="$(CURDIR)/$(LOWEST)/kernels" $(LOWEST)/bin/$(PYTEST) $(ONLY)

# Stock hls.js and dash.js, for the test that plays video. Without npm, that test skips.
.venv/players: | $(BIN)/python
	if command -v npm >/dev/null; then npm install --prefix $@ --silent --no-audit --no-fund --no-package-lock \
		--ignore-scripts hls.js@1.7.5 dashjs@5.3.0; fi

campaign: .venv/installed-dev .venv/kernels .venv/players
	$(BIN)/pytest -m campaign -s

bench: .venv/installed-bench .venv/kernels
	$(BIN)/python -m benchmarks $(ONLY)

docs: .venv/installed-docs
	$(BIN)/python docs/generate.py
	$(BIN)/python -m sphinx -qWn docs build/docs
	@echo Open build/docs/index.html

stubs: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m grpc_tools.protoc -I protos \
		--python_out=$(STUBS) --mypy_out=quiet:$(STUBS) protos/edgemarket/wire/*.proto
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m grpc_tools.protoc -I protos \
		--grpc_python_out=$(STUBS) --mypy_grpc_out=quiet:$(STUBS) protos/edgemarket/wire/host.proto \
		protos/edgemarket/wire/caches.proto
	$(BIN)/python protos/typed_stubs.py > $(STUBS)/edgemarket/wire/typed_pb2.py

# Record anew which kernels the usual workloads call, when a test says that this has changed.
signatures: .venv/installed-dev
	$(BIN)/python -m tests.engine.signatures

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/bytecode: .venv/installed
	$(BYTECODE)
	touch $@

# Compile the usual kernels now, not in the first runs.
.venv/kernels: edgemarket/arrays.py $(shell find edgemarket/kernels -name '*.py') \
		edgemarket/engine/compiling/signatures.json .venv/bytecode
	$(BIN)/python -m compileall -q edgemarket
	$(BIN)/python -m edgemarket.engine.compiling
	touch $@

.venv/installed-%: .venv/installed
	$(PIP) --editable '.[$*]'
	$(BYTECODE)
	touch $@
