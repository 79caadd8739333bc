name: CI

on:
  push:
  pull_request:
  schedule:
    - cron: "17 4 * * 1"

permissions:
  contents: read

env:
  PYTHONUTF8: "1" # The tests read and write Greek letters. The product names its encodings.

jobs:
  test:
    if: github.event_name != 'schedule'
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: .ci/run

  platforms:
    if: github.event_name != 'schedule'
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.14", programs: bin }
          - { os: macos-latest, python: "3.13", programs: bin }
          - { os: windows-latest, python: "3.12", programs: Scripts }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: python scripts/install.py .venv dev
      - run: .venv/${{ matrix.programs }}/python -m pytest -n 2 -m "not slow"
      - run: .venv/${{ matrix.programs }}/vim-env audit duel --budget quick

  # With no cache, and with numba past its limit, this gives early word of a release that breaks us.
  newest-dependencies:
    if: github.event_name == 'schedule'
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.x"
      - run: make install
      - run: .venv/bin/pip install --upgrade --upgrade-strategy eager numba
      - run: make test
