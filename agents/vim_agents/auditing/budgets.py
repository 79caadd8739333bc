"""How much an audit may simulate for each bidder. Steps are counted, and never seconds."""

from typing import NamedTuple

from vim_env.base.errors import InputError, nearest_hint


class Budget(NamedTuple):
    """Steps for each part. A search, a choice and a test are per adversary."""

    control: float
    ppo: float
    search: float
    plan: float
    choose: float
    test: float
    exact: float
    baseline: float
    explain: float
    histories: float

    @property
    def steps(self) -> float:
        """The total for the three built-in adversaries."""
        return sum(self) + self.control + 2 * (self.choose + self.test)

    def with_brief_searches(self) -> "Budget":
        """Return what is spent where the test of one lie has left the searches little to find."""
        return self._replace(
            ppo=self.ppo / 4,
            search=self.search / 10,
            plan=self.plan / 10,
            choose=self.choose / 4,
            exact=self.exact / 4,
        )

    def scaled(self, factor: float) -> "Budget":
        return Budget(*(factor * part for part in self))


BUDGETS = {
    "quick": Budget(5e6, 24e6, 11e6, 40e6, 2e6, 8e6, 15e6, 2e6, 2e6, 8e6),
    "standard": Budget(8e6, 270e6, 100e6, 200e6, 16e6, 150e6, 100e6, 10e6, 8e6, 60e6),
    "thorough": Budget(12e6, 1700e6, 700e6, 700e6, 120e6, 900e6, 1000e6, 60e6, 30e6, 300e6),
}
FEWEST_STEPS = 1_000_000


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
    return nearest.scaled(steps / nearest.steps)
