PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
# Snakemake, under a supervisor that stops all jobs on Ctrl-C, `kill` or a closed terminal.
# `make SHOW_LOG=1` prints its log in place of the progress.
SNAKEMAKE := $(BIN)/python -m epiphase.launch.supervisor . 'make resume' \
	--cores $(CORES) --rerun-incomplete $(if $(SHOW_LOG),--show-log)

.PHONY: all install resume test test-runs test-slurm test-lowest lint benchmark schemas

all: install
	@$(SNAKEMAKE)

install: .venv/installed

# After a run was killed: clear its lock, and go on from the finished chunks.
resume: install
	@$(SNAKEMAKE) --unlock
	@$(MAKE) --no-print-directory all

# The tests that start whole runs: Snakemake, the manual's examples, the browser and the audit.
RUNS := tests/workflow tests/released/test_old_results.py tests/page/test_page.py \
	tests/test_docs.py tests/test_audit.py
PYTEST := $(BIN)/pytest -q -n 2 --dist worksteal

test: install
	$(PYTEST) $(addprefix --ignore=,$(RUNS))

test-runs: install
	$(PYTEST) $(RUNS)

# Needs root and Slurm's daemons; see tests/with-slurm.sh. The plugin has an environment of its own.
test-slurm: .venv-slurm/installed
	PATH="$(CURDIR)/.venv-slurm/bin:$$PATH" tests/with-slurm.sh pytest -q -m slurm tests/workflow/test_slurm.py

# A small study of each kind, with every direct dependency at its lower bound in pyproject.toml.
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest -q -m lowest tests/workflow/test_lowest.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/lint-imports

benchmark: install
	$(BIN)/pip install -q -c constraints.txt -e '.[benchmark]'
	$(BIN)/python -m benchmarks $(ONLY)

schemas: install
	$(BIN)/python -m epiphase.study.json_schemas config/schemas

.venv/installed: EXTRAS = dev
.venv-slurm/installed: EXTRAS = slurm,cluster
.venv/installed .venv-slurm/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q -c constraints.txt -e '.[$(EXTRAS)]' pytest
	$(@D)/bin/python -m compileall -q src
	touch $@

.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install -q uv
	$(@D)/bin/uv pip install -q --python $(@D) --resolution lowest-direct -e .
	$(@D)/bin/uv pip install -q --python $(@D) pytest
	touch $@
