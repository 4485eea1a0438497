PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --no-compile -c constraints.txt
# As pip would, but on all cores. Without bytecode every start takes three times as long, and a Python that is told not
# to write any never recovers. A few files that packages ship are not meant to compile.
COMPILE := $(BIN)/python -m compileall -qq -j 0 .venv/lib || true

.PHONY: run compile test test-slow test-bounds lint check-wheel check-release check-oldest

run: .venv/installed
	$(BIN)/python -m train.qlearning $(ARGS)

compile: .venv/installed-dev
	$(BIN)/python -m train.cli.warm_up

test: compile
	$(BIN)/python -m pytest -n 2 --dist loadfile -m 'not slow' $(ARGS)

test-slow: compile
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow $(ARGS)

# Without this, an index out of range in compiled code is silent.
test-bounds: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest $(addprefix tests/test_,kernels.py slot.py vector.py agents.py properties.py guards.py world.py link.py link_channel.py network.py replay.py control_agent.py)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

check-wheel: .venv/installed-dev
	$(BIN)/python .ci/check_install.py wheel

check-release: .venv/installed-dev
	$(BIN)/python .ci/check_release.py 75639cd

check-oldest:
	$(PYTHON) .ci/check_oldest.py $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || (rm -rf .venv; false)

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	$(COMPILE)
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	$(COMPILE)
	touch .venv/installed $@
