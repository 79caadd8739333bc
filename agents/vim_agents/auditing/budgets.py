"""How much an audit may simulate for each bidder. Steps are counted, and never seconds."""

from typing import NamedTuple

from vim_env.errors import require_choice


class Budget(NamedTuple):
    """Steps for each part. The searches and the choice are per adversary."""

    control: float
    ppo: float
    search: float
    choose: float
    test: float
    explain: float
    seconds: int  # About how long that takes on one core.


BUDGETS = {
    "quick": Budget(6e6, 45e6, 18e6, 3e6, 20e6, 3e6, seconds=30),
    "standard": Budget(8e6, 290e6, 110e6, 20e6, 260e6, 8e6, seconds=120),
    "thorough": Budget(12e6, 1900e6, 1000e6, 200e6, 2000e6, 30e6, seconds=900),
}


def budget_named(name: str) -> Budget:
    require_choice("budget", name, BUDGETS)
    return BUDGETS[name]


def duration(budget: str, bidders: int) -> str:
    seconds = budget_named(budget).seconds * bidders
    return f"{seconds} seconds" if seconds < 120 else f"{seconds / 60:.0f} minutes"
