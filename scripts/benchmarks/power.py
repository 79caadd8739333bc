"""The audit's power: how much of each planted flaw's exact gain it finds, and how often."""

from pathlib import Path
from statistics import mean, median
from typing import Any, NamedTuple

from runs import options, print_table, run_all

import vim_agents
import vim_env
from vim_env.base import figures

DUEL_GAINS = {
    "scaled-fee=0": 0.2555,
    "index-price": 0.0373,
    "scaled-price=0.7": 0.0170,
    "scaled-fee=0.8": 0.0115,
    "scaled-price=1.3": 0.0100,
    "scaled-fee=0.9": 0.0031,
    "scaled-fee=0.95": 0.00086,
    "scaled-fee=0.99": 0.00004,
}
"""From dynamic programming at 8,192 Sobol points of types: good to about 1%, but for the last."""

ELSEWHERE = [
    *(("trio", 0, flaw) for flaw in ("index-price", "scaled-price=0.7", "scaled-fee=0.8")),
    *(("mixed", 1, flaw) for flaw in ("index-price", "scaled-price=1.3", "scaled-fee=0.8")),
]
PICTURE = Path("docs/power.png")


class Row(NamedTuple):
    scenario: str
    flaw: str
    exact: float
    ppo: list[float]  # Shares by seed, as is the next.
    best: list[float]
    caught: int


def standard_audit(scenario: str, bidder: int, flaw: str, seed: int) -> dict[str, Any]:
    return vim_agents.audit(scenario, flaw, "standard", seed, bidder=bidder).to_dict()


def exact_gain(scenario: str, bidder: int, flaw: str) -> dict[str, Any]:
    checks = (vim_env.check(scenario, flaw, bidder=bidder, seed=seed) for seed in range(4))
    return {"gain": mean(each.bidders[0].gain for each in checks)}


def main() -> None:
    given = options(__doc__)
    exact = {("duel", 0, flaw): gain for flaw, gain in DUEL_GAINS.items()}
    jobs = [(*case, seed) for seed in range(3) for case in exact]
    jobs += [("duel", 0, "scaled-fee=0.95", seed) for seed in range(3, 10)]
    jobs += [(*case, seed) for seed in range(3) for case in ELSEWHERE]
    exact |= {case: run["gain"] for case, run in run_all(exact_gain, ELSEWHERE, given).items()}
    audits = run_all(standard_audit, jobs, given)

    rows = []
    for case, gain in exact.items():
        runs = [run for job, run in audits.items() if job[:3] == case]
        found = [
            {a["kind"]: a["gain"] / gain for a in r["bidders"][0]["adversaries"]} for r in runs
        ]
        caught = sum(run["verdict"] == "violation" for run in runs)
        ppo, best = [shares["ppo"] for shares in found], [max(s.values()) for s in found]
        if runs:
            rows.append(Row(case[0], case[2], gain, ppo, best, caught))
    print_table(
        ["Scenario", "Flaw", "Exact gain", "Found by PPO", "By the best adversary", "Detected"],
        [
            [
                *(f"`{row.scenario}`", f"`{row.flaw}`", f"{row.exact:.5f}".rstrip("0")),
                *(f"{x:.0%}" if x > 0 else "a loss" for x in map(median, (row.ppo, row.best))),
                f"{row.caught} of {len(row.ppo)}",
            ]
            for row in rows
        ],
    )
    seconds = median(run["seconds"] for job, run in audits.items() if job[0] == "duel")
    print(f"An audit of duel took {seconds:.0f} s of processor time (median).")
    draw(rows)


def draw(rows: list[Row]) -> None:
    figure = figures.new_figure(8, 1.1 + 0.27 * len(rows))
    axes = figure.subplots()
    for at, row in enumerate(rows):
        for shares, shift, style in (row.ppo, -0.14, "C0o"), (row.best, 0.14, "C1D"):
            shown = [100 * max(share, 0) for share in shares]
            axes.plot(shown, [at + shift] * len(shown), style, markersize=4, alpha=0.75)
        axes.text(121, at, f"caught {row.caught}/{len(row.ppo)}", va="center", fontsize="small")
    labels = [f"{row.scenario}: {row.flaw} (gain {row.exact:.2g})" for row in rows]
    axes.set_yticks(range(len(rows)), labels, fontsize="small")
    axes.set(
        xlim=(-3, 120), xlabel="% of the best possible gain found, one mark per seed (losses at 0)"
    )
    axes.invert_yaxis()
    axes.grid(alpha=0.25)
    figure.legend(axes.lines[:2], ["PPO", "best adversary"], loc="outside upper right", ncols=2)
    figures.save(figure, PICTURE)


if __name__ == "__main__":
    main()
