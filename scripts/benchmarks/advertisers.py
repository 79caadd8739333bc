"""The audit's power and its false alarms, for advertisers with budgets and targets."""

from pathlib import Path
from typing import Any

from runs import options, print_table, run_all

HERE = Path(__file__).parent
BEST_GAINS = {"full": 1.50, "private": 1.47}
"""Under `Autobidding` on `targets`, from a simulation outside this project; good to 2%."""
TRUTHFUL = [("targets", "Autobidding(pay_as_bid=True)"), ("wallet", "UntilSpent")]
SEEDS = range(5)


def advertiser_run(
    scenario: str, rule: str, budget: str, information: str, seed: int
) -> dict[str, Any]:
    import vim_agents

    audit = vim_agents.audit(
        HERE / "scenarios" / f"{scenario}.toml",
        f"{HERE / 'autobidding_auctions.py'}:{rule}",
        budget,
        seed,
        bidder=0,
        information=information,
        monitoring=True,
        workers=0,
    )
    gains = {each.kind: each.gain for each in audit.bidders[0].adversaries}
    return {"verdict": audit.verdict, "gains": gains}


def main() -> None:
    flawed = [("targets", "Autobidding", "standard", information, 0) for information in BEST_GAINS]
    truthful = [(*case, "quick", "full", seed) for case in TRUTHFUL for seed in SEEDS]
    runs = run_all(advertiser_run, flawed + truthful, options(__doc__))

    rows = []
    for job in filter(runs.__contains__, flawed):
        best_gain = BEST_GAINS[job[3]]
        gains = runs[job]["gains"]
        shares = [f"{gain / best_gain:.0%}" for gain in (gains["ppo"], max(gains.values()))]
        rows.append([job[3], f"{best_gain:.2f}", *shares])
    print_table(["Information", "Best gain", "PPO", "Best adversary"], rows)

    rows = []
    for scenario, rule in TRUTHFUL:
        verdicts = [run["verdict"] for job, run in runs.items() if job[:2] == (scenario, rule)]
        rows.append([f"`{rule}`", scenario, len(verdicts), verdicts.count("no-violation-found")])
    print_table(["Truthful auction", "Scenario", "Audits", "Passed"], rows)


if __name__ == "__main__":
    main()
