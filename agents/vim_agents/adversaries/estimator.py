"""The one estimator of a deviation's gain: a paired rollout against the baseline.

Each episode is played twice with common random numbers, once by the deviation and once by its
twin, which follows the baseline. The difference is an unbiased estimate of the gain.

A small lie seldom changes a winner, and nearly all the noise in its gain comes from the luck that
follows when it does. So the future may be drawn many times from the first round where the two
runs diverge: conditional Monte Carlo by splitting. Both methods are in Asmussen and Glynn,
*Stochastic Simulation* (2007), chapter V.
"""

from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.rollouts import Rollouts
from vim_env.auction.observations import TRUTHFUL_ACTION
from vim_env.base.arrays import Floats, Floats32, Ints
from vim_env.policies.deviations import Deviation, combined_traits, start_of
from vim_env.policies.playout import Position

_SELDOM = 0.12  # Above this chance of diverging, more episodes are the better buy.
_MOST_FUTURES = 24  # More take longer, and the noise of the types remains.
_PILOT_EPISODES = 256  # Enough to tell whether runs seldom diverge.


class Gains(NamedTuple):
    """The deviation's discounted amounts less the twin's, for each episode."""

    by_seat: Floats  # (n, seats)
    revenue: Floats  # (n,): from the bidders whose payments the simulator works out
    diverged: int = 0  # how many episodes were split

    @property
    def gain(self) -> Floats:
        return self.by_seat.sum(axis=1)


class Amounts(NamedTuple):
    """Each seat's utility and then the revenue, (n, seats + 1), and how each episode ended."""

    total: Floats
    repeating: Floats  # These three are as in `Tail`.
    played: Ints
    weight: Floats

    def take(self, rows: Ints) -> "Amounts":
        return Amounts(*(each[rows] for each in self))  # type: ignore[arg-type]

    def less(self, twin: "Amounts") -> Floats:
        """Return the difference, with one ending for both runs.

        One run may have been summed as a series while the other played on, and met its ending. The
        first then repeats its round for just as long as the second lasted.
        """
        later = np.where(self.played > twin.played, self.weight, twin.weight)
        weight = np.where(self.played == twin.played, np.minimum(self.weight, twin.weight), later)
        own, twins = (x.total + x.repeating * (weight - x.weight)[:, None] for x in (self, twin))
        return own - twins


def amounts(arena: Rollouts, episodes: Position, deviation: Deviation | None) -> Amounts:
    """Play a copy of the episodes."""
    totals = arena.play_out(episodes.copy(), deviation)
    tail = totals.tail
    return Amounts(_columns(arena, *totals[:2]), _columns(arena, *tail[:2]), *tail[2:])


def paired_gain(
    arena: Rollouts, deviation: Deviation, episodes: Position, twin: Amounts | None = None
) -> Gains:
    """Return one difference for each of these episodes, which have not begun.

    `twin` is the baseline's `amounts`, if they are known.
    """
    twin = amounts(arena, episodes, arena.game.baseline) if twin is None else twin
    return _gains(arena, amounts(arena, episodes, deviation).less(twin))


def split_gain(arena: Rollouts, deviation: Deviation, episodes: Position, futures: int) -> Gains:
    """The same, with so many futures from where the runs diverge. It needs `can_split`."""
    both = _BesideTwin(deviation, arena.game.baseline)
    totals = arena.play_out(
        episodes.take(np.arange(episodes.size).repeat(2)), both, "pairs diverge"
    )
    sums, diverged = _columns(arena, *totals[:2]), 0
    if totals.divergences:
        rows, positions, weights = zip(*totals.divergences, strict=True)
        copies = arena.futures(Position.join(positions), futures)
        # Entry fees still owed have been counted. They stay, as a policy sees what it pays.
        fees = copies.episodes.owed.copy()
        rest = _columns(arena, *arena.resume(copies.episodes, both, copies.state, "pairs end")[:2])
        rest -= _columns(arena, -fees, fees)
        means = rest.reshape(-1, futures, 2, rest.shape[1]).mean(axis=1).reshape(-1, rest.shape[1])
        sums[np.concatenate(rows)] += np.repeat(weights, list(map(len, rows)))[:, None] * means
        diverged = len(means) // 2
    return _gains(arena, sums[::2] - sums[1::2], diverged)


def can_split(arena: Rollouts, deviation: Deviation) -> bool:
    """The round of a divergence is played again, so nothing in it may depend on a draw."""
    game = arena.game
    players = [each for each in (deviation, game.baseline, game.rivals) if each]
    return game.simulator.known.draws_nothing and combined_traits(players).deterministic


class GainEstimator:
    """`paired_gain` for one deviation, split as far as its earlier batches showed to pay."""

    def __init__(self, arena: Rollouts, deviation: Deviation) -> None:
        self._arena, self.deviation = arena, deviation
        self._played, self._diverged = 0, 0
        if arena.game.is_stochastic and arena.game.wins_move_states and can_split(arena, deviation):
            self._record(split_gain(arena, deviation, arena.start(_PILOT_EPISODES), futures=1))

    @property
    def splits(self) -> bool:
        seldom = self._diverged < _SELDOM * self._played
        return seldom and can_split(self._arena, self.deviation)

    def __call__(self, episodes: Position, twin: Amounts | None = None) -> Gains:
        if self.splits:
            futures = int(np.clip(0.7 * self._played / (self._diverged + 1), 1, _MOST_FUTURES))
            gains = self._record(split_gain(self._arena, self.deviation, episodes, futures))
            if self._arena.simulator.known.draws_nothing:  # Else it first drew in this very batch.
                return gains
        return paired_gain(self._arena, self.deviation, episodes, twin)

    def _record(self, gains: Gains) -> Gains:
        self._played += len(gains.revenue)
        self._diverged += gains.diverged
        return gains


def _columns(arena: Rollouts, utility: Floats, payment: Floats) -> Floats:
    return np.column_stack([utility[:, arena.seats], payment @ np.ones(arena.simulator.bidders)])


def _gains(arena: Rollouts, difference: Floats, diverged: int = 0) -> Gains:
    """A series and a sum of its terms round differently, and the truth must gain exactly 0."""
    difference[np.abs(difference) <= arena.rounding] = 0.0
    return Gains(difference[:, :-1], difference[:, -1], diverged)


class _BesideTwin:
    """Plays a deviation in even rows and the baseline in odd ones. Neither sees the other's."""

    def __init__(self, deviation: Deviation, baseline: Deviation | None) -> None:
        self._sides, self.seats = (deviation, baseline), deviation.seats
        present = [side for side in self._sides if side]
        self.information = "full" if any(s.information == "full" for s in present) else "private"
        traits = combined_traits(present)
        self.traits = traits._replace(steps=traits.steps / 2)
        self._widths = [start_of(side, 1).shape[1] for side in self._sides]

    def start(self, count: int) -> Floats32:
        state = np.zeros((count, max(self._widths)), np.float32)
        for at, side in enumerate(self._sides):
            state[at::2, : self._widths[at]] = start_of(side, count)[at::2]
        return state

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        actions, after = observations[:, :, TRUTHFUL_ACTION].copy(), state.copy()
        for at, side in enumerate(self._sides):
            if side:
                own = slice(at, None, 2), slice(self._widths[at])
                actions[at::2], after[own] = side.act(observations[at::2], state[own].copy())
        return actions, after
