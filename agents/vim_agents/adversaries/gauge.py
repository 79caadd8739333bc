"""Measure policies' gains, with extra care for small lies.

A small lie seldom changes a winner, and nearly all the noise in its gain comes from the luck that
follows when it does. So liar and twin are played side by side, and from the round where they part
their futures are drawn many times over. The mean is the same, and the variance far lower.
"""

from collections.abc import Sequence

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_env.auction.deviations import traits_of
from vim_env.auction.episodes import Episodes
from vim_env.auction.observations import TRUTHFUL_ACTION
from vim_env.auction.policies import Policy
from vim_env.base.arrays import Floats, Floats32, Ints

_SELDOM = 0.12  # Above this chance of parting, more episodes are the better buy.
_MOST_FUTURES = 24
_PILOT_EPISODES = 256


class Gauge:
    """One policy's gains. How it measures a batch depends on earlier batches alone."""

    def __init__(self, arena: Arena, policy: Policy) -> None:
        self.arena, self.policy = arena, policy
        self._played, self._parted = 0, 0
        self._pairs = _BesideTwin(policy)
        self._can_split = arena.rules.mechanism.memoryless and self._pairs.traits.deterministic
        if self._can_split:
            self.split_gains(arena.start(_PILOT_EPISODES))

    @property
    def splits(self) -> bool:
        return self._can_split and self._parted < _SELDOM * self._played

    def split_gains(self, episodes: Episodes) -> Floats:
        arena, count = self.arena, episodes.size
        futures = int(np.clip(0.7 * self._played / (self._parted + 1), 1, _MOST_FUTURES))
        twins = episodes.take(np.arange(count).repeat(2))
        arena.open(twins, self._pairs(arena.observe(twins)))
        totals = arena.play_out(twins, self._pairs, until="twins part")
        utility = totals.utility[:, arena.bidder].copy()

        rows = np.concatenate([parting.rows for parting in totals.partings])
        if len(rows):
            parted = Episodes.join([parting.episodes for parting in totals.partings])
            weights = np.concatenate([np.full(len(p.rows), p.weight) for p in totals.partings])
            copies = arena.futures(parted, each_pair_repeated(len(rows) // 2, futures))
            booked = copies.owed[:, arena.bidder].copy()  # A fee has been counted already.
            rest = arena.play_out(copies, self._pairs, until="twins end").utility[:, arena.bidder]
            utility[rows] += weights * (rest + booked).reshape(-1, futures, 2).mean(axis=1).ravel()
        self._played, self._parted = self._played + count, self._parted + len(rows) // 2
        return utility[::2] - utility[1::2]


def compare(gauges: Sequence[Gauge], episodes: Episodes, truthful: Floats | None = None) -> Floats:
    """Return the gains on the same episodes, a row for each gauge."""
    rows = []
    for gauge in gauges:
        if gauge.splits:
            rows.append(gauge.split_gains(episodes))
            continue
        if truthful is None:
            truthful = gauge.arena.utility(episodes)
        rows.append(gauge.arena.utility(episodes, gauge.policy) - truthful)
    return np.array(rows)


def each_pair_repeated(pairs: int, times: int) -> Ints:
    """Return the rows 0, 1, 0, 1, …, 2, 3, 2, 3, …."""
    return np.arange(2 * pairs).reshape(pairs, 1, 2).repeat(times, axis=1).ravel()


class _BesideTwin:
    """Plays a policy in even rows, and the truth in odd ones."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self.traits = traits_of(policy)._replace(steps=traits_of(policy).steps / 2)

    def __call__(self, seen: Floats32) -> Floats32:
        actions = seen[:, TRUTHFUL_ACTION].copy()
        actions[::2] = self._policy(np.ascontiguousarray(seen[::2]))
        return actions
