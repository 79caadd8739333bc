"""Every speed figure, each as a ratio within one run, on one core unless it says otherwise."""

from collections.abc import Callable
from functools import partial

import speed_environments as environments
import speed_solvers as solvers
import speed_system as system
from runs import print_table

from vim_agents.learning.sb3 import repeatable

ROWS: list[tuple[str, str, Callable[[], tuple[float, float]]]] = [
    (
        "A round of `market`, 4,096 batched",
        "idle, 256 through SuperSuit",
        environments.batched_rounds,
    ),
    ("A round of one PettingZoo `market`", "idle, alone", environments.single_rounds),
    *(
        (
            f"A PPO sample on `{name}`",
            "PPO on an idle `VecEnv`",
            partial(environments.ppo_samples, name),
        )
        for name in ("market", "mixed", "autoregressive")
    ),
    ("Indices of a lattice of 1,771 states", "markovianbandit-pkg", solvers.lattice_indices),
    ("Indices of a dense chain of 1,000", "markovianbandit-pkg", solvers.dense_indices),
    ("`solve`, three bidders of depth 6", "QuantEcon's `DiscreteDP`", solvers.solve_three_bidders),
    ("A round with 10 bidders", "with 100", lambda: environments.crowd_rounds()[::-1]),
    ("A sweep on two cores", "on one", system.sweep_on_two_cores),
]


def _time(seconds: float) -> str:
    scale, unit = next(pair for pair in [(1, "s"), (1e-3, "ms"), (0, "µs")] if seconds >= pair[0])
    return f"{seconds / (scale or 1e-6):.3g} {unit}"


def main() -> None:
    rows = []
    with repeatable():
        for work, against, measure in ROWS:
            ours, theirs = measure()
            ratio = theirs / ours
            shown = f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"
            rows.append([work, _time(ours), against, _time(theirs), shown])
    print_table(["Work", "Time", "Against", "Its time", "Speed ratio"], rows)
    print_table(
        ["Run", "Time and peak memory"], [*(system.start_up() | system.training_memory()).items()]
    )


if __name__ == "__main__":
    main()
