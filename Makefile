PYTHON ?= python3
BIN := .venv/bin
# The tests start many processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test sweeps lint bench pins compose

run: .venv/.run  ## One round of the bundled 10-DSO federation, with a report
	@mkdir -p out
	$(BIN)/tieline run t118d10 --physics ac --report out/report.html

PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

test: .venv/.dev  ## The tests, but for the long ones
	$(PYTEST) -m "not sweep"

sweeps: .venv/.dev  ## The long ones
	$(PYTEST) -m sweep

lint: .venv/.dev  ## Style, types and import boundaries
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/biome ci --error-on-warnings
	$(BIN)/lint-imports

bench: .venv/.dev  ## Every benchmark; run it on an idle machine
	$(BIN)/python -m benchmarks

compose: .venv/.run  ## Write docker-compose.yml again, whose image tag is the digest of the sources
	$(BIN)/tieline deploy t118d10 --compose . --physics ac

pins: $(BIN)/uv  ## Refresh the pinned versions
	$(PIN) --all-extras -o requirements-dev.txt
	$(PIN) -c requirements-dev.txt -o requirements.txt

PIN = $(BIN)/uv pip compile -q pyproject.toml --universal --python-version 3.11 --no-header --no-annotate
INSTALL = $(BIN)/uv pip install -q --python $(BIN)/python -e .

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q uv

.venv/.run: pyproject.toml requirements.txt | $(BIN)/uv
	$(INSTALL) --compile-bytecode -r requirements.txt
	@touch $@

.venv/.dev: pyproject.toml requirements-dev.txt | $(BIN)/uv
	$(INSTALL) -r requirements-dev.txt
	@touch $@ .venv/.run
