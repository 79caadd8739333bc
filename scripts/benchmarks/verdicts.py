"""Quick audits of every built-in scenario: no false alarm, and a halved fee is always caught."""

from collections import Counter
from statistics import median
from typing import Any

from runs import Job, options, print_table, run_all

import vim_agents
from vim_env.model.loading import BUILTIN_SCENARIOS, load_scenario

SEEDS = 20


def quick_audit(scenario: str, mechanism: str, seed: int, bidder: int | None) -> dict[str, Any]:
    return vim_agents.audit(scenario, mechanism, "quick", seed, bidder=bidder).to_dict()


def main() -> None:
    """The truthful mechanisms' seeds go round the scenarios, and each time to the next bidder."""
    jobs: list[Job] = [(scenario, "scaled-fee=0.5", 0, None) for scenario in BUILTIN_SCENARIOS]
    for seed in range(SEEDS):
        lap, at = divmod(seed, len(BUILTIN_SCENARIOS))
        bidder = lap % len(load_scenario(BUILTIN_SCENARIOS[at]).bidders)
        jobs += [
            (BUILTIN_SCENARIOS[at], m, seed, bidder) for m in ("virtual-index", "dynamic-pivot")
        ]
    audits = run_all(quick_audit, jobs, options(__doc__))

    kinds, rows = ("no-violation-found", "inconclusive", "violation"), []
    for mechanism in dict.fromkeys(job[1] for job in audits):
        counts = Counter(run["verdict"] for job, run in audits.items() if job[1] == mechanism)
        rows.append([f"`{mechanism}`", counts.total(), *(counts[kind] for kind in kinds)])
    print_table(["Mechanism", "Audits", *kinds], rows)
    seconds = median(run["seconds"] / len(run["bidders"]) for run in audits.values())
    control = min(each["control_share"] for run in audits.values() for each in run["bidders"])
    print(f"Processor time per bidder (median): {seconds:.0f} s. Lowest control: {control:.0%}.")


if __name__ == "__main__":
    main()
