PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint wheel docs check integrations bench peers

demo: $(VENV)/.installed-train
	$(BIN)/soo-gym demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

wheel: $(VENV)/.installed-dev
	$(BIN)/python scripts/check_wheel.py

docs: $(VENV)/.installed-dev
	rm -rf docs/_build
	$(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_build

check: lint test wheel docs

# The manual's recipes for other RL libraries. These need their own versions of shared packages.
integrations: .venv-integrations/.installed
	.venv-integrations/bin/pytest -q --no-skips tests/test_rl_libraries.py \
		tests/training/fitting/test_train_runs.py -k "test_rl_libraries or tensorboard"

.venv-integrations/.installed: pyproject.toml constraints.txt
	$(PYTHON) scripts/install.py .venv-integrations integrations
	touch $@

# All of them run, even after one has missed a target.
BENCHMARKS := speed hybrid_speed grid_speed shield_speed forecasts importer optimum evaluation
bench: $(VENV)/.installed-test
	@missed=; for name in $(BENCHMARKS); do \
		echo "== benchmarks/$$name.py"; $(BIN)/python benchmarks/$$name.py || missed="$$missed $$name"; \
	done; test -z "$$missed" || { echo "targets missed in:$$missed"; exit 1; }

# What the benchmarks compare with. Each needs its own versions of shared packages.
peers:
	$(PYTHON) -m venv .venv-python-microgrid
	.venv-python-microgrid/bin/pip install python-microgrid gymnasium "numpy<2" "pandas<3" "cvxpy<1.7"
	$(PYTHON) -m venv .venv-rl4uc
	.venv-rl4uc/bin/pip install rl4uc scipy
	$(PYTHON) -m venv .venv-pypsa
	.venv-pypsa/bin/pip install pypsa

$(VENV)/.installed-%: pyproject.toml constraints.txt
	$(PYTHON) scripts/install.py $(VENV) $*
	touch $@
