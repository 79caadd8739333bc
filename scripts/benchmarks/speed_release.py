"""Whole programs against the release 3645467, or against each other."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from speed_programs import HERE, Cost, Program, command, quick_audit, script
from timing import show_ratio, show_time

HEADERS = ["Work", "Ours", "Against", "Theirs", "Ratio", "Largest process"]
_RELEASE = "3645467"

_FAILING_TEST = script("""
import time
from vim_agents.testing import assert_no_profitable_deviation
start = time.perf_counter()
try:
    assert_no_profitable_deviation("duel", "scaled-fee=0")
except AssertionError as failure:
    if str(failure).startswith("violation"):
        print(time.perf_counter() - start)
""")


class Row(NamedTuple):
    work: str
    ours: Program
    figure: Callable[[Cost], float]
    against: str = _RELEASE
    theirs: Program | None = None  # By default the same program.
    released: bool = True  # Whether `theirs` runs on the release.
    show: Callable[[float], str] = show_time


def _printed(cost: Cost) -> float:
    return float(cost.output)


def _rounds(work: str, measure: str) -> Row:
    """Each side is timed against the idle environment in its own process, which cancels drift."""
    source = f"import speed_environments as e; ours, idle = e.{measure}(); print(idle / ours)"
    return Row(work, script(source), _printed, show=show_ratio)


def _audit_under(scenario: str, mechanism: str, *options: str) -> Program:
    return quick_audit(scenario, "--mechanism", str(HERE / mechanism), *options)


_wall, _cpu = attrgetter("wall"), attrgetter("cpu")

ROWS = {
    "helper": Row(
        "Time for the pytest helper to fail on `duel`, `scaled-fee=0`", _FAILING_TEST, _printed
    ),
    "helper-process": Row("The same, with Python's start and imports", _FAILING_TEST, _wall),
    "keywords": Row("Wall time of a quick audit of `keywords`", quick_audit("keywords"), _wall),
    "keywords-cpu": Row("Its CPU time", quick_audit("keywords"), _cpu),
    "cold-solve": Row(
        "Time of `solve duel`, cold",
        command("solve", "duel", "--theta", "0.9,0.7", cold=True),
        _wall,
    ),
    "batched-release": _rounds("Speed of batched rounds on `market`, over idle", "batched_rounds"),
    "single-release": _rounds("Speed of one PettingZoo `market`, over idle", "single_rounds"),
    "duel": Row("CPU time of a quick audit of `duel`", quick_audit("duel"), _cpu),
    "win-back": Row(
        "The same of bidder 0 of `static` under `WinBack3`",
        _audit_under("static", "auctions.py:WinBack3", "--bidder", "0"),
        _cpu,
        f"`duel` at {_RELEASE}",
        quick_audit("duel"),
    ),
    "rule": Row(
        "The same of `fresh` under `Ratchet` as a rule",
        _audit_under("fresh", "auctions.py:Ratchet"),
        _cpu,
        "as a batched class",
        _audit_under("fresh", "batched_ratchet.py:BatchedRatchet"),
        released=False,
    ),
}


def measure(names: Iterable[str], release: Path, turns: int) -> Iterable[list[str]]:
    """Yield the table's rows. The two sides take turns, and rows share their runs."""
    runs: dict[Program, list[Cost]] = {}
    for row in map(ROWS.__getitem__, names):
        other = row.theirs or row.ours
        pair = row.ours, other._replace(tree=release) if row.released else other
        for program in pair * turns:
            if len(runs.setdefault(program, [])) < turns:
                runs[program].append(program.run())
        best = min if row.show is show_time else max
        ours, theirs = (best(map(row.figure, runs[program])) for program in pair)
        peak = max(cost.megabytes for cost in runs[row.ours])
        figures = [row.show(ours), row.against, row.show(theirs), f"{ours / theirs:.3g}"]
        yield [row.work, *figures, f"{peak:.0f} MB"]
