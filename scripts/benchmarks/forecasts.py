"""The time that a quick audit announces first, beside the processor time that it takes.

The forecast's constants were fitted to other audits than these.
"""

import re
import sys
from typing import Any, NamedTuple

from speed_programs import HERE, Program
from timing import show_time

HEADERS = ["Audit", "Announced", "Taken", "Ratio"]


class Case(NamedTuple):
    words: str
    scenario: str
    mechanism: str
    options: dict[str, Any]


_ALONE = {"bidder": 0}
_HALVED = f"{HERE / 'beyond_one_liar.py'}:halved"
_LOGARITHM = dict.fromkeys(range(3), f"{HERE / 'equilibria.py'}:logarithm")
CASES = {
    "beta": Case("A beta prior and a power of θ", "beta_power", "virtual-index", _ALONE),
    "python": Case("A rule that runs as Python", "fresh", "python_rule.py:Reserve", _ALONE),
    "against": Case(
        "`--against` two rivals who halve their bids",
        "market",
        "virtual-index",
        {"bidder": 0, "against": {1: _HALVED, 2: _HALVED}},
    ),
    "equilibrium": Case(
        "NashConv of three bidders under `gsp`",
        "positions",
        "gsp",
        {"against": _LOGARITHM, "information": "private"},
    ),
    "ring": Case("A ring on `duel`", "duel", "second-price", {"coalition": [0, 1]}),
    "all-bidders": Case("All three bidders of `trio`", "trio", "virtual-index", {}),
    "cycles": Case("`mixed` under `dynamic-pivot`", "mixed", "dynamic-pivot", _ALONE),
    "memory": Case("`WinBack3` on `static`", "static", "auctions.py:WinBack3", _ALONE),
    "long-horizon": Case("`PriceCap` on `fresh3`", "fresh3", "market_auctions.py:PriceCap", _ALONE),
    "draws": Case(
        "`ShareLottery` on `fixed3`", "fixed3", "market_auctions.py:ShareLottery", _ALONE
    ),
}


def row(name: str) -> list[str]:
    """Time the whole process, with its workers."""
    cost = Program((str(HERE / "forecasts.py"), name)).run()
    announced = float(cost.output)
    times = show_time(announced), show_time(cost.cpu)
    return [CASES[name].words, *times, f"{cost.cpu / announced:.2f}"]


def _audit(case: Case) -> None:
    """Print the seconds that were first announced."""
    import vim_agents

    announced = []

    def listen(stage: str, _: float) -> None:
        if found := re.match(r"This takes about (\d+) (seconds|minutes)", stage):
            announced.append(int(found[1]) * (60 if found[2] == "minutes" else 1))

    file = HERE / "scenarios" / f"{case.scenario}.toml"
    scenario = file if file.exists() else case.scenario
    mechanism = str(HERE / case.mechanism) if ":" in case.mechanism else case.mechanism
    vim_agents.audit(scenario, mechanism, "quick", progress=listen, **case.options)
    print(announced[0])


if __name__ == "__main__":
    _audit(CASES[sys.argv[1]])
