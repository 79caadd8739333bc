"""The one estimator of a deviation's gain: a paired rollout against the baseline.

Each episode is played twice with common random numbers, once by the deviation and once by its
twin, which follows the baseline. The difference is an unbiased estimate of the gain.

A small lie seldom changes a winner, and nearly all the noise in its gain comes from the luck that
follows when it does. So the future may be drawn many times from the first round where the two
runs diverge: conditional Monte Carlo by splitting. Both methods are in Asmussen and Glynn,
*Stochastic Simulation* (2007), chapter V.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.rollouts import Rollouts
from vim_env.auction.observations import TRUTHFUL_ACTION
from vim_env.base.arrays import Bools, Floats, Floats32, Ints
from vim_env.policies.deviations import Deviation, combined_traits, start_of
from vim_env.policies.playout import Position

_SELDOM = 0.12  # Above this chance of diverging, more episodes are the better buy.
_MOST_FUTURES = 24  # More take longer, and the noise of the types remains.
_PILOT_EPISODES = 256  # Enough to tell whether runs seldom diverge.


class Gains(NamedTuple):
    """The deviation's discounted amounts less the twin's, for each episode."""

    by_seat: Floats  # (n, seats)
    revenue: Floats  # (n,): from the bidders whose payments the simulator works out
    diverged: Bools  # (n,): which episodes were split

    @property
    def gain(self) -> Floats:
        return self.by_seat.sum(axis=1)

    def split(self, parts: int) -> list["Gains"]:
        return [Gains(*each) for each in zip(*(np.split(x, parts) for x in self), strict=True)]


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


def split_gain(arena: Rollouts, deviation: Deviation, episodes: Position, futures: Ints) -> Gains:
    """The same, with so many futures, (n,), from where the runs diverge. It needs `can_split`."""
    both = _BesideTwin(deviation, arena.game.baseline)
    totals = arena.play_out(
        episodes.take(np.arange(episodes.size).repeat(2)), both, "pairs diverge"
    )
    sums = _columns(arena, *totals[:2])
    diverged = np.zeros(episodes.size, bool)
    difference = sums[::2] - sums[1::2]
    if totals.divergences:
        rows, positions, weights = zip(*totals.divergences, strict=True)
        pairs = np.concatenate(rows)[::2] // 2
        times = futures[pairs]
        diverged[pairs] = True
        copies = arena.futures(Position.join(positions), times)
        # Entry fees still owed have been counted. They stay, as a policy sees what it pays.
        fees = copies.episodes.owed.copy()
        rest = _columns(arena, *arena.resume(copies.episodes, both, copies.state, "pairs end")[:2])
        rest -= _columns(arena, -fees, fees)
        later = np.add.reduceat(rest[::2] - rest[1::2], times.cumsum() - times)
        weight = np.repeat(weights, [len(each) // 2 for each in rows]) / times
        difference[pairs] += weight[:, None] * later
    return _gains(arena, difference)._replace(diverged=diverged)


def can_split(arena: Rollouts, deviation: Deviation) -> bool:
    """The round of a divergence is played again, so nothing in it may depend on a draw."""
    game = arena.game
    players = [each for each in (deviation, game.baseline, game.rivals) if each]
    return game.simulator.known.draws_nothing and combined_traits(players).deterministic


class GainEstimator:
    """`paired_gain` for some deviations, each split as far as its earlier batches showed to pay.

    A small batch costs little less than a large one. So given a way to `join` policies into one
    that plays each in an equal run of rows, like ones are played together.
    """

    def __init__(
        self,
        arena: Rollouts,
        deviations: Sequence[Deviation],
        join: Callable[[list[int]], Deviation] | None = None,
        pilot: int = _PILOT_EPISODES,
    ) -> None:
        self._arena = arena
        self._deviations = deviations
        self._join = join
        self._played, self._diverged = np.zeros((2, len(deviations)))
        game = arena.game
        # With memory, two runs can differ long before their winners do.
        if game.is_stochastic and game.wins_move_states and not (join and game.has_memory):
            able = [at for at, each in enumerate(deviations) if can_split(arena, each)]
            self._play(able, arena.start(pilot), np.ones(len(deviations), np.int64))

    def __call__(self, episodes: Position, among: Sequence[int] = (0,)) -> list[Gains]:
        """Return the gains of the deviations that have these numbers."""
        arena = self._arena
        seldom = self._diverged < _SELDOM * self._played
        splitting = [at for at in among if seldom[at] and can_split(arena, self._deviations[at])]
        futures = np.clip(0.7 * self._played / (self._diverged + 1), 1, _MOST_FUTURES)
        found = self._play(splitting, episodes, futures.astype(np.int64))
        if not arena.simulator.known.draws_nothing:  # It may first have drawn in this very batch.
            found = {}
        found |= self._play([at for at in among if at not in found], episodes, None)
        return [found[at] for at in among]

    def _play(self, among: list[int], episodes: Position, futures: Ints | None) -> dict[int, Gains]:
        arena = self._arena
        found = dict[int, Gains]()
        twin = amounts(arena, episodes, arena.game.baseline) if among and futures is None else None
        for group in self._groups(among, max(arena.batch_size // episodes.size, 1)):
            rows = np.tile(np.arange(episodes.size), len(group))
            deviation = self._join(group) if self._join else self._deviations[group[0]]
            if futures is None:
                gains = paired_gain(arena, deviation, episodes.take(rows), twin and twin.take(rows))
            else:
                times = futures[group].repeat(episodes.size)
                gains = split_gain(arena, deviation, episodes.take(rows), times)
                self._played[group] += episodes.size
                self._diverged[group] += gains.diverged.reshape(len(group), -1).sum(axis=1)
            found |= zip(group, gains.split(len(group)), strict=True)
        return found

    def _groups(self, among: list[int], most: int) -> Iterator[list[int]]:
        """Lies in the first report alone stay apart, as their rounds need no observations."""
        most = most if self._join else 1
        for kind in False, True:
            alike = [at for at in among if self._deviations[at].traits.lies_in_rounds == kind]
            yield from (alike[start : start + most] for start in range(0, len(alike), most))


def _columns(arena: Rollouts, utility: Floats, payment: Floats) -> Floats:
    return np.column_stack([utility[:, arena.seats], payment @ np.ones(arena.simulator.bidders)])


def _gains(arena: Rollouts, difference: Floats) -> Gains:
    """A series and a sum of its terms round differently, and the truth must gain exactly 0."""
    difference[np.abs(difference) <= arena.rounding] = 0.0
    return Gains(difference[:, :-1], difference[:, -1], np.zeros(len(difference), bool))


class _BesideTwin:
    """Plays a deviation in even rows and the baseline in odd ones. Neither sees the other's."""

    def __init__(self, deviation: Deviation, baseline: Deviation | None) -> None:
        self._sides = (deviation, baseline)
        self.seats = deviation.seats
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
        actions = observations[:, :, TRUTHFUL_ACTION].copy()
        after = state.copy()
        for at, side in enumerate(self._sides):
            if side:
                own = slice(at, None, 2), slice(self._widths[at])
                actions[at::2], after[own] = side.act(observations[at::2], state[own].copy())
        return actions, after
