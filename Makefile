PYTHON ?= python3
BIN := .venv/bin
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test live bench docs

demo: .venv/core
	mkdir -p out
	$(BIN)/gridkeel plan examples/demo/site.yaml --at 2024-06-04T06:00 --html out/plan.html
	$(BIN)/gridkeel backtest examples/demo/site.yaml --from 2024-05-01 --to 2024-06-01 --html out/backtest.html

test: .venv/dev
	.ci/system-packages
	.ci/home-assistant
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n auto

live: .venv/dev
	$(BIN)/gridkeel run examples/demo/site.yaml --simulate --data out/live

bench: .venv/dev
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/scenarios.py
	$(BIN)/python benchmarks/growth.py

docs: .venv/dev
	$(BIN)/gridkeel schema --markdown > docs/site-file.md
	$(BIN)/gridkeel schema --community --markdown > docs/community-file.md
	$(BIN)/python tests/support/combinations.py > docs/combinations.md
	$(BIN)/mkdocs build

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
