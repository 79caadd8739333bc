"""The table of docs/gallery.md: each mechanism's claim, exact gain, quick audit and lie."""

from pathlib import Path
from typing import Any, NamedTuple

from runs import options, print_table, run_all

import vim_env

GALLERY = Path(__file__).resolve().parents[1] / "examples" / "gallery"


class Exhibit(NamedTuple):
    rule: str
    scenario: str
    claim: str
    truthful: bool
    """The right answer, against which the table's verdict is checked."""
    information: str = "full"


EXHIBITS = [
    Exhibit("reserves.py:ratchet", "fresh", "Hiding a high value pays", False),
    Exhibit("reserves.py:rival_reserve", "fresh", "Truthful", True),
    Exhibit("reserves.py:rival_reserve(eager=True)", "fresh", "Truthful in one round only", False),
    Exhibit("reserves.py:soft_floor", "static", "Shading a bid pays", False),
    Exhibit("budgets.py:bank_account", "one_buyer.toml", "Truthful in expectation", True),
    Exhibit("budgets.py:pacing", "fresh", "Bids can steer the shading", False),
    Exhibit("clicks.py:explore_then_commit", "clicks.toml", "Truthful", True),
    Exhibit("clicks.py:ucb", "clicks.toml", "Bids can steer the learning", False),
    Exhibit("transfers.py:handicap", "handicap", "Truthful in expectation", True),
    Exhibit(
        "transfers.py:expected_externality",
        "fresh",
        "Truthful with private information",
        True,
        "private",
    ),
    Exhibit("transfers.py:expected_externality", "fresh", "Not with full information", False),
    Exhibit("autobidding.py:budget_pacing", "private_budgets.toml", "None in its paper", True),
    Exhibit("autobidding.py:rank_score", "advertisers", "Truthful", True),
]


def gallery_run(rule: str, scenario: str, information: str) -> dict[str, Any]:
    import vim_agents

    market = GALLERY / scenario if scenario.endswith(".toml") else scenario
    mechanism = str(GALLERY / rule)
    monitoring = vim_env.load_scenario(market).has_limits  # The seller then knows the values.
    audit = vim_agents.audit(
        market, mechanism, "quick", bidder=0, information=information, monitoring=monitoring
    )
    found = audit.bidders[0]
    run = {"verdict": audit.verdict, "utility": found.truthful_utility, "gain": found.best.gain}
    behaviour = found.explanation and found.explanation.behaviour
    run["lie"] = behaviour[0].replace("When it lies, it typically", "It") if behaviour else ""
    if information == "private":
        return run | {"exact": "Not for private information"}
    try:
        exact = vim_env.check(market, mechanism, bidder=0, monitoring=monitoring)
    except vim_env.InputError as refusal:
        cause = str(refusal).partition(", because ")[2] or str(refusal)
        return run | {"exact": f"Not computed: {cause.partition('. ')[0]}"}
    gain = exact.bidders[0].gain
    return run | {"exact": f"{gain:.3g}" if gain > exact.tolerance else "0"}


def main() -> None:
    jobs = {(each.rule, each.scenario, each.information): each for each in EXHIBITS}
    rows = []
    for job, run in run_all(gallery_run, list(jobs), options(__doc__)).items():
        each = jobs[job]
        caught = run["verdict"] == "violation"
        verdict = f"`{run['verdict']}`" + (f", gains {run['gain']:.3g}" if caught else "")
        if caught == each.truthful:
            verdict += " (against the claim)"
        name = each.rule.partition(":")[2]
        utility = f"{run['utility']:.3g}"
        rows.append(
            [
                f"`{name}`",
                f"`{each.scenario}`",
                each.claim,
                utility,
                run["exact"],
                verdict,
                run["lie"],
            ]
        )
    headers = [
        "Rule",
        "Scenario",
        "Claim",
        "Truthful utility",
        "Exact gain",
        "Audit",
        "A typical lie",
    ]
    print_table(headers, rows)


if __name__ == "__main__":
    main()
