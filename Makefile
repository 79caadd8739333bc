PYTHON ?= python3
RELEASE := 7a698fc

.PHONY: install audit quick test lint docs bench interop lowest
.PRECIOUS: .venv%/.installed

# An audit needs no extras. The developers' tools are added to the same environment.
.venv/.runs: pyproject.toml
	@$(PYTHON) scripts/install.py .venv
	@touch $@

install: .venv/.installed

.venv/.installed: pyproject.toml
	@$(PYTHON) scripts/install.py .venv dev
	@touch .venv/.runs $@

.venv-%/.installed: pyproject.toml
	@$(PYTHON) scripts/install.py $(@D) $*
	@touch $@

audit: .venv/.runs
	.venv/bin/vim-env audit keywords --budget quick

quick: install
	.venv/bin/pytest -n 2 --dist worksteal -m "not slow"

test: install
	.venv/bin/pytest -n 2 --dist worksteal

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

# A warning or a broken link fails the build. It starts afresh, since Sphinx warns only once.
docs: install
	rm -rf build/docs
	.venv/bin/sphinx-build --quiet --fail-on-warning docs build/docs
	@echo "The manual is in build/docs/index.html."

# The release's sources alone: it runs on the packages of .venv-bench.
.venv-release/.installed: Makefile
	rm -rf $(@D)
	mkdir -p $(@D)
	git archive --output $(@D)/sources.tar $(RELEASE) vim_env agents scripts
	tar -xf $(@D)/sources.tar -C $(@D)
	touch $@

bench: .venv-bench/.installed .venv-release/.installed
	.venv-bench/bin/python scripts/benchmarks/speed.py $(ROWS)

interop: .venv-interop/.installed
	.venv-interop/bin/pytest tests/interop tests/environments tests/agents/learning/test_vec_env.py

# Each `name>=version` in pyproject.toml becomes `name==version`. torch is the exception, since its
# old releases on PyPI are CUDA builds of several gigabytes.
.venv-lowest/.installed: pyproject.toml
	mkdir -p $(@D)
	grep -oE '"[a-z0-9-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | sed 's/>=/==/' \
		| grep -vE '^(torch|setuptools)=' > $(@D)/lowest.txt
	@$(PYTHON) scripts/install.py $(@D) test --constraint $(@D)/lowest.txt
	@touch $@

lowest: .venv-lowest/.installed
	NUMBA_CACHE_DIR=.venv-lowest/numba .venv-lowest/bin/pytest -m "not slow"
