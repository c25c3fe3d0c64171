# Each target creates the virtual environment, and installs what it needs there.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The tests and benchmarks start dtpd, pyomo and mpiexec by name.
export PATH := $(abspath $(BIN)):$(PATH)
# Without cached bytecode, each of those programs would compile the packages anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo sites test manual kills frameworks lint bench

# The paper's example 1, every generator of the IEEE 118-bus system, and its power flows in regions.
demo: $(VENV)/has-pglib
	$(BIN)/dtpd solve examples/paper_example1_limits.py --compare --plot out/example1.png
	PGLIB_CASE=case118_ieee $(BIN)/dtpd solve examples/pglib_dispatch.py --compare --plot out/ieee118.png
	$(BIN)/dtpd solve examples/dc_opf_regions.py --agents region --compare
	$(BIN)/dtpd explain examples/dc_opf_regions.py --agents region --plot out/regions.png
	$(BIN)/dtpd solve examples/ac_opf_regions.py --agents region --compare | tee out/ac.txt
	@# The command exits with 1 for a local optimum, as for a failure, so read its verdict.
	@grep -qx 'Status: locallyOptimal' out/ac.txt && grep -q '^The answers agree' out/ac.txt

# Three programs on this machine solve the AC power flow of three areas, over encrypted links.
sites: $(VENV)/has-pglib $(VENV)/has-sites
	$(BIN)/python examples/three_sites.py out/sites

test: $(VENV)/has-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto $(ARGS)

# The tutorial in a real kernel, and every code block of the README and the manual.
manual: $(VENV)/has-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto tests/manual/check_*.py $(ARGS)

# The long tests of separate sites: a kill and a restart at 20 random moments, and the example.
kills: $(VENV)/has-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest tests/sites/check_*.py $(ARGS)

# oemof.solph, Egret and mpi-sppy, through their own solve calls.
frameworks: $(VENV)/has-frameworks
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest tests/frameworks $(ARGS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# has-NAME marks that the extra NAME is installed.
$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
