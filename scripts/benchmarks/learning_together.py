"""When both bidders of `duel` learn at once: the revenue, and how far they end from equilibrium."""

import tempfile
from pathlib import Path
from statistics import mean
from typing import Any

from runs import options, print_table, run_all

import vim_agents
from vim_env.base import figures

MECHANISMS = ("virtual-index", "dynamic-pivot", "second-price", "first-price")
SEEDS = 3
HEADERS = (
    "Mechanism",
    "Revenue if truthful",
    "Revenue after self-play",
    "Change in a bidder's utility",
    "NashConv",
)
PICTURE = Path("docs/learning_together.png")


def learn_together(mechanism: str, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        trained = vim_agents.train("duel", mechanism, out=folder, learners="separate", seed=seed)
    return trained.to_dict()


def main() -> None:
    jobs = [(mechanism, seed) for seed in range(SEEDS) for mechanism in MECHANISMS]
    results = run_all(learn_together, jobs, options(__doc__))
    rows = []
    figure = figures.new_figure(7, 2.7)
    axes = figure.subplots()
    for at, mechanism in enumerate(MECHANISMS):
        runs = [run for job, run in results.items() if job[0] == mechanism]
        learned = [run["revenue"]["mean"] for run in runs]
        truthful = mean(run["truthful_revenue"]["mean"] for run in runs)
        gain = mean(bidder["gain"]["mean"] for run in runs for bidder in run["bidders"])
        nash_conv = _spread([run["nash_conv"]["mean"] for run in runs], 3)
        revenues = f"{truthful:.2f}", _spread(learned, 2)
        rows.append([f"`{mechanism}`", *revenues, f"{gain:+.3f}", nash_conv])
        axes.plot(truthful, at, "k|", markersize=20, markeredgewidth=2)
        axes.plot(learned, [at] * len(learned), "C0o", alpha=0.6)
    print_table(HEADERS, rows)
    axes.set_yticks(range(len(MECHANISMS)), MECHANISMS)
    axes.set(xlim=(0, None), ylim=(len(MECHANISMS) - 0.5, -0.5), xlabel="discounted revenue")
    labels = ["truthful bidders", "learned bidders, one dot per seed"]
    figure.legend(axes.lines[:2], labels, loc="outside upper center", ncols=2, frameon=False)
    figures.save(figure, PICTURE)


def _spread(values: list[float], digits: int) -> str:
    return f"{mean(values):.{digits}f} ({min(values):.{digits}f} to {max(values):.{digits}f})"


if __name__ == "__main__":
    main()
