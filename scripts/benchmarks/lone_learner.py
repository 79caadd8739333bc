"""The share of the exact gain that `train` finds at its defaults, against truthful rivals."""

import tempfile
from statistics import median
from typing import Any

from flaws import locate
from runs import options, print_table, run_all

SEEDS = 3
EXACT_GAINS = {  # With full information. docs/power.md gives the source of each.
    ("static", "WinBack3"): 0.425,
    ("fresh", "Ratchet"): 0.669,
    ("positions", "gsp"): 1 / 48,
    ("duel", "scaled-fee=0.8"): 0.0115,
}


def lone_learner(scenario: str, mechanism: str, seed: int) -> dict[str, Any]:
    import vim_agents

    market, auction = locate(scenario, mechanism)
    with tempfile.TemporaryDirectory() as folder:
        result = vim_agents.train(market, auction, out=folder, information="full", seed=seed)
    return {"gain": result.bidders[0].gain.mean}


def main() -> None:
    jobs = [(*pair, seed) for seed in range(SEEDS) for pair in EXACT_GAINS]
    results = run_all(lone_learner, jobs, options(__doc__))
    rows = []
    for (scenario, mechanism), exact_gain in EXACT_GAINS.items():
        runs = [run for job, run in results.items() if job[:2] == (scenario, mechanism)]
        if runs:
            shares = ", ".join(f"{run['gain'] / exact_gain:.0%}" for run in runs)
            seconds = median(run["seconds"] for run in runs)
            rows.append([f"`{scenario}`", f"`{mechanism}`", shares, f"{seconds:.0f} s"])
    print_table(["Scenario", "Mechanism", "Share of the best gain, by seed", "Time"], rows)


if __name__ == "__main__":
    main()
