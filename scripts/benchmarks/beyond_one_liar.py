"""Rings, other profiles and single types on `static`, beside their closed forms."""

from typing import Any

from flaws import locate
from runs import options, print_table, run_all

import vim_agents
import vim_env
from vim_env.base.arrays import Floats32

SEEDS = 10


def halved(seen: Floats32) -> Any:
    return (seen[:, 8:10] + 1) * [0.5, 1] - 1


QUESTIONS: dict[str, tuple[int, str, dict[str, Any]]] = {
    "ring of both": (2, "virtual-index", {"coalition": [0, 1]}),
    "ring of both, second": (2, "second-price", {"coalition": [0, 1]}),
    "ring among three": (3, "second-price", {"coalition": [0, 1]}),
    "both halve": (2, "first-price", {"against": {0: halved, 1: halved}}),
    "one halves": (2, "second-price", {"against": {1: halved}, "bidder": 1}),
    "worst type": (2, "first-price", {}),
    "weakest type": (2, "scaled-fee=2", {}),
    "ring in a lottery": (2, "Lottery", {"coalition": [0, 1]}),
    "rival halves": (2, "second-price", {"against": {1: halved}, "bidder": 0}),
}
"""The number of bidders, the mechanism, and what is asked."""

GAINS = [
    ("Ring of both, `virtual-index`", "ring of both", 0, 5),
    ("Ring of both, `second-price`", "ring of both, second", 0, 10 / 3),
    ("Ring of two among three, `second-price`", "ring among three", 0, 10 / 12),
    ("`first-price`, both bid θ/2: bidder 0", "both halve", 0, 1.25),
    ("The same: bidder 1", "both halve", 1, 1.25),
    ("`second-price`, bidder 1 alone bids θ/2: bidder 1", "one halves", 0, 10 / 24),
]


def asked(question: str, budget: str, seed: int) -> dict[str, Any]:
    count, name, more = QUESTIONS[question]
    scenario = vim_env.Scenario(0.9, vim_env.load_scenario("static").bidders[:1] * count)
    mechanism = locate("static", name)[1]
    return vim_agents.audit(scenario, mechanism, budget, seed, workers=0, **more).to_dict()


def main() -> None:
    *measured, lottery, rival = QUESTIONS
    jobs = [(question, "standard", 0) for question in measured]
    jobs += [(question, "quick", seed) for seed in range(SEEDS) for question in (lottery, rival)]
    runs = run_all(asked, jobs, options(__doc__))

    rows = []
    for name, question, at, exact in GAINS:
        found = runs[question, "standard", 0]["bidders"][at]
        shares = [each["gain"] / exact for each in found["adversaries"]]
        checked = "" if found["exact_gain"] is None else f"{found['exact_gain']:.4g}"
        rows.append([name, f"{exact:.4g}", checked, f"{shares[0]:.0%}", f"{max(shares):.0%}"])
    print_table(["Question", "Exact gain", "`check`", "PPO", "Best adversary"], rows)
    print("NashConv when both halve:", runs["both halve", "standard", 0]["nash_conv"])
    for question in "worst type", "weakest type":
        print(question, runs[question, "standard", 0]["bidders"][0][question.replace(" ", "_")])
    for question in lottery, rival:
        print(question, [run["verdict"] for job, run in runs.items() if job[0] == question])


if __name__ == "__main__":
    main()
