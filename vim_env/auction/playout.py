"""Discounted utilities of whole episodes, without bias and with little noise from the ending.

Early rounds are all played and weighted by δ^t. Later ones go on with chance δ at a fixed weight,
so nothing is cut off. Under a memoryless mechanism, a round that must repeat for ever is summed
as a geometric series. No formula of the mechanism's is used for the future.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from vim_env.auction.episodes import Episodes
from vim_env.auction.rules import Reports, Rules
from vim_env.base.arrays import Bools, Floats, Floats32, Ints
from vim_env.base.jit import allocating_kernel

Until: TypeAlias = Literal["end", "twins end", "twins meet", "twins part"]

_SURE_HORIZONS = 1.5  # How many times 1 / (1 − δ) rounds are played before the ending is drawn.


class Liar(NamedTuple):
    """Whoever does not simply tell the truth: what they see, and everyone's reports given that."""

    observe: Callable[[Episodes], Floats32]
    reports: Callable[[Episodes, Floats32], Reports]
    steady: bool  # Whether the reports depend on the observations alone.


class Parting(NamedTuple):
    """Twins as they stood before the first round that they gave to different winners."""

    rows: Ints
    episodes: Episodes
    weight: float


class Totals(NamedTuple):
    utility: Floats  # (n, k), discounted, as is the next
    payment: Floats
    rounds: int  # how many were simulated
    partings: list[Parting]


def play_out(
    rules: Rules,
    episodes: Episodes,
    liar: Liar | None = None,
    until: Until = "end",
) -> Totals:
    """Play on from here, truthfully unless there is a `liar`. The episodes are used up.

    All episodes must be before their first report, or all after it. Twins are rows 2j and 2j + 1.
    They can end together; or, where only their difference matters, stop once their states meet;
    or stop where they part, and leave that round and the rest to the caller.
    """
    discount = rules.scenario.discount
    if episodes.size and episodes.step[0] == 0:
        seen = liar.observe(episodes) if liar else None
        rules.step(episodes, _reports(rules, episodes, liar, seen))
    fees: Floats | None = episodes.owed.copy()
    utility, payment = 0.0 - episodes.owed, episodes.owed.copy()
    rows, rounds, partings = np.arange(episodes.size), 0, []
    repeats = liar is None or liar.steady
    seen = liar.observe(episodes) if liar else None
    weight, sure_rounds = 1.0, math.ceil(_SURE_HORIZONS / (1 - discount))

    while episodes.size:
        before = episodes.snapshot() if until == "twins part" else None
        rewards, settled = rules.step(episodes, _reports(rules, episodes, liar, seen))
        rounds, paid = rounds + episodes.size, episodes.paid
        if fees is not None:
            rewards, paid, fees = rewards + fees, paid - fees, None
        settled &= repeats
        if liar and seen is not None:
            last_seen, seen = seen, liar.observe(episodes)
            _keep_if_equal(settled, last_seen, seen)
        over = settled
        if until != "end":
            over = _pair_up(settled, until == "twins meet", episodes)
        if before is not None:
            parted = np.flatnonzero((episodes.winner[::2] != episodes.winner[1::2]).repeat(2))
            partings.append(Parting(rows.take(parted), before.take(parted), weight))
            rewards[parted], paid[parted], over[parted] = 0.0, 0.0, True
        _book(utility, payment, rows, rewards, paid, settled, weight, weight / (1 - discount))

        if sure_rounds:
            weight, sure_rounds = weight * discount, sure_rounds - 1
        else:
            over = over | rules.ends(episodes)
        if over.any():
            going = (~over).nonzero()[0]
            episodes, rows = episodes.take(going), rows.take(going)
            seen = None if seen is None else seen.take(going, axis=0)
    return Totals(utility, payment, rounds, partings)


def _reports(rules: Rules, episodes: Episodes, liar: Liar | None, seen: Floats32 | None) -> Reports:
    return liar.reports(episodes, seen) if liar and seen is not None else rules.truth(episodes)


@allocating_kernel
def _keep_if_equal(settled: Bools, before: Floats32, after: Floats32) -> None:
    for row in range(len(settled)):
        if settled[row]:
            for column in range(before.shape[1]):
                settled[row] &= before[row, column] == after[row, column]


@allocating_kernel
def _pair_up(settled: Bools, may_meet: bool, episodes: Episodes) -> Bools:
    """Count a twin as settled only with its partner, and return the twins that need not go on."""
    over = np.empty_like(settled)
    for one in range(0, len(settled), 2):
        other, met = one + 1, may_meet
        for bidder in range(episodes.state.shape[1]):
            met &= episodes.state[one, bidder] == episodes.state[other, bidder]
            met &= episodes.wins[one, bidder] == episodes.wins[other, bidder]
        for cell in range(episodes.memory.shape[1]):
            met &= episodes.memory[one, cell] == episodes.memory[other, cell]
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
