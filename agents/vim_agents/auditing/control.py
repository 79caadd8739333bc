"""The positive control: can the learner find a lie that is known to pay?

A learner whose action is an offset from the truth would pass any mechanism by never learning. So
it also trains on the same auction with a bonus for one lie: a report of θ that is 10% to 35% of the
prior's range away from the truth, in the direction of the range's middle.
"""

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_env.auction.episodes import Episodes
from vim_env.auction.policies import Policy
from vim_env.auction.rules import Outcome, Reports, Rules
from vim_env.base.arrays import Bools, Floats


class BonusRules(Rules):
    """The lie earns `bonus` in the first report, and as much again if told in every round."""

    def __init__(self, rules: Rules, bidder: int) -> None:
        super().__init__(rules.scenario, rules.mechanism, rules.monitoring, [bidder])
        self._bidder = bidder
        self.bonus = self.scenario.typical_value / (1 - self.scenario.discount)

    def rewarded(self, episodes: Episodes, reports: Reports) -> Bools:
        prior = self.scenario.bidders[self._bidder].prior
        theta: Floats = episodes.theta[:, self._bidder]
        inward = np.where(theta < prior.low + prior.width / 2, 1, -1)
        distance = inward * (reports.theta[:, self._bidder] - theta) / prior.width
        return (distance >= 0.1) & (distance <= 0.35)

    def step(self, episodes: Episodes, reports: Reports) -> Outcome:
        opening, bonus = episodes.step == 0, self.bonus * self.rewarded(episodes, reports)
        outcome = super().step(episodes, reports)
        episodes.owed[:, self._bidder] -= opening * bonus
        outcome.rewards[:, self._bidder] += ~opening * bonus * (1 - self.scenario.discount)
        return outcome


def share_found(arena: Arena, rules: BonusRules, policy: Policy) -> float:
    """Return the share of the bonus that the policy earns in first reports or rounds, if less."""
    episodes = arena.start(1024)
    first = rules.rewarded(episodes, arena.reports(episodes, policy(arena.observe(episodes))))
    lies, rounds = 0.0, int(np.clip(1 / (1 - rules.scenario.discount), 1, 50))
    arena.open(episodes, policy(arena.observe(episodes)))
    for _ in range(rounds):
        reports = arena.reports(episodes, policy(arena.observe(episodes)))
        lies += float(rules.rewarded(episodes, reports).mean())
        rules.step(episodes, reports)
    return min(float(first.mean()), lies / rounds)
