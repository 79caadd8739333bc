import importlib.util
import os
import subprocess
import sys

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.overrides]

KERNEL = """
from vim_env.base.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-40], lambda data: b"junk"]
)
def test_a_damaged_cache_is_compiled_again_and_repaired(tmp_path, monkeypatch, damage):
    (tmp_path / "doubling.py").write_text(KERNEL)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def comes_from_the_cache():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        assert module.double(21) == 42
        return bool(module.double.dispatcher.stats.cache_hits)

    assert [comes_from_the_cache() for _ in range(2)] == [False, True]
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(damage(file.read_bytes()))
    assert [comes_from_the_cache() for _ in range(2)] == [False, True]


def test_a_change_in_another_file_is_noticed_whatever_its_date(tmp_path):
    (package := tmp_path / "shop").mkdir()
    (package / "__init__.py").touch()
    (package / "outer.py").write_text(
        "from shop.inner import double\nfrom vim_env.base.jit import kernel\n"
        "@kernel\ndef more(x):\n    return double(x) + 1"
    )
    code = "from shop.outer import more\n"
    code += "print(more(1), sum(more.dispatcher.stats.cache_hits.values()))"
    printed = []
    for factor in "2", "2", "3":
        (package / "inner.py").write_text(KERNEL.replace("2", factor))
        os.utime(package / "inner.py", (0, 0))
        printed.append(subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path).split())
    assert printed == [[b"3", b"0"], [b"3", b"1"], [b"4", b"0"]]


def test_a_small_job_uses_a_kernel_only_if_it_is_cached_and_numba_has_started(tmp_path):
    (tmp_path / "doubling.py").write_text(KERNEL + "@kernel\ndef other():\n    return 1")
    code = """
from doubling import double, other
from vim_env.base.subroutines import Tiered
def is_compiled_for(x):
    assert Tiered(double).for_work(1)(x) == 2 * x
    return bool(double.dispatcher.signatures)
print(is_compiled_for(1))
other()
print(is_compiled_for(1.5), is_compiled_for(1))
double(1)
"""
    runs = [subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path) for _ in range(2)]
    assert [each.split() for each in runs] == [[b"False"] * 3, [b"False", b"False", b"True"]]


def test_everything_runs_as_python_when_numba_is_switched_off():
    code = """
import vim_env
@vim_env.rule
def vickrey(round):
    return vim_env.second_price(round.bids)
for each in vim_env.simulate("static", ["virtual-index", vickrey], 1500).mechanisms:
    print(each.revenue.low, each.revenue.high)
print(vim_env.check("static", "first-price", [0.9, 0.5], bidder=0).bidders[0].gain)
env = vim_env.parallel_env("duel", horizon="fixed")
env.reset(seed=0)
for _ in range(60):
    env.step({agent: env.truthful_action(agent) for agent in env.agents})
"""
    printed = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    *ends, gain = map(float, printed.split())
    for revenue, low, high in zip([25 / 6, 10 / 3], ends[::2], ends[1::2], strict=True):
        assert revenue == pytest.approx((low + high) / 2, abs=0.9 * (high - low))
    assert gain == pytest.approx(4)


def start(folder, code):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-Bc", f"from doubling import double\n{code}"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, env=variables, **pipes)


@pytest.mark.parametrize("mishap", ["raise OSError(28, 'No space left')", "os._exit(0)"])
def test_a_write_that_fails_or_is_killed_leaves_no_old_code_in_use(tmp_path, mishap):
    """The mishap comes after a file's bytes are written, and before it is moved into place."""
    cut_short = f"""
import os, pathlib
replace = pathlib.Path.replace
def mishap(draft, path):
    if "doubling" in path.name:
        {mishap}
    return replace(draft, path)
pathlib.Path.replace = mishap
"""
    printed = []
    for factor, code in ("2", ""), ("3", cut_short), ("3", ""):
        (tmp_path / "doubling.py").write_text(KERNEL.replace("2", factor))
        printed.append(start(tmp_path, code + "print(double(1))").communicate()[0])
    assert (printed[0], printed[2]) == ("2\n", "3\n")


def test_two_processes_that_save_at_once_keep_their_signatures_apart(tmp_path):
    (tmp_path / "doubling.py").write_text(KERNEL)
    at_the_same_moment = """
from vim_env.base.compilation import disk_cache
double.dispatcher
write = disk_cache.write_whole
disk_cache.write_whole = lambda *given: (print(flush=True), input(), write(*given))
"""
    racers = [start(tmp_path, f"{at_the_same_moment}double({x})") for x in ("1", "1.5")]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:
        print(file=racer.stdin, flush=True)
    assert [racer.communicate()[0] for racer in racers] == ["", ""]
    code = "print(double(1), double(1.5), sum(double.dispatcher.stats.cache_hits.values()))"
    assert start(tmp_path, code).communicate()[0] == "2 3.0 2\n"

    first, second = (tmp_path / "cache").rglob("doubling*.nbc")
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0])
    first.write_bytes(contents[1])
    assert start(tmp_path, code).communicate()[0] == "2 3.0 0\n"
