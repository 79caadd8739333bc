PYTHON ?= python3
TORCH := torch==2.13.0
RELEASE := 7a698fc

.PHONY: install audit quick test lint bench interop lowest
.PRECIOUS: .venv%/.installed

# Each environment gets the project and one set of extras.
define make_environment
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check $(TORCH)
	$(@D)/bin/pip install --quiet --disable-pip-version-check $(TORCH) --editable ".[$(1)]" $(2)
	touch $@
endef

install: .venv/.installed

.venv/.installed: pyproject.toml
	$(call make_environment,dev)

.venv-%/.installed: pyproject.toml
	$(call make_environment,$*)

audit: install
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
	$(call make_environment,dev,--constraint $(@D)/lowest.txt)

lowest: .venv-lowest/.installed
	NUMBA_CACHE_DIR=.venv-lowest/numba .venv-lowest/bin/pytest -m "not slow"
