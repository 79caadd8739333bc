"""Discounted utilities of whole episodes, without bias and with little noise from the ending.

Early rounds are all played and weighted by δ^t. Later ones go on with chance δ at a fixed weight,
so nothing is cut off. Under a memoryless mechanism, a round that must repeat for ever is summed
as a geometric series. No formula of the mechanism's is used for the future.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vim_env.arrays import Bools, Floats, Floats32, Ints
from vim_env.auction.episodes import Episodes
from vim_env.auction.rules import Reports, Rules
from vim_env.jit import allocating_kernel

_SURE_HORIZONS = 1.5  # How many times 1 / (1 − δ) rounds are played before the ending is drawn.


class Liar(NamedTuple):
    """Whoever does not simply tell the truth: what they see, and everyone's reports given that."""

    observe: Callable[[Episodes], Floats32]
    reports: Callable[[Episodes, Floats32], Reports]
    steady: bool  # Whether the reports depend on the observations alone.


class Totals(NamedTuple):
    utility: Floats  # (n, k), discounted, as is the next
    payment: Floats
    rounds: int  # how many were simulated


def play_out(
    rules: Rules, episodes: Episodes, liar: Liar | None = None, *, paired: bool = False
) -> Totals:
    """Play on from here, truthfully unless there is a `liar`. The episodes are used up.

    All episodes must be before their first report, or all after it. With `paired`, rows 2j and
    2j + 1 are twins of which only the difference matters: they stop once their states meet.
    """
    discount = rules.scenario.discount
    utility, payment = np.zeros(episodes.theta.shape), np.zeros(episodes.theta.shape)
    rows, rounds = np.arange(episodes.size), 0
    if episodes.size and episodes.step[0] == 0:
        rules.step(episodes, liar.reports(episodes, liar.observe(episodes)) if liar else rules.truth(episodes))
    utility -= episodes.owed
    payment += episodes.owed
    repeats = rules.mechanism.memoryless and (liar is None or liar.steady)
    seen = liar.observe(episodes) if liar else None
    weight, sure_rounds = 1.0, math.ceil(_SURE_HORIZONS / (1 - discount))
    fees: Floats | None = episodes.owed.copy()

    while episodes.size:
        reports = liar.reports(episodes, seen) if liar and seen is not None else rules.truth(episodes)
        rewards, settled = rules.step(episodes, reports)
        paid = episodes.paid
        if fees is not None:
            rewards, paid, fees = rewards + fees, paid - fees, None
        rounds += episodes.size
        settled &= repeats
        if liar and seen is not None:
            before, seen = seen, liar.observe(episodes)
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
