PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --no-compile -c constraints.txt
# Python then writes the bytecode of what is used. Without it every start takes three times as long.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run compile test test-slow test-bounds lint check-wheel check-release check-oldest

run: .venv/installed
	$(BIN)/python -m train.qlearning $(ARGS)

compile: .venv/installed-dev
	$(BIN)/python -m train.cli.warm_up

test: compile
	$(BIN)/python -m pytest -n 2 --dist worksteal -m 'not slow' $(ARGS)

test-slow: compile
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow $(ARGS)

# Without this, an index out of range in compiled code is silent. Unoptimised, the code compiles sooner.
test-bounds: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 NUMBA_OPT=0 $(BIN)/python -m pytest -m bounds $(addprefix tests/test_,kernels.py properties.py replay.py control_agent.py apps.py app_agents.py screens.py beams.py outlook.py)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

check-wheel: compile
	$(BIN)/python .ci/check_install.py wheel

check-release: .venv/installed-dev
	$(BIN)/python .ci/check_release.py

check-oldest:
	$(PYTHON) .ci/check_oldest.py $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || (rm -rf .venv; false)

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch .venv/installed $@
