"""The help, the version, and how numbers are read and printed."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import vim_env
from tests.helpers import ROOT
from vim_cli import options, output
from vim_env import InputError, load_scenario
from vim_env.mechanisms import registry


@pytest.mark.parametrize("words", [[], ["audit"], ["simulate"]])
def test_help_lists_the_built_in_mechanisms(command, words):
    status, out, _ = command(*words, "--help")
    listed = [line.split()[0] for line in out.partition("mechanisms:\n")[2].splitlines()]
    assert status == 0
    assert sorted(listed) == sorted([*registry._PLAIN, *(f"{name}=F" for name in registry._SIZED)])


def test_help_imports_nothing_slow():
    program = "import sys, vim_cli.app as cli; cli.main(); sys.exit('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", program, "audit", "--help"], capture_output=True)
    assert done.returncode == 0


def test_the_version_is_the_cited_one_and_results_record_it(command):
    assert f"\nversion: {vim_env.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert command("--version") == (0, f"vim-env {vim_env.__version__}\n", "")
    assert vim_env.solve("static", [0.9, 0.7]).to_dict()["version"] == vim_env.__version__


@pytest.mark.parametrize("text", ["0,9,0,7", "0,9;0,7", "0,9 0,7", "0,9, 0,7", "0,9"])
def test_decimal_commas_in_types_are_named(text):
    with pytest.raises(InputError, match="decimal commas"):
        options.parse_types(text, load_scenario("duel"))


def test_whole_types_that_fit_are_no_decimal_commas():
    assert options.parse_types("0,1", load_scenario("duel")) == [0, 1]


def test_rounding_error_prints_as_zero_and_small_money_does_not(capsys):
    output.say_table("abc", [[-4e-100, 0.5, 2.5e-15], [-0.0, -1e-17, -1e-18]])
    assert capsys.readouterr().out.split()[-6:] == ["0", "0.5", "2.5e-15", "0", "0", "-1e-18"]
    assert output.interval(SimpleNamespace(mean=1.0, low=1 - 2e-16, high=1.0)) == "1"


@pytest.mark.parametrize(
    ("name", "status", "cause"),
    [("failing", 3, "KeyError: 'floor' (rivals.py, line 2)"), ("Shaded", 2, "argument: 'share'")],
)
def test_a_policy_that_fails_gets_no_traceback(name, status, cause, tmp_path, command):
    source = "def failing(seen):\n    return {}['floor']\nclass Shaded:\n"
    (tmp_path / "rivals.py").write_text(source + "    def __init__(self, share): ...")
    found, _, err = command("audit", "static", "--against", f"1={tmp_path / 'rivals.py'}:{name}")
    assert (found, cause in err, "Traceback" in err) == (status, True, False), err


@pytest.mark.slow
def test_a_code_page_without_greek_letters_is_no_failure():
    variables = os.environ | {"PYTHONIOENCODING": "cp1252"}
    for words in "check --help", "solve static --theta 0.9,0.7":
        command = [sys.executable, "-m", "vim_cli", *words.split()]
        assert subprocess.check_output(command, env=variables).decode("cp1252")
