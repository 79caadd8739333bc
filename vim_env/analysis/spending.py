"""What an advertiser wins and spends and how often it breaks a limit, in figures and in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vim_env.base.arrays import Floats
from vim_env.base.records import Record
from vim_env.base.wording import told_apart, written
from vim_env.model.bidder import Bidder
from vim_env.model.spending import Accounts

_SAME = 0.005  # A change of less than this share would be written as 0%.


@dataclass(frozen=True)
class Spending(Record):
    """Means over episodes, for one bidder or for a ring's members together."""

    value: float
    spend: float
    over_budget: float
    """The share of the episodes that end so, as are the next two."""
    under_target: float
    broken: float
    """Either limit is broken."""

    @classmethod
    def of(cls, accounts: Accounts, seats: Sequence[int], weights: Floats) -> "Spending":
        """Average the accounts of n episodes, (n, k), with one weight for each."""
        seats = list(seats)
        by_episode = [
            accounts.value[:, seats].sum(axis=1),
            accounts.spend[:, seats].sum(axis=1),
            accounts.is_over_budget[:, seats].any(axis=1),
            accounts.is_under_target[:, seats].any(axis=1),
            accounts.is_broken[:, seats].any(axis=1),
        ]
        return cls(*(float(np.average(each, weights=weights)) for each in by_episode))


@dataclass(frozen=True)
class SpendingCompared(Record):
    truth: Spending
    """Under `against`, this is the bidder's own play in the profile."""
    lie: Spending


def declares(bidder: Bidder, declared: float, true: float) -> str:
    """As in "declares a target of 1.2 in place of 2"."""
    return "declares a {} of {} in place of {}".format(
        bidder.spending.private_limit, *told_apart(declared, true)
    )


def what_it_brings(members: Sequence[Bidder], compared: SpendingCompared) -> str:
    """As in "wins 75% more value, pays 10% less, and stays within its budget"."""
    truth = compared.truth
    lie = compared.lie
    more_value = _change(truth.value, lie.value)
    more_money = _change(truth.spend, lie.spend)
    parts = [f"wins {more_value} value" if more_value else "wins about the same value"]
    parts.append(f"pays {more_money}" if more_money else "pays about the same")
    if any(member.spending.has_budget for member in members):
        overspends = f"overspends its budget in {share_of_episodes(lie.over_budget)}"
        parts.append(overspends if lie.over_budget else "stays within its budget")
    if any(member.spending.has_target for member in members):
        misses = f"misses its true target in {share_of_episodes(lie.under_target)}"
        parts.append(misses if lie.under_target else "still meets its true target")
    return f"{', '.join(parts[:-1])}, and {parts[-1]}"


def share_of_episodes(share: float) -> str:
    if share == 0:
        return "no episode"
    return "every episode" if share > 1 - 1e-12 else f"{written(100 * share, 3)}% of episodes"


def _change(was: float, now: float) -> str:
    """Return "75% more" or "0.3 less", or "" where there is next to no change."""
    if abs(now - was) <= _SAME * abs(was):
        return ""
    size = f"{abs(now - was) / was:.0%}" if was > 0 else written(abs(now - was))
    return f"{size} {'more' if now > was else 'less'}"
