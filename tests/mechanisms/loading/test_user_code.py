"""Whose code a file is, and what differs between versions of Python."""

import os
import subprocess
import sys

import pytest

import vim_env
from tests.helpers import ROOT
from vim_env.mechanisms.identity import Identity
from vim_env.mechanisms.loading.user_code import is_library_file


def test_an_error_inside_our_code_is_put_down_to_the_users_line(tmp_path):
    file = tmp_path / "auction.py"
    file.write_text("import vim_env\ndef factory(scenario):\n    vim_env.load_scenario('none')")
    with pytest.raises(vim_env.MechanismError, match=r"\(auction\.py, line 3\)"):
        vim_env.make_mechanism(f"{file}:factory", "static")


def test_what_pip_put_in_a_target_folder_is_a_library(tmp_path):
    (tmp_path / "numpy-2.0.dist-info").mkdir()
    (tmp_path / "numpy-2.0.dist-info" / "RECORD").write_text("numpy/_core/fromnumeric.py,sha256=,1")
    assert is_library_file(str(tmp_path / "numpy" / "_core" / "fromnumeric.py"))
    assert not is_library_file(str(tmp_path / "auction.py"))


def test_a_comment_does_not_change_a_class_with_annotations(tmp_path):
    source = "import vim_env\nclass Auction(vim_env.VirtualIndex):\n    share: float = 1.0\n"
    codes = set()
    for comment in "", "# The seller's own.\n":
        (tmp_path / "auction.py").write_text(comment + source)
        codes.add(Identity.of(f"{tmp_path / 'auction.py'}:Auction").code)
    assert len(codes) == 1


def test_a_rules_annotation_may_name_what_only_a_type_checker_imports(tmp_path):
    start = "from __future__ import annotations\n" * (sys.version_info < (3, 14))
    source = "import vim_env\n@vim_env.rule(compiled=False)\n"
    source += "def posted(round: Hidden, price: Money = 0.5): ..."
    (tmp_path / "auction.py").write_text(start + source)
    assert vim_env.make_mechanism(f"{tmp_path / 'auction.py'}:posted", "static").memoryless


@pytest.mark.slow
def test_a_neighbour_is_imported_when_the_project_is_on_the_path(tmp_path):
    """As after `pip install --target`, in a program that has not imported the command."""
    (tmp_path / "floors.py").write_text("FLOOR = 0.5\n")
    (tmp_path / "auction.py").write_text("import floors\ndef factory(): return floors.FLOOR\n")
    program = (
        "from vim_env.mechanisms.loading.references import load_factory\n"
        f"print(load_factory({str(tmp_path / 'auction.py:factory')!r})())"
    )
    variables = os.environ | {"PYTHONPATH": str(ROOT / "scripts")}
    printed = subprocess.check_output([sys.executable, "-c", program], text=True, env=variables)
    assert printed == "0.5\n"
