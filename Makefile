# Needs Python 3.11+ and Java 17 or 21. Every target does its own set-up.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test test-all lint cluster connect s3 catalog simulate bench rehearse docs notebooks wheel clean

demo: .venv/.local ## Make a small market, settle it and show the invoices
	$(BIN)/vartti demo
	@echo; echo "To have the command vartti in this shell: source $(BIN)/activate"

quick: .venv/.dev ## The tests that need no Spark
	$(BIN)/pytest -m "not slow and not spark" --numprocesses 2 --dist worksteal $(ARGS)

test: .venv/.dev ## The tests that CI runs
	$(BIN)/pytest -m "not slow" --numprocesses 2 --dist worksteal $(ARGS)

test-all: .venv/.dev ## Every test, in shards. It goes on where it stopped, and SHARDS="kills races" chooses some
	$(BIN)/python -m tests.shards $(SHARDS) $(ARGS)

lint: .venv/.dev ## ruff, mypy and the layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

cluster: .venv/.dev ## The cases on a standalone cluster, through spark-submit
	$(BIN)/pytest tests/platforms/test_standalone.py $(ARGS)

connect: .venv/.dev ## The cases through Spark Connect, from a client without Java
	$(BIN)/pytest tests/platforms/test_connect.py $(ARGS)

s3: .venv/.dev ## The cases on a local S3 server
	$(BIN)/pytest tests/platforms/test_s3.py $(ARGS)

catalog: .venv/.dev ## The cases in catalog.schema, on Spark 4.1 and 4.0
	$(BIN)/pytest tests/platforms/test_catalog.py $(ARGS)

simulate: .venv/.dev ## Random markets and crashes, against a plain model of the rules
	$(BIN)/pytest tests/simulation $(ARGS)

bench: .venv/.dev ## Speed, against baselines in the same run
	$(BIN)/python -m benchmarks $(ARGS)

rehearse: .venv/.dev ## A market through a year and a half, with every run verified
	$(BIN)/python -m benchmarks.rehearsal $(ARGS)

docs: .venv/.dev ## Write the pages that are made from declarations
	$(BIN)/python -m vartti.views.reference docs

notebooks: .venv/.dev ## Run the notebooks on a new demo, and save them with their pictures
	rm -rf build/notebooks
	$(BIN)/vartti demo --lake build/notebooks/lake
	$(BIN)/python notebooks/save.py build/notebooks/lake

wheel: .venv/.dev ## Build the wheel into dist/
	$(BIN)/python -m build --wheel

clean: ## Remove what the targets have made
	rm -rf .venv build demo dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Vartti needs Python 3.11 or newer: name one with PYTHON=" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.local .venv/.dev: .venv/.%: pyproject.toml | $(BIN)/python
	@echo "Installing Vartti's packages into .venv (a few minutes, the first time)"
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
