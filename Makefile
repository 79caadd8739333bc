PYTHON ?= python3
TORCH := torch==2.13.0

.PHONY: install audit test lint bench interop
.PRECIOUS: .venv%/.installed

# Each environment gets the project and one set of extras.
define make_environment
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check $(TORCH)
	$(@D)/bin/pip install --quiet --disable-pip-version-check $(TORCH) --editable ".[$(1)]"
	touch $@
endef

install: .venv/.installed

.venv/.installed: pyproject.toml
	$(call make_environment,dev)

.venv-%/.installed: pyproject.toml
	$(call make_environment,$*)

audit: install
	.venv/bin/vim-env audit keywords --budget quick

test: install
	.venv/bin/pytest -n 2 --dist worksteal

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

bench: .venv-bench/.installed
	.venv-bench/bin/python scripts/benchmarks/speed.py

interop: .venv-interop/.installed
	.venv-interop/bin/pytest tests/interop tests/environments tests/agents/test_vec_env.py
