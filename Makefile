PYTHON ?= python3
BIN := .venv/bin
export OPENBLAS_NUM_THREADS := 1

# The core: sites, series, plans, control, bills and the live loop. It needs no system package.
QUICK := tests/lp tests/site tests/planning/test_plans.py tests/planning/test_fast_path.py \
	tests/assets/test_battery.py tests/assets/test_generator.py tests/assets/test_vehicles.py \
	tests/control/test_pipeline.py tests/control/test_closed_loop.py tests/control/test_modes.py \
	tests/forecast/test_scenarios.py tests/tariffs/test_worked_bills.py tests/series/test_times.py \
	tests/series/test_values.py tests/live/test_control.py tests/live/test_store.py tests/project/test_imports.py

.PHONY: demo test test-quick live bench docs combinations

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

test-quick: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/pytest -n auto $(QUICK)

live: .venv/dev
	$(BIN)/gridkeel run examples/demo/site.yaml --simulate --data out/live

bench: .venv/dev
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/scenarios.py
	$(BIN)/python benchmarks/growth.py

docs: .venv/dev
	$(BIN)/gridkeel schema --markdown > docs/site-file.md
	$(BIN)/gridkeel schema --community --markdown > docs/community-file.md
	$(BIN)/mkdocs build

combinations: .venv/dev
	mkdir -p out
	$(BIN)/python tests/support/combinations.py > out/combinations.md
	mv out/combinations.md docs/

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
