"""Discounted utilities of whole episodes, without bias and with little noise from the ending.

Early rounds are all played and weighted by δ^t. Later ones go on with chance δ at a fixed weight,
so nothing is cut off. Under a memoryless mechanism, a round that must repeat for ever is summed
as a geometric series. No formula of the mechanism's is used for the future.
"""

import math
from typing import NamedTuple

import numpy as np

from vim_env.arrays import Bools, Floats, Floats32, Ints
from vim_env.auction.actions import decode
from vim_env.auction.episodes import Episodes
from vim_env.auction.observations import Observer
from vim_env.auction.policies import Policy
from vim_env.auction.rules import Reports, Rules
from vim_env.jit import allocating_kernel

_SURE_HORIZONS = 1.5  # How many times 1 / (1 − δ) rounds are played before the ending is drawn.


class Lineup:
    """Who reports what: `policies` by bidder, on full observations, and truth for the rest.

    `steady` promises that each policy is a function of its observation alone.
    """

    def __init__(self, observer: Observer, policies: dict[int, Policy], steady: bool) -> None:
        self.observer, self.policies, self.steady = observer, policies, steady
        self.bidders = np.array(list(policies), dtype=np.int64)

    def observe(self, episodes: Episodes) -> Floats32:
        return self.observer.observe(episodes, self.bidders)

    def reports(self, rules: Rules, episodes: Episodes, seen: Floats32 | None = None) -> Reports:
        seen = self.observe(episodes) if seen is None else seen
        actions = np.empty((episodes.size, len(self.bidders), 2), np.float32)
        for at, policy in enumerate(self.policies.values()):
            actions[:, at] = policy(seen[:, at])
        return decode(rules.scenario, episodes, self.bidders, actions)


class Totals(NamedTuple):
    utility: Floats  # (n, k), discounted, as is the next
    payment: Floats
    rounds: int  # how many were simulated


def play_out(
    rules: Rules, episodes: Episodes, lineup: Lineup | None = None, *, paired: bool = False
) -> Totals:
    """Play on from here, truthfully unless there is a `lineup`. The episodes are used up.

    All episodes must be before their first report, or all after it. With `paired`, rows 2j and
    2j + 1 are twins of which only the difference matters: they stop once their states meet.
    """
    discount = rules.scenario.discount
    utility, payment = np.zeros(episodes.theta.shape), np.zeros(episodes.theta.shape)
    rows, rounds = np.arange(episodes.size), 0
    if episodes.size and episodes.step[0] == 0:
        rules.step(episodes, lineup.reports(rules, episodes) if lineup else rules.truth(episodes))
    utility -= episodes.owed
    payment += episodes.owed
    repeats = rules.mechanism.memoryless and (lineup is None or lineup.steady)
    seen = lineup.observe(episodes) if lineup else None
    weight, sure_rounds = 1.0, math.ceil(_SURE_HORIZONS / (1 - discount))
    fees: Floats | None = episodes.owed.copy()

    while episodes.size:
        reports = lineup.reports(rules, episodes, seen) if lineup else rules.truth(episodes)
        rewards, settled = rules.step(episodes, reports)
        paid = episodes.paid
        if fees is not None:
            rewards, paid, fees = rewards + fees, paid - fees, None
        rounds += episodes.size
        settled &= repeats
        if lineup and seen is not None:
            before, seen = seen, lineup.observe(episodes)
            _keep_if_equal(settled, before.reshape(len(seen), -1), seen.reshape(len(seen), -1))
        over = _pair_up(settled, episodes.state, episodes.wins, episodes.memory) if paired else settled
        _book(utility, payment, rows, rewards, paid, settled, weight, weight / (1 - discount))

        if sure_rounds:
            weight, sure_rounds = weight * discount, sure_rounds - 1
        else:
            over = over | rules.ends(episodes)
        if over.any():
            going = (~over).nonzero()[0]
            episodes, rows = episodes.take(going), rows.take(going)
            seen = None if seen is None else seen.take(going, axis=0)
    return Totals(utility, payment, rounds)


@allocating_kernel
def _keep_if_equal(settled: Bools, before: Floats32, after: Floats32) -> None:
    for row in range(len(settled)):
        if settled[row]:
            for column in range(before.shape[1]):
                settled[row] &= before[row, column] == after[row, column]


@allocating_kernel
def _pair_up(settled: Bools, state: Ints, wins: Ints, memory: Floats) -> Bools:
    """Count a twin as settled only with its partner, and return the twins that need not go on."""
    over = np.empty_like(settled)
    for one in range(0, len(settled), 2):
        other, met = one + 1, True
        for bidder in range(state.shape[1]):
            met &= state[one, bidder] == state[other, bidder]
            met &= wins[one, bidder] == wins[other, bidder]
        for cell in range(memory.shape[1]):
            met &= memory[one, cell] == memory[other, cell]
        settled[one] = settled[other] = settled[one] and settled[other]
        over[one] = over[other] = settled[one] or met
    return over


@allocating_kernel
def _book(
    utility: Floats,
    payment: Floats,
    rows: Ints,
    rewards: Floats,
    paid: Floats,
    settled: Bools,
    once: float,
    for_ever: float,
) -> None:
    for at, row in enumerate(rows):
        weight = for_ever if settled[at] else once
        for bidder in range(rewards.shape[1]):
            utility[row, bidder] += weight * rewards[at, bidder]
            payment[row, bidder] += weight * paid[at, bidder]
