"""Run every command and code block of the docs, at a reduced budget and with no PPO in audits.

A page's blocks run in order in one folder. A block with `title="name"` is a file: one of the
project's, which it must equal, or else one to write. A command that ends with `# exits with N`
must do so; any other must succeed.
"""

import inspect
import json
import os
import re
import runpy
import shlex
import subprocess
import sys

import matplotlib
import pytest
from stable_baselines3 import PPO

import vim_agents
from tests.helpers import ROOT
from vim_agents.auditing import budgets

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
EXAMPLES = ROOT / "scripts" / "examples"
REDUCED = 6_000_000


@pytest.fixture
def reduced(monkeypatch, tmp_path, without_ppo, brief_training):
    small = budgets.choose_budget(REDUCED)
    for name in budgets.BUDGETS:
        monkeypatch.setitem(budgets.BUDGETS, name, small)
    monkeypatch.setitem(inspect.unwrap(vim_agents.train).__kwdefaults__, "steps", 20_000)
    learn = PPO.learn
    monkeypatch.setattr(
        PPO, "learn", lambda self, steps, **more: learn(self, min(steps, 20_000), **more)
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "scripts").symlink_to(ROOT / "scripts")


def run_line(line, command):
    words = shlex.split(line, comments=True)
    if not words or words[0] == "make" or words[0] == "python":
        return
    assert words[0].endswith("vim-env"), line
    fewer = {"train": ["--steps", 20_000], "sweep": ["--workers", 0]}.get(words[1], [])
    status, _, err = command(*words[1:], *fewer)
    stated = re.search(r"# exits with (\d)", line)
    assert status == (int(stated[1]) if stated else 0), f"{line}\n{err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_blocks_run(page, command, reduced, tmp_path):
    names = {"__name__": "docs"}
    for language, title, body in BLOCK.findall(page.read_text()):
        if title and (ROOT / title).exists():
            assert body == (ROOT / title).read_text()
        elif title:
            (tmp_path / title).write_text(body)
        elif language == "python":
            exec(compile(body, page.name, "exec"), names)
            for name in re.findall(r"^def (test_\w+)", body, re.MULTILINE):
                names[name]()
        elif language == "sh":
            for line in body.splitlines():
                run_line(line, command)
        else:
            assert language in ("text", "toml", "csv")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_code_exist(page):
    text = page.read_text()
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", text):
        headings = re.findall(r"^#+ (.+)", (page.parent / (target or page.name)).read_text(), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for path, name in re.findall(
        r"`((?:vim_env|agents|scripts|tests)/[\w/]+\.py)(?:::(\w+))?`", text
    ):
        assert name in (ROOT / path).read_text(), f"{path}::{name}"


def test_the_notebook_trains_a_liar_and_passes_the_repair(without_ppo, monkeypatch, tmp_path):
    """At first price, a bidder with value v does best to bid v / 2 against a truthful rival."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    cells = json.loads((ROOT / "docs" / "notebook.ipynb").read_text())["cells"]
    names = {"__name__": "notebook"}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), "notebook.ipynb", "exec"), names)
    assert names["bids"].mean() == pytest.approx(names["values"].mean() / 2, abs=0.06)
    assert names["before"].verdict == "violation"
    assert names["after"].verdict == "no-violation-found"


def test_the_paths_in_the_makefile_exist():
    """CI runs few of its targets, so a moved file would go unseen."""
    paths = re.findall(r"\b(?:tests|scripts)/[\w/.]+", (ROOT / "Makefile").read_text())
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_example_regression_test_passes(reduced, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    tests = [
        f
        for name, f in runpy.run_path(EXAMPLES / "test_reserve_price.py").items()
        if name.startswith("test_")
    ]
    assert len(tests) == 2
    for test in tests:
        test()


def test_the_example_finds_the_best_reserve(reduced, monkeypatch, capsys):
    """In equilibrium the reserves of 0, 0.5 and 0.75 bring 1/3, 5/12 and 1/3."""
    monkeypatch.setitem(inspect.unwrap(vim_agents.train).__kwdefaults__, "steps", 100_000)
    runpy.run_path(EXAMPLES / "best_reserve.py", run_name="__main__")
    assert capsys.readouterr().out.endswith("The best reserve is 0.5\n")


def test_the_native_example_learns_most_of_the_best_gain():
    variables = os.environ | {"OMP_NUM_THREADS": "1"}
    out = subprocess.check_output(
        [sys.executable, EXAMPLES / "sb3_native.py"], text=True, env=variables
    )
    assert 0.8 * 0.2555 < float(out.split()[-1]) < 1.2 * 0.2555
