PYTHON ?= python3
VENV ?= .venv
# The torch that the tests and figures were made with. Where it has no wheel, setup.py's range applies.
TORCH ?= torch==2.13.0
INSTALL = $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint benchmark

demo: $(VENV)/ready
	$(VENV)/bin/python -m s2swtv.evaluate.demo demo

# The tests start many processes, and each would compile the package anew where Python is told to keep no bytecode.
test: $(VENV)/ready
	$(VENV)/bin/python -m compileall -q user
	$(VENV)/bin/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/ready
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

benchmark: $(VENV)/ready
	$(VENV)/bin/python -m s2swtv.evaluate.benchmark presets

$(VENV)/ready: setup.py requirements-dev.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --only-binary torch "$(TORCH)" || echo "$(TORCH) can't be installed here: trying the newest torch that can"
	$(INSTALL) -r requirements-dev.txt
	touch $@
