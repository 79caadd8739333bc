"""The running totals of bidders who have budgets or targets, and what those do to their rewards.

`model/spending.py` says what such a bidder wants. Here that becomes a reward in each round: the
value won, less the cost of the money paid. The last round also takes back the whole episode's value
if a limit is broken. So the rewards still add up to the bidder's utility.
"""

import numpy as np

from vim_env.auction.episodes import Episodes
from vim_env.base.arrays import Floats
from vim_env.model.scenario import Scenario
from vim_env.model.spending import Accounts


def book_round(scenario: Scenario, episodes: Episodes, values: Floats) -> Floats:
    """Add the step that was just taken to the totals, and return its rewards, (n, k)."""
    episodes.value_won[:] += values
    episodes.spent[:] += episodes.paid
    rewards = values - scenario.limits.cost_of_money * episodes.paid
    has_just_ended = episodes.step - 1 == scenario.rounds
    if has_just_ended.any():
        rewards -= np.where(has_just_ended[:, None], accounts_of(scenario, episodes).forfeit, 0.0)
    return rewards


def accounts_of(scenario: Scenario, episodes: Episodes) -> Accounts:
    """Return everyone's accounts, as they would stand if the episodes ended now."""
    return scenario.limits.accounts(
        episodes.value_won, episodes.spent, episodes.theta, episodes.first_reports
    )
