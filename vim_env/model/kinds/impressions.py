"""The sponsored-search chain when one win shows the ad many times.

A win brings beta-binomial clicks, and those bring beta-binomial purchases. To keep the chain
small, an upper tail that is less likely than `UNLIKELY` is merged into the count just below it:

- the clicks after so many wins, and the purchases after so many clicks, under the priors;
- the clicks of one win, given the public state;
- the purchases of one win, together with its clicks, given the whole state.

No cut on clicks looks at purchases, so the public moves do not depend on the private state.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vim_env.base.arrays import Floats, Ints
from vim_env.base.jit import kernel
from vim_env.model.kinds.limits import Size

UNLIKELY = 1e-4  # Lower keeps more of each tail, in a larger chain.
_NEVER_MERGED = 24  # Impressions in all: a chain this short is small as it is.


class Advertiser(NamedTuple):
    click_a: float
    click_b: float
    purchase_a: float
    purchase_b: float
    impressions: int
    depth: int


class Lattice(NamedTuple):
    """Wins, clicks and the number of private states, by public state; and the moves."""

    wins: Ints
    clicks: Ints
    private_counts: Ints
    moves: sparse.sparray


def lattice_size(advertiser: Advertiser, limit: Size) -> Size:
    """Count without building. The count stops soon after it passes the limit."""
    most_clicks, most_purchases, states = _outline(advertiser, limit.states)
    if states > limit.states:
        return Size(states, 0)
    none = np.empty(0, dtype=np.int64)
    outline = advertiser, _unlikely(advertiser), most_clicks, most_purchases
    return Size(states, _walk(*outline, limit.transitions, none, none, np.empty(0)))


def build_lattice(advertiser: Advertiser, size: Size) -> Lattice:
    most_clicks, most_purchases, states = _outline(advertiser, size.states)
    start = np.zeros(states + 1, dtype=np.int64)
    successor = np.empty(size.transitions, dtype=np.int64)
    chance = np.empty(size.transitions)
    outline = advertiser, _unlikely(advertiser), most_clicks, most_purchases
    _walk(*outline, size.transitions, start, successor, chance)
    wins = np.repeat(np.arange(advertiser.depth + 1), most_clicks + 1)
    clicks = np.concatenate([np.arange(most + 1) for most in most_clicks])
    moves = sparse.csr_array((chance, successor, start), shape=(states, states))
    return Lattice(wins, clicks, most_purchases[clicks] + 1, moves)


def _unlikely(advertiser: Advertiser) -> float:
    return UNLIKELY if advertiser.impressions * advertiser.depth > _NEVER_MERGED else 0.0


def _outline(advertiser: Advertiser, most_states: int) -> tuple[Ints, Ints, int]:
    """Return the most clicks by wins, the most purchases by clicks, and the number of states."""
    unlikely = _unlikely(advertiser)
    most_clicks = [0]
    most_purchases = [0]
    states = level = 1
    while len(most_clicks) <= advertiser.depth and states <= most_states:
        impressions = advertiser.impressions * len(most_clicks)
        clicks = _ceiling(
            impressions, advertiser.click_a, advertiser.click_b, unlikely, most_states
        )
        while len(most_purchases) <= clicks and level <= most_states:
            trials = len(most_purchases)
            purchases = _ceiling(
                trials, advertiser.purchase_a, advertiser.purchase_b, unlikely, trials
            )
            most_purchases.append(max(purchases, most_purchases[-1]))
            level += most_purchases[-1] + 1
        most_clicks.append(len(most_purchases) - 1)
        states += level
    return np.array(most_clicks), np.array(most_purchases), states


@kernel
def _log_none(trials: int, a: float, b: float) -> float:
    """Return the log of the beta-binomial chance of no success."""
    after = math.lgamma(b + trials) - math.lgamma(a + b + trials)
    return after - math.lgamma(b) + math.lgamma(a + b)


@kernel
def _log_step(count: int, trials: int, a: float, b: float) -> float:
    """Return log P(count + 1) − log P(count)."""
    return math.log((trials - count) * (a + count) / ((count + 1) * (b + (trials - count - 1))))


@kernel
def _ceiling(trials: int, a: float, b: float, unlikely: float, most: int) -> int:
    """Return the lowest count that is unlikely to be passed, but at most `most`."""
    if unlikely == 0:
        return min(trials, most)
    log_chance = _log_none(trials, a, b)
    above = 1.0
    for count in range(min(trials, most)):
        above -= math.exp(log_chance)
        if above < unlikely:
            return count
        log_chance += _log_step(count, trials, a, b)
    return min(trials, most)


@kernel
def _walk(
    advertiser: Advertiser,
    unlikely: float,
    most_clicks: Ints,
    most_purchases: Ints,
    most_moves: int,
    start: Ints,
    successor: Ints,
    chance: Floats,
) -> int:
    """Count the moves of every state in order, and write them if the arrays are not empty."""
    impressions = advertiser.impressions
    writing = len(start) > 0
    state = moves = 0
    for wins in range(advertiser.depth + 1):
        ahead = state  # The state (wins + 1, clicks, no purchases).
        for clicks in range(most_clicks[wins] + 1):
            ahead += most_purchases[clicks] + 1
        for clicks in range(most_clicks[wins] + 1):
            a = advertiser.click_a + clicks
            b = advertiser.click_b + (wins * impressions - clicks)
            room = most_clicks[min(wins + 1, advertiser.depth)] - clicks
            most_new = _ceiling(impressions, a, b, unlikely, room)
            for purchases in range(most_purchases[clicks] + 1):
                if wins == advertiser.depth:
                    if writing:
                        successor[moves] = state
                        chance[moves] = 1.0
                    moves += 1
                else:
                    log_share = _log_none(impressions, a, b)
                    left = 1.0
                    target = ahead + purchases
                    for new in range(most_new + 1):
                        share = left if new == most_new else min(left, math.exp(log_share))
                        moves = _spread_purchases(
                            advertiser.purchase_a + purchases,
                            advertiser.purchase_b + (clicks - purchases),
                            new,
                            min(new, most_purchases[clicks + new] - purchases),
                            share,
                            unlikely,
                            target,
                            moves,
                            successor,
                            chance,
                        )
                        if moves > most_moves:
                            return moves
                        left -= share
                        log_share += _log_step(new, impressions, a, b) if new < most_new else 0.0
                        target += most_purchases[clicks + new] + 1
                state += 1
                if writing:
                    start[state] = moves
            ahead += most_purchases[clicks] + 1
    return moves


@kernel
def _spread_purchases(
    a: float,
    b: float,
    clicks: int,
    most: int,
    share: float,
    unlikely: float,
    target: int,
    moves: int,
    successor: Ints,
    chance: Floats,
) -> int:
    """Split the `share` of so many new clicks over purchases. Return the new count of moves."""
    log_part = _log_none(clicks, a, b)
    left = share
    for purchases in range(most + 1):
        part = min(left, share * math.exp(log_part))
        last = purchases == most or left - part < unlikely
        if len(chance):
            successor[moves] = target + purchases
            chance[moves] = left if last else part
        moves += 1
        if last:
            break
        left -= part
        log_part += _log_step(purchases, clicks, a, b)
    return moves
