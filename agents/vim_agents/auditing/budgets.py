"""How much an audit may simulate for each bidder. Steps are counted, and never seconds."""

from typing import NamedTuple

from vim_env.base.errors import InputError, nearest_hint


class Budget(NamedTuple):
    """Steps for each part. A search and a choice are per adversary."""

    control: float
    ppo: float
    search: float
    choose: float
    test: float
    explain: float

    @property
    def steps(self) -> float:
        """The total for the two built-in adversaries."""
        return sum(self) + self.choose


BUDGETS = {
    "quick": Budget(6e6, 45e6, 18e6, 3e6, 20e6, 3e6),
    "standard": Budget(8e6, 290e6, 110e6, 20e6, 260e6, 8e6),
    "thorough": Budget(12e6, 1900e6, 1000e6, 200e6, 2000e6, 30e6),
}
FEWEST_STEPS = 1_000_000

_START_SECONDS, _STEPS_A_SECOND = 12, 6e6


def choose_budget(budget: str | int) -> Budget:
    """Take a name, or a number of steps, which is divided as in the nearest named budget."""
    if str(budget) in BUDGETS:
        return BUDGETS[str(budget)]
    if not (str(budget).isdecimal() and (steps := int(budget)) >= FEWEST_STEPS):
        raise InputError(
            f"budget is {budget!r}; it must be {', '.join(BUDGETS)}, or a whole number of steps "
            f"of at least {FEWEST_STEPS}." + nearest_hint(str(budget), BUDGETS)
        )
    nearest = min(BUDGETS.values(), key=lambda each: max(each.steps / steps, steps / each.steps))
    return Budget(*(part * steps / nearest.steps for part in nearest))


def duration(budget: str | int, bidders: int) -> str:
    """Say roughly how long an audit takes on one core."""
    seconds = bidders * (_START_SECONDS + choose_budget(budget).steps / _STEPS_A_SECOND)
    return f"{round(seconds, -1):.0f} seconds" if seconds < 115 else f"{seconds / 60:.0f} minutes"
