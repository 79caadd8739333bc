"""Every speed figure, each as a ratio within one run. docs/speed.md has the method."""

import argparse
import importlib
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import forecasts
import speed_examples
import speed_release
import speed_system
from runs import print_table
from speed_programs import CHECKOUT
from timing import show_ratio, show_time


class Rivals(NamedTuple):
    """A function that returns our time and theirs. It is named, so that its peers load late."""

    work: str
    against: str
    function: str
    arguments: tuple[str, ...] = ()


_PEER = "markovianbandit-pkg"
ENVIRONMENTS = {
    "batched": Rivals(
        "A round of `market`, 4,096 batched",
        "idle, 256 through SuperSuit",
        "environments.batched_rounds",
    ),
    "single": Rivals(
        "A round of one PettingZoo `market`", "idle, alone", "environments.single_rounds"
    ),
    **{
        f"ppo-{name}": Rivals(
            f"A PPO sample on `{name}`",
            "PPO on an idle `VecEnv`",
            "environments.ppo_samples",
            (name,),
        )
        for name in ("market", "mixed", "autoregressive")
    },
    "crowd": Rivals("A round with 10 bidders", "with 100", "environments.crowd_rounds"),
}
SOLVERS = {
    "lattice": Rivals("Indices of a lattice of 1,771 states", _PEER, "solvers.lattice_indices"),
    "dense": Rivals("Indices of a dense chain of 1,000", _PEER, "solvers.dense_indices"),
    "solve": Rivals(
        "`solve`, three bidders of depth 6",
        "QuantEcon's `DiscreteDP`",
        "solvers.solve_three_bidders",
    ),
}
RIVALS = {
    **ENVIRONMENTS,
    **SOLVERS,
    "sweep": Rivals("A sweep on two cores", "on one", "system.sweep_on_two_cores"),
}
COSTS = {"start-up": speed_system.start_up, "training": speed_system.training_memory}
GROUPS: dict[str, list[str]] = {
    "release": [*speed_release.ROWS],
    "examples": [*speed_examples.EXAMPLES],
    "lattices": [*speed_examples.LATTICES],
    "forecasts": [*forecasts.CASES],
    "environments": [*ENVIRONMENTS],
    "solvers": [*SOLVERS],
    "system": ["sweep", *COSTS],
}


def main() -> None:
    given = _options()
    asked = {row for name in given.names or GROUPS for row in GROUPS.get(name, [name])}
    programs = [name for name in speed_release.ROWS if name in asked]
    release = given.release.resolve()
    needed = any(speed_release.ROWS[name].released for name in programs)
    lattices = [name for name in speed_examples.LATTICES if name in asked]
    if (needed or lattices) and not (release / "vim_env").is_dir():
        raise SystemExit(f"{release} has no release; run `make .venv-release/.installed`.")
    _table(speed_release.HEADERS, speed_release.measure(programs, release, given.turns))
    examples = [name for name in speed_examples.EXAMPLES if name in asked]
    _table(speed_examples.EXAMPLE_HEADERS, speed_examples.example_rows(examples))
    _table(speed_examples.LATTICE_HEADERS, speed_examples.lattice_rows(lattices, release))
    _table(forecasts.HEADERS, (forecasts.row(name) for name in forecasts.CASES if name in asked))
    _table(
        ["Work", "Time", "Against", "Its time", "Speed ratio"],
        (_race(rivals) for name, rivals in RIVALS.items() if name in asked),
    )
    _table(
        ["Run", "Time and peak memory"],
        ([*row] for name, costs in COSTS.items() if name in asked for row in costs().items()),
    )


def _options() -> argparse.Namespace:
    listing = "\n".join(f"{group}: {', '.join(rows)}" for group, rows in GROUPS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="groups or rows, as listed below; by default all")
    parser.add_argument(
        "--release",
        type=Path,
        default=CHECKOUT / ".venv-release",
        help=f"a copy of {speed_release.RELEASE}",
    )
    parser.add_argument("--turns", type=int, default=2, help="runs of each row of `release`")
    given = parser.parse_args()
    for name in set(given.names).difference(GROUPS, *GROUPS.values()):
        parser.error(f"there is no group or row {name!r}. These are:\n{listing}")
    if given.turns < 1:
        parser.error("--turns must be at least 1")
    return given


def _race(rivals: Rivals) -> list[str]:
    from vim_agents.learning.sb3 import repeatable

    module, function = rivals.function.split(".")
    with repeatable():
        ours, theirs = getattr(importlib.import_module(f"speed_{module}"), function)(
            *rivals.arguments
        )
    ratio = show_ratio(theirs / ours)
    return [rivals.work, show_time(ours), rivals.against, show_time(theirs), ratio]


def _table(headers: list[str], rows: Iterable[list[str]]) -> None:
    """Show each row on standard error as it is measured, and then print the table."""
    measured = []
    for row in rows:
        print(*row, sep="; ", file=sys.stderr, flush=True)
        measured.append(row)
    if measured:
        print_table(headers, measured)


if __name__ == "__main__":
    main()
