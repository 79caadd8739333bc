"""Self-play at `train`'s defaults, beside the equilibria that are known.

The known ones are those of one sale to bidders whose values are uniform from 0 to 1. At first
price with two bidders and a reserve r, revenue is 1/3 + r² − 4r³/3.
"""

import tempfile
from statistics import median
from typing import Any, NamedTuple

from flaws import HERE
from runs import options, print_table, run_all

SEEDS = 3


class Case(NamedTuple):
    scenario: str
    mechanism: str
    learners: str
    revenue: float | None = None
    """In equilibrium, if there is just one."""


def _with_reserve(reserve: float, learners: str) -> Case:
    revenue = 1 / 3 + reserve**2 - 4 * reserve**3 / 3
    return Case("sealed2.toml", f"sealed_bids.py:first_price({reserve=})", learners, revenue)


CASES = {
    "First price": _with_reserve(0.0, "shared"),
    "First price, reserve 0.5": _with_reserve(0.5, "shared"),
    "First price, reserve 0.75": _with_reserve(0.75, "shared"),
    "The same, separate": _with_reserve(0.75, "separate"),
    "First price, three bidders": Case("sealed3.toml", "first-price", "shared", 1 / 2),
    "All-pay": Case("sealed2.toml", "sealed_bids.py:all_pay", "shared", 1 / 3),
    "GSP on `positions`": Case("positions", "gsp", "shared"),
    "Two sales in a row, at second price": Case("sequential.toml", "second-price", "shared"),
    "An exchange with pacing": Case("exchange.toml", "sealed_bids.py:exchange", "separate"),
}


def self_play(scenario: str, mechanism: str, learners: str, seed: int) -> dict[str, Any]:
    import vim_agents

    market = HERE / "scenarios" / scenario if scenario.endswith(".toml") else scenario
    auction = f"{HERE}/{mechanism}" if ":" in mechanism else mechanism
    with tempfile.TemporaryDirectory() as folder:
        return vim_agents.train(market, auction, out=folder, learners=learners, seed=seed).to_dict()


def main() -> None:
    jobs = [(*case[:3], seed) for seed in range(SEEDS) for case in CASES.values()]
    results = run_all(self_play, jobs, options(__doc__))
    rows = []
    for name, case in CASES.items():
        if runs := [run for job, run in results.items() if job[:3] == case[:3]]:
            revenue = median(run["revenue"]["mean"] for run in runs)
            share = median(run["nash_conv_share"] for run in runs)
            seconds = median(run["seconds"] for run in runs)
            known = (
                [f"{case.revenue:.4f}", f"{revenue / case.revenue - 1:+.1%}"]
                if case.revenue
                else ["", ""]
            )
            figures = f"{revenue:.4f}", *known, f"{share:.1%}", f"{seconds:.0f} s"
            rows.append([name, f"`{case.learners}`", *figures])
    headers = ["Revenue", "In equilibrium", "Off by", "NashConv over utility", "Time"]
    print_table(["Auction", "Learners", *headers], rows)


if __name__ == "__main__":
    main()
