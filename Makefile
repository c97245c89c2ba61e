PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench bench-large

demo: $(VENV)/.demo
	$(BIN)/coupledda demo --output demo-output/glosea
	$(BIN)/coupledda demo four-components --output demo-output/four-components

test: $(VENV)/.test
	$(BIN)/pytest -q -n 2 --dist loadgroup

lint: $(VENV)/.lint $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p coupledda
	$(BIN)/lint-imports

# The two variables pin OpenBLAS to an older kernel, which would slow the baseline.
bench: $(VENV)/.test
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks $(WORKLOADS)

bench-large: $(VENV)/.test
	$(BIN)/python -m benchmarks.large $(OPTIONS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One marker for each extra of pyproject.toml.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
