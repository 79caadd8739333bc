"""Whole programs against the last release, or against each other."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from speed_programs import HERE, Cost, Program, quick_audit, script
from timing import show_ratio, show_time

HEADERS = ["Work", "Ours", "Against", "Theirs", "Ratio", "Largest process"]
RELEASE = "7a698fc"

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
_FIRST_BATCH = script("""
import gymnasium, vim_env
batch = gymnasium.make_vec("vim_env/Bidder-v0", num_envs=4096, scenario="market")
batch.reset(seed=0)
for _ in range(2):
    print(batch.step(batch.action_space.sample())[1].sum())
""")
_FIRST_ROUND = script("""
import time, vim_env
from market_auctions import AverageFloor
start = time.perf_counter()
env = vim_env.parallel_env("static", AverageFloor)
env.reset(seed=0)
for _ in range(2):
    env.step({agent: env.truthful_action(agent) for agent in env.agents})
print(time.perf_counter() - start)
""")


class Row(NamedTuple):
    work: str
    ours: Program
    figure: Callable[[Cost], float]
    against: str = RELEASE
    theirs: Program | None = None  # By default the same program.
    released: bool = True  # Whether `theirs` runs on the release.
    show: Callable[[float], str] = show_time


def _printed(cost: Cost) -> float:
    return float(cost.output)


def _rounds(work: str, measure: str) -> Row:
    """Each side is timed against the idle environment in its own process, which cancels drift."""
    source = f"import speed_environments as e; ours, idle = e.{measure}(); print(idle / ours)"
    return Row(work, script(source), _printed, show=show_ratio)


def _crowd(bidders: int) -> Row:
    """Each side is timed against `market` in its own process, and that has a row of its own."""
    measure = f"ours, market = e.crowd_round({bidders}); print(market / ours)"
    program = script(f"import speed_environments as e; {measure}")
    work = f"Speed of a round with {bidders} bidders, over `market`'s"
    return Row(work, program, _printed, show=show_ratio)


def _audit_under(scenario: str, mechanism: str, *options: str) -> Program:
    return quick_audit(scenario, "--mechanism", str(HERE / mechanism), *options)


def _market(auction: str, scenario: str, information: str) -> Row:
    options = "--bidder", "0", "--information", information
    market = str(HERE / "scenarios" / f"{scenario}.toml")
    audit = _audit_under(market, f"market_auctions.py:{auction}", *options)
    return Row(f"The same of bidder 0 under `{auction}`", audit, _cpu)


def _little_to_find(scenario: str, mechanism: str) -> Row:
    """No report reaches a later round of these, so their searches are brief."""
    audit = quick_audit(scenario, "--mechanism", mechanism)
    return Row(f"The same of `{scenario}` under `{mechanism}`", audit, _cpu)


_wall = attrgetter("wall")
_cpu = attrgetter("cpu")

ROWS = {
    "duel": Row("CPU time of a quick audit of `duel`", quick_audit("duel"), _cpu),
    "keywords": Row("The same of `keywords`", quick_audit("keywords"), _cpu),
    "resampled": _market("ResampledBids", "fixed3", "full"),
    "invoice": _market("Invoice", "fresh4", "private"),
    "launch-tier": _market("LaunchTier", "fresh3", "private"),
    "static": _little_to_find("static", "second-price"),
    "fresh": _little_to_find("fresh", "second-price"),
    "positions": _little_to_find("positions", "vcg"),
    "rule": Row(
        "The same of `fresh` under `Ratchet` as a rule",
        _audit_under("fresh", "auctions.py:Ratchet"),
        _cpu,
        "as a batched class",
        _audit_under("fresh", "batched_ratchet.py:BatchedRatchet"),
        released=False,
    ),
    "helper": Row(
        "Time for the pytest helper to fail on `duel`, `scaled-fee=0`", _FAILING_TEST, _printed
    ),
    "cold-batch": Row(
        "Time to a first batch of `market`, cold", _FIRST_BATCH._replace(cold=True), _wall
    ),
    "rule-again": Row("Time to a rule's first round, in a second run", _FIRST_ROUND, _printed),
    "batched-release": _rounds("Speed of batched rounds on `market`, over idle", "batched_rounds"),
    "single-release": _rounds("Speed of one PettingZoo `market`, over idle", "single_rounds"),
    "ten-bidders": _crowd(10),
    "hundred-bidders": _crowd(100),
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
