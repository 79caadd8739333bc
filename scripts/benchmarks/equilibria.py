"""Quick audits that must pass: truthful position auctions, and two published equilibria."""

from collections import Counter
from statistics import median
from typing import Any

import numpy as np
from flaws import locate
from runs import options, print_table, run_all

from vim_env.base.arrays import Floats32

SEEDS = 5
VERDICTS = ("no-violation-found", "inconclusive", "violation")


def logarithm(seen: Floats32) -> Floats32:
    """Bid ln(1 + θ). Types run from 0 to 1, and actions from −1 to 1."""
    return np.column_stack([2 * np.log1p((seen[:, 1] + 1) / 2) - 1, seen[:, 9]])


def half_at_first(seen: Floats32) -> Floats32:
    """Bid θ/2 while all the rounds are left, and then the truth."""
    is_first = (seen[:, 0] == 0) & (seen[:, 12] == 1)
    return np.column_stack([np.where(is_first, (seen[:, 1] - 1) / 2, seen[:, 1]), seen[:, 9]])


CASES = {
    "`vcg` on `positions`": ("positions", "vcg", ""),
    "`virtual-index` on `positions`": ("positions", "virtual-index", ""),
    "`virtual-index` on `campaign`": ("campaign", "virtual-index", ""),
    "`gsp` on `positions`, all bid ln(1 + θ)": ("positions", "gsp", "logarithm"),
    "`second-price` on `sequential`, all bid θ/2 first": (
        "sequential",
        "second-price",
        "half_at_first",
    ),
}


def equilibrium(scenario: str, mechanism: str, policy: str, seed: int) -> dict[str, Any]:
    import vim_agents

    profile: dict[str, Any] = {}
    if policy:
        profile = {"against": dict.fromkeys(range(3), globals()[policy]), "information": "private"}
    market, auction = locate(scenario, mechanism)
    return vim_agents.audit(market, auction, "quick", seed, workers=0, **profile).to_dict()


def main() -> None:
    jobs = [(*case, seed) for seed in range(SEEDS) for case in CASES.values()]
    audits = run_all(equilibrium, jobs, options(__doc__))
    rows = []
    for name, case in CASES.items():
        if runs := [run for job, run in audits.items() if job[:3] == case]:
            counts = Counter(run["verdict"] for run in runs)
            seconds = f"{median(run['seconds'] for run in runs):.0f} s"
            rows.append([name, len(runs), *(counts[each] for each in VERDICTS), seconds])
    print_table(["Auction", "Audits", *VERDICTS, "Median time"], rows)


if __name__ == "__main__":
    main()
