import sys

import pytest

from vim_cli.app import main


@pytest.fixture
def command(monkeypatch, capsys):
    """Run `vim-env` in this process, and return its exit status and both streams."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["vim-env", *map(str, words)])
        monkeypatch.setattr("warnings.showwarning", sys.modules["warnings"].showwarning)
        try:
            main()
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()
        return 0, *capsys.readouterr()

    return run
