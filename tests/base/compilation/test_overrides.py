"""Each override of numba's internals is broken on purpose, as a new numba might break it."""

import json
import os
import subprocess
import sys

import pytest

from vim_env.base.compilation.overrides import SWITCH

pytestmark = pytest.mark.slow

KERNELS = """
from vim_env.base.jit import kernel
from vim_env.base.subroutines import subroutine

@subroutine
def tripled(x):
    return 3 * x

@kernel
def plus_one(x):
    return tripled(x) + 1
"""
PROGRAM = """
import json, warnings
import numpy as np
{breakage}
import kernels, vim_env
from vim_env.mechanisms.interface import Round, without_history

@vim_env.rule
def overflowing(round):
    large = int(round.theta[0] * 2**41)
    return 0, float(large * large)

@vim_env.rule
def out_of_range(round):
    return 0, round.theta[int(round.theta[0] * 4)]

def price(rule):
    theta, states = np.full((1, 2), 0.5), np.zeros((1, 2), np.int64)
    round = Round(theta, theta[:, :0], *without_history(1), theta[0] > 0, theta, states, states)
    try:
        return rule(vim_env.load_scenario("static")).allocate(round)[1][0, 0]
    except IndexError:
        return "IndexError"

with warnings.catch_warnings(record=True) as said:
    warnings.simplefilter("always")
    answers = [kernels.plus_one(2), *map(price, [{rules}])]
print(json.dumps([answers, [str(each.message) for each in said]]))
"""
RIGHT = [7, 2.0**80]

BREAKAGES = {
    "disk_cache": "from numba.core.compiler import CompileResult; del CompileResult._rebuild",
    "lean_options": "from numba.core.cpu import CPUTargetOptions as o; del o.__mro__[1]._nrt",
    "linked_only": "import numba.core.codegen as c, numba.core.cpu; del c.JITCodeLibrary",
    "compile_events": """
from numba.core import event
register = event.register
event.register = lambda kind, listener: kind == "numba:compile" or register(kind, listener)
""",
}
SWAPPED_PASS = """
from numba.core import compiler, compiler_machinery as machinery, typed_passes
@machinery.register_pass(mutates_CFG=True, analysis_only=False)
class Renamed(typed_passes.NativeLowering):
    _name = "renamed"
compiler.NativeLowering = Renamed
"""


@pytest.fixture
def run(tmp_path):
    """The package's own kernels are not needed, so an empty cache costs little."""
    (tmp_path / "kernels.py").write_text(KERNELS)

    def answers_and_warnings(breakage="", rules="", **variables):
        (tmp_path / "program.py").write_text(PROGRAM.format(breakage=breakage, rules=rules))
        variables = os.environ | {SWITCH: "", "NUMBA_CACHE_DIR": str(tmp_path)} | variables
        printed = subprocess.check_output(
            [sys.executable, "program.py"], cwd=tmp_path, env=variables
        )
        return json.loads(printed)

    return answers_and_warnings


@pytest.mark.parametrize("name", BREAKAGES)
def test_a_kernel_does_without_a_broken_override(name, run):
    answers, (message,) = run(BREAKAGES[name])
    assert answers == RIGHT[:1]
    assert name in message


def test_checks_that_vanish_in_silence_are_missed_and_nobodys_rule_is_blamed(run):
    answers, (message,) = run(SWAPPED_PASS, "overflowing")
    assert answers == RIGHT
    assert "rule_checks" in message
    assert "overflowing" not in message


def test_a_compiler_that_fails_on_every_rule_is_blamed_itself(run):
    breakage = "import vim_env.mechanisms.rules.compiler as c; c._LOOP += '\\n    import os'"
    answers, (message,) = run(breakage, "overflowing")
    assert answers == RIGHT
    assert "Nothing is wrong with your mechanism" in message


def test_all_can_be_switched_off_in_silence(run):
    assert run(rules="overflowing", **{SWITCH: "all"}) == [RIGHT, []]


def test_numbas_own_setting_does_not_remove_a_rules_index_checks(run):
    assert run(rules="out_of_range", NUMBA_BOUNDSCHECK="0") == [[7, "IndexError"], []]


def test_an_import_loads_no_override():
    code = "import sys, vim_env; print(*sorted(x for x in sys.modules if 'compilation.' in x))"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert [name.rpartition(".")[2] for name in loaded] == ["api", "dispatchers", "overrides"]
