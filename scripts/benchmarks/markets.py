"""The audit on long horizons and larger markets: verdicts at `quick`, and shares at `standard`."""

from collections import Counter
from statistics import median
from typing import Any, NamedTuple

from flaws import HERE
from runs import Job, options, print_table, run_all

from vim_env.base.wording import written

SEEDS = 3


class Market(NamedTuple):
    auction: str
    scenario: str
    information: str
    gain: float
    """From a closed form or a dynamic program, outside this project."""
    is_bound: bool = False
    """The gain is only that of a known lie."""


MARKETS = [
    Market("LaunchTier", "fresh3", "private", 771.8),
    Market("SaleDay", "fresh5", "private", 35.4),
    Market("AverageFloor", "fresh4", "private", 121.9),
    Market("ThompsonFloor", "fixed3", "full", 1450.0, is_bound=True),
    Market("ProxyFirstPrice", "fixed3", "private", 3680.6, is_bound=True),
    Market("KeyAccount", "whales8", "private", 126.6, is_bound=True),
    Market("CategoryFee", "categories4", "private", 37.9, is_bound=True),
    Market("ShareLottery", "fixed3", "full", 400.6),
    Market("PriceCap", "whales8", "private", 7.6),
    Market("ResampledBids", "fixed3", "full", 0.0),
    Market("Invoice", "fresh4", "private", 0.0),
]


def market(auction: str, scenario: str, information: str, budget: str, seed: int) -> dict[str, Any]:
    """A quick audit ends at the first proven lie, as the pytest helper's does."""
    import vim_agents

    return vim_agents.audit(
        HERE / "scenarios" / f"{scenario}.toml", f"{HERE / 'market_auctions.py'}:{auction}",
        budget, seed, bidder=0, information=information, fail_fast=budget == "quick", workers=0,
    ).to_dict()  # fmt: skip


def jobs() -> list[Job]:
    quick = [(*each[:3], "quick", seed) for seed in range(SEEDS) for each in MARKETS]
    return quick + [(*each[:3], "standard", 0) for each in MARKETS if each.gain]


def main() -> None:
    audits = run_all(market, jobs(), options(__doc__))
    rows = []
    ppo = []
    for each in MARKETS:
        quick = [run for job, run in audits.items() if job[:4] == (*each[:3], "quick")]
        verdicts = Counter(run["verdict"] for run in quick)
        shares = [""] * 4
        if standard := audits.get((*each[:3], "standard", 0)):
            found = standard["bidders"][0]["adversaries"]
            best = max(found, key=lambda one: one["gain"])
            shares = [f"{max(one['gain'], 0) / each.gain:.0%}" for one in found]
            margin = max(best["gain"] - best["low"], best["high"] - best["gain"])
            shares.append(f"{margin / best['gain']:.0%}" if best["gain"] > 0 else "")
            ppo.append(found[0]["gain"] / each.gain)
        rows.append(
            [
                f"`{each.auction}`",
                f"{each.scenario}, {each.information}",
                "at least " * each.is_bound + written(each.gain),
                ", ".join(f"{count} `{verdict}`" for verdict, count in verdicts.items()),
                *shares,
            ]
        )
    print_table(
        ["Auction", "Scenario", "Gain", "Quick", "PPO", "Scripts", "Planner", "Interval"], rows
    )
    if ppo:
        print(f"PPO's median share: {median(ppo):.0%}.")


if __name__ == "__main__":
    main()
