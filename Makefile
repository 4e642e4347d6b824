# Each target sets up what it needs in .venv, and does so again only when the dependencies change.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
WITH_TOOLS := PATH="$(CURDIR)/$(BIN):$$PATH"
RELEASED := proto/released.binpb

.PHONY: help install demo test studies deployment bench lint stubs freeze
.NOTPARALLEL:

help: ## List the targets
	@sed -n 's/^\([a-z]*\):.*## \(.*\)/make \1: \2/p' Makefile

install: .venv/.product ## Install the product alone into .venv

demo: install ## Fit the enzyme example
	$(BIN)/plantfit fit examples/enzyme/problem.toml

test: .venv/.tools-test ## Run the tests
	$(BIN)/pytest --quiet -m "not study and not deployment"

studies: .venv/.tools-test ## Run the longer statistical studies
	$(BIN)/pytest --quiet -m study

deployment: .venv/.tools-test .venv/.tools-deploy ## Check deploy/ with the real tools, and replay the Dockerfile
	$(BIN)/pytest --quiet -m deployment tests/deploy

bench: .venv/.tools-bench ## Race other tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks

lint: .venv/.tools-lint ## Check style, types, layers, the contract against the last release's, and that the stubs are fresh
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/buf lint
	$(BIN)/buf breaking --against $(RELEASED)
	@rm -rf build/stubs && mkdir -p build/stubs && $(WITH_TOOLS) proto/generate.sh build/stubs
	@diff -rq -x '__*' build/stubs/plantfit/v1 client/src/plantfit/v1 || { echo "Run 'make stubs'." >&2; exit 1; }

stubs: .venv/.tools-lint ## Generate the stubs from proto/
	@$(WITH_TOOLS) proto/generate.sh client/src

freeze: .venv/.tools-lint .venv/.tools-test ## At a release: record the contract and the names that later changes must keep
	$(BIN)/buf breaking --against $(RELEASED)
	$(BIN)/buf build --exclude-source-info --output $(RELEASED)
	$(BIN)/python -m tests.interface

.venv/.product: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Needs Python 3.11+: set PYTHON=...")'
	@echo "Installing plantfit into .venv" >&2
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(INSTALL) --editable .
	@touch $@

.venv/.tools-%: .venv/.product
	@echo "Installing the $* tools into .venv" >&2
	@$(INSTALL) --editable '.[$*]'
	@touch $@
