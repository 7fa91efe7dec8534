# Every target builds its own environment in .venv, from Python 3.11 or newer alone.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long test-oldest lint benchmark docs install

demo: install
	$(BIN)/tgpe run escape-times escape-saddle
	$(BIN)/tgpe fit arrhenius study=escape-times --plot arrhenius.png
	$(BIN)/tgpe report

test: install
	$(BIN)/pytest -n 2 --dist loadfile

# The rest. They skip what is not installed: Chromium, Slurm, seaweedfs, Kubernetes and Helm.
test-long: install
	$(BIN)/pytest -n 2 --dist loadfile -m 'live or long' -rsfE

# All tests again, with each dependency at its floor.
test-oldest: install
	rm -rf .venv-oldest
	$(BIN)/uv venv --quiet --python $(BIN)/python .venv-oldest
	$(BIN)/uv pip install --quiet --compile-bytecode --python .venv-oldest/bin/python \
		--resolution lowest-direct -e '.[test]'
	.venv-oldest/bin/pytest -n 2 --dist loadfile -m '' -rsfE

# mypy and the import rules need the packages nested as in a wheel, not as in this tree.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/python -m pip install --quiet --no-deps --no-compile --target build/site .
	MYPYPATH=build/site $(BIN)/mypy
	PYTHONPATH=build/site $(BIN)/lint-imports --no-cache
	rm -rf build

benchmark: install
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/boxes.py
	$(BIN)/python benchmarks/sizes.py
	$(BIN)/python benchmarks/terms.py
	$(BIN)/python benchmarks/conversions.py
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/many_paths.py
	$(BIN)/python benchmarks/potentials.py
	$(BIN)/python -m pip install --quiet pygpe
	$(BIN)/python benchmarks/breathing.py
	$(BIN)/python benchmarks/warm_trap.py
	$(BIN)/python benchmarks/spgpe_checks.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/tracking.py
	$(BIN)/python benchmarks/overhead.py
	$(BIN)/python benchmarks/many_runs.py
	$(BIN)/python benchmarks/smallest_study.py
	$(BIN)/python benchmarks/first_run.py
	$(BIN)/python benchmarks/dry_run.py
	$(BIN)/python benchmarks/writing.py
	$(BIN)/python benchmarks/droplets.py
	$(BIN)/python benchmarks/many_slots.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/kills.py
	$(BIN)/python benchmarks/own_fit_coverage.py
	$(BIN)/python benchmarks/damped_cosines.py
	$(BIN)/python benchmarks/dashboard.py

# What is written from the declarations in the code.
docs: install
	$(BIN)/python -m tgpe.ensembles.experiments.declarations
	$(BIN)/python docs/make_reference.py

install: .venv/installed

# uv is several times faster; pip takes over where only it knows the way to the packages.
.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "tgpe needs Python 3.11 or newer: try make PYTHON=python3.11" >&2; exit 2; }
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -e '.[test,lint]' || \
		$(BIN)/python -m pip install --quiet -e '.[test,lint]'
	touch $@
