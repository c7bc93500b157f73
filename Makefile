# Each target first builds the pinned environment in .venv, if it is missing or out of date.
PYTHON ?= python3
VENV ?= .venv
CORES ?= all

BIN := $(VENV)/bin
READY := $(VENV)/.installed
NEWEST := build/newest
OLDEST := build/oldest
CONDA := build/conda
export PATH := $(abspath $(BIN)):$(PATH)
# The workflow starts a Python for each job, and without bytecode each start takes seconds.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: reproduce paper test test-newest test-oldest test-conda lint check bench docs install pins

# The default scale, and the paper's scale redrawn from paper/runs/.
reproduce: $(READY)
	$(BIN)/snakemake --cores $(CORES)

# Hours: simulates both stored scales, and replaces paper/runs/, figures/paper/ and the article.
paper: $(READY)
	$(BIN)/snakemake store --cores $(CORES) --configfile config/ample.yaml
	$(BIN)/snakemake all store store_comparison store_survey --cores $(CORES) --configfile config/paper.yaml

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# The compiler's tests on the newest Python, with the newest libraries: the pins may predate it.
# The compiler reads bytecode, which each Python changes; its arithmetic does not. Needs micromamba.
test-newest:
	micromamba create --yes --quiet --prefix $(abspath $(NEWEST)) --channel conda-forge python=3.15 pip
	$(NEWEST)/bin/pip install --quiet --only-binary :all: --editable . hypothesis pytest-xdist
	$(NEWEST)/bin/pytest --numprocesses 2 --dist loadfile tests/compiler \
		--ignore tests/compiler/test_elementary.py --ignore tests/compiler/test_derivatives.py

# A program that uses the whole library, with each dependency at its lower bound in pyproject.toml.
# The stored results are left out, since they hold objects of a newer NumPy.
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/pip install --quiet --no-compile --only-binary :all: --editable . pytest hypothesis \
		$$(sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml)
	$(OLDEST)/bin/pytest tests/promises/test_third_release.py -k "not stored"

# environment.yml as a conda user builds it, and a dry run of the workflow there. Needs micromamba.
test-conda:
	micromamba create --yes --quiet --prefix $(abspath $(CONDA)) --file environment.yml
	micromamba run --prefix $(abspath $(CONDA)) $(abspath $(CONDA))/bin/snakemake --dry-run --quiet rules

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/snakemake --lint

# Do the stored runs and the committed tables and text still follow from the code?
check: $(READY)
	$(BIN)/python workflow/check.py --cores $(CORES)

bench: $(READY)
	$(BIN)/python benchmarks/run.py

# The manual, with its tutorials run: open build/site/index.html.
docs: $(READY)
	$(BIN)/mkdocs build

install: $(READY)

# After a change to pyproject.toml's lists. Needs uv; it keeps the pins that still fit.
pins:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.txt

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --requirement requirements.txt --editable .
	touch $@
