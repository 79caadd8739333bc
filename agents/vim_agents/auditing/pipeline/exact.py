"""The exact check as a part of the audit. No adversary sees its result."""

from dataclasses import dataclass

from vim_agents.auditing.setting import Setting, Target
from vim_env.analysis.check.run import BidderCheck, check_within
from vim_env.base.records import Progress

_FEWEST_STEPS = 6e6  # About a second, which is enough for the smallest auctions.


@dataclass(frozen=True)
class Exact:
    setting: Setting
    target: Target

    needs_torch = False

    @property
    def steps(self) -> float:
        budget = self.setting.budget
        budget = budget.with_brief_searches() if self.target.has_little_to_find else budget
        return max(budget.exact, _FEWEST_STEPS)

    def __call__(self, progress: Progress) -> BidderCheck | None:
        """Return None if the check does not fit in its share of the budget."""
        progress("exact check", 0.0)
        setting = self.setting
        return check_within(
            setting.game(self.target).simulator.mechanism,
            self.target.seats,
            monitoring=setting.monitoring,
            tolerance=setting.tolerance.amount,
            seed=setting.seed,
            steps=self.steps,
        )
