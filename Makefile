PYTHON ?= python3
VENV ?= .venv
# The torch that the tests and figures were made with. Where it has no wheel, setup.py's range applies.
TORCH ?= torch==2.13.0
INSTALL = $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile
PYTEST = $(VENV)/bin/python -m pytest -n 2 --dist worksteal
# Most of torch is never imported, so each module is compiled on first use, and kept for the many processes of the tests.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint benchmark gpu

demo: $(VENV)/ready
	$(VENV)/bin/python -m lab.demo demo

test: $(VENV)/ready
	$(PYTEST) -m "not long"

test-all: $(VENV)/ready
	$(PYTEST)

lint: $(VENV)/ready
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

benchmark: $(VENV)/ready
	$(VENV)/bin/python -m lab.benchmark presets

# On the Python that has torch for the GPU, as in `make gpu PYTHON=python`. Nothing is installed.
gpu:
	PYTHONPATH=user $(PYTHON) -m lab.gpu gpu.md

$(VENV)/ready: setup.py requirements-dev.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --only-binary torch "$(TORCH)" || echo "$(TORCH) can't be installed here: trying the newest torch that can"
	$(INSTALL) -r requirements-dev.txt
	touch $@
