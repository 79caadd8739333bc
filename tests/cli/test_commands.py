import json
import os
import subprocess
import sys

import pytest

from tests.helpers import EXPECTED, TINY

NOISY = """
import vim_env
print("loading")
class Mine(vim_env.VirtualIndex):
    def allocate(self, round):
        print("allocating")
        return {answer}
"""


def test_solve_prints_a_reference_case(command):
    status, out, _ = command("solve", "static", "--theta", "0.8,0.3", "--json")
    found, case = json.loads(out), EXPECTED["solve"][1]
    assert (status, found["first_winner"], found["bidders"][1]) == (0, 0, case["bidders"][1])
    assert found["bidders"][0] == pytest.approx(case["bidders"][0])
    assert found["error_bound"] < 1e-8


@pytest.mark.slow
def test_simulate_gives_intervals_and_a_plot_that_is_not_overwritten(command, tmp_path):
    words = "simulate", "static", "--mechanism", "myerson", "--plot", tmp_path / "a.png", "--json"
    status, out, _ = command(*words)
    found = json.loads(out)
    assert status == 0
    assert found["mechanisms"][0]["revenue"]["mean"] == pytest.approx(5 / 12 / 0.1, rel=0.02)
    assert set(found["revenue_bound"]) == {"mean", "low", "high"}
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert command(*words)[0] == 2


@pytest.mark.slow
def test_audit_gives_the_contracts_fields_and_status(command):
    status, out, err = command(
        "audit", "static", "--mechanism", "first-price", "--budget", TINY, "--json", "--fail-fast"
    )
    found = json.loads(out)
    assert (status, found["verdict"], found["confidence"]) == (1, "violation", 0.999)
    assert found["tolerance"] == 1e-6
    (script,) = (each for each in found["bidders"][0]["adversaries"] if each["kind"] == "scripted")
    assert script["low"] < script["gain"] < script["high"]
    progress = [line for line in err.splitlines() if "% " in line]
    assert progress[0] == "  0% bidder 0"
    assert len(progress) <= 5


@pytest.mark.slow
def test_an_audit_announces_its_time_also_for_a_ring(command, without_ppo):
    err = command("audit", "static", "--coalition", "0,1", "--budget", TINY)[2]
    assert "Auditing a ring. This takes about" in err


@pytest.mark.parametrize(("flags", "expected"), [([], 1), (["--tolerance", "5"], 0)])
def test_check_exits_with_its_verdict(command, flags, expected):
    assert (
        command("check", "static", "--mechanism", "first-price", "--theta", "0.9,0.7", *flags)[0]
        == expected
    )


def test_a_users_prints_stay_out_of_the_json_and_a_failure_is_no_verdict(command, tmp_path):
    words = (
        "check",
        "static",
        "--theta",
        "0.9,0.7",
        "--json",
        "--mechanism",
        f"{tmp_path}/m.py:Mine",
    )
    (tmp_path / "m.py").write_text(NOISY.format(answer="super().allocate(round)"))
    status, out, err = command(*words)
    assert (status, len(json.loads(out)["bidders"]), "allocating" in err) == (0, 2, True)
    (tmp_path / "m.py").write_text(NOISY.format(answer="[][0]"))
    status, out, err = command(*words)
    assert (status, out) == (3, "")
    assert err.endswith("raised IndexError: list index out of range (m.py, line 7)\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve dual --theta 0.9,0.7", "Did you mean 'duel'"),
        ("solve duel --theta 0.9;0.7", "as in 0.9,0.7"),
        ("solve duel --theta 0.9,0.7 --mechanism myerson", "virtual-index, dynamic-pivot"),
        ("solve duel", "--theta"),
        ("audit duel --budget quik", "Did you mean 'quick'"),
        ("audit duel --mechanism dutch", "must be one of virtual-index"),
        ("audit duel --seed x", "--seed"),
        ("audit duel --bogus", "--bogus"),
        ("check market", "vim-env audit"),
        ("simulate duel --episodes 0", "episodes is 0"),
        ("simulate duel --plot a.gif", ".png"),
        ("replay nowhere --mechanism greedy", "no saved audit"),
        ("train duel --out run --learners all", "one, shared, separate"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(command, words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, err = command(*words.split())
    assert (status, out, err.count("\n"), list(tmp_path.iterdir())) == (2, "", 1, [])
    assert message in err


def test_help_loads_neither_torch_nor_numba():
    words = [sys.executable, "-X", "importtime", "-m", "vim_cli", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "audit" in done.stdout
    assert "numba" not in done.stderr
    assert "torch" not in done.stderr


@pytest.mark.slow
def test_it_works_where_no_cache_can_be_written():
    """Root can write anywhere, so numba is left with the one place that needs a setting."""
    variables = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    variables["NUMBA_CACHE_LOCATOR_CLASSES"] = "UserProvidedCacheLocator"
    code = (
        "from vim_env.probability import streams; "
        "print(streams.first_keys(streams.root_key(0), 0, 3).size)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], env=variables, text=True) == "3\n"
