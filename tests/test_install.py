"""The installer's choices, with every command that it would run replaced by a note of it."""

import ast
import runpy
import sys

import pytest

from tests.helpers import ROOT

SCRIPT = ROOT / "scripts" / "install.py"


@pytest.fixture
def install(monkeypatch):
    def run(platform, failing=()):
        commands = []

        def call(command, **_):
            commands.append(" ".join(command))
            return any(word in commands[-1] for word in ("pip show", *failing))

        with monkeypatch.context() as patch:
            patch.setattr("subprocess.call", call)
            patch.setattr(sys, "platform", platform)
            problem = runpy.run_path(SCRIPT)["main"]()
        return problem, [each for each in commands if " install " in each]

    return run


def test_linux_gets_a_cpu_build_from_its_own_sources_if_they_have_one(install):
    problem, commands = install("linux")
    assert not problem
    assert commands[1].endswith("+cpu")
    assert commands[2].endswith(f"--editable {ROOT}")
    assert not any("https:" in each for each in commands)


def test_else_from_pytorchs_index_and_gigabytes_are_announced(install, capsys):
    assert "download.pytorch.org/whl/cpu torch" in install("linux", ["+cpu"])[1][1]
    assert "gigabytes" not in capsys.readouterr().err
    install("linux", ["cpu"])
    assert "several gigabytes" in capsys.readouterr().err


def test_other_systems_get_no_pin(install):
    (command,) = install("darwin")[1]
    assert "torch" not in command.replace(str(ROOT), "")


def test_an_old_python_is_refused_in_words_that_it_can_read(install, monkeypatch):
    ast.parse(SCRIPT.read_text("utf-8"), feature_version=(3, 6))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "version_info", (3, 9, 6))
        problem, commands = install("darwin")
    assert problem.startswith("vim-env needs Python 3.11 or later")
    assert not commands
