"""Schedules: a first report, and then a few stretches of rounds in each of which one move is held.

Random play seldom repeats a move for long, and so never meets what that would bring: a tier, a
rebate, or the offer for a customer who has gone quiet. Both the planner and PPO explore with
schedules, whose stretches are as long as the horizon.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Bools, Ints

FREE = -1
"""In place of a move's number: the policy chooses."""

_STRETCHES = 3  # Enough to qualify, to lapse and to return. Each more makes a given one rarer.
_LONGEST = 1.2  # horizons; a longer set-up leaves under a third of the weight to profit in
_GRID = 0.08, 0.9, 7  # from and to, in horizons, and how many; each length is 1.5 times the last
_ENDLESS = 10**6


class Schedules(NamedTuple):
    lengths: Ints  # (n, 1 + stretches), as is the next. The first report is a stretch of one step.
    moves: Ints
    repeats: Bools  # (n,): its stretches of rounds begin again, as for a reward that can be renewed

    def take(self, rows: Ints) -> "Schedules":
        return Schedules(self.lengths[rows], self.moves[rows], self.repeats[rows])

    def lines(self, rounds: int) -> Ints:
        """Return the moves of the first report and of so many rounds, (steps, n)."""
        steps = np.arange(rounds + 1)[:, None]
        ends = self.lengths.cumsum(axis=1)
        period = np.where(self.repeats, np.maximum(ends[:, -1] - 1, 1), _ENDLESS)
        steps = np.where(steps > 0, (steps - 1) % period + 1, 0)
        lines = np.full((rounds + 1, len(ends)), FREE)
        for stretch in range(_STRETCHES, -1, -1):
            np.copyto(lines, self.moves[:, stretch], where=steps < ends[:, stretch])
        return lines

    @classmethod
    def join(cls, *parts: "Schedules") -> "Schedules":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Scheduler(NamedTuple):
    """Draws schedules from a menu with so many `choices`."""

    random: np.random.Generator
    horizon: int
    choices: int
    extremes: Ints
    """The lowest and the highest report, which most set-ups need."""
    opens: bool
    sets_up: bool = False
    """Whether the mechanism has memory, so that lengths must be just right and may recur."""

    def draw(self, count: int) -> Schedules:
        random = self.random
        shape = (count, 1 + _STRETCHES)
        lengths = np.ceil(_LONGEST * self.horizon * random.random(shape) ** 2).astype(np.int64)
        extreme = random.choice(self.extremes, shape)
        anything = random.integers(self.choices, size=shape)
        kinds = random.choice(3, shape, p=[0.2, 0.5, 0.3])
        moves = np.select([kinds == 1, kinds == 2], [extreme, anything], FREE)
        moves[np.arange(shape[1]) > random.integers(1, shape[1], (count, 1))] = FREE
        lengths[:, 0] = 1
        moves[:, 0] = np.where(random.random(count) < 0.6 * self.opens, anything[:, 0], FREE)
        return _once(lengths, moves)

    def steady(self) -> Schedules:
        """Return each move, held for ever."""
        moves = np.arange(self.choices)[:, None].repeat(1 + _STRETCHES, axis=1)
        lengths = np.full(moves.shape, _ENDLESS)
        lengths[:, 0], moves[:, 0] = 1, moves[:, 0] if self.opens else FREE
        return _once(lengths, moves)

    def reversals(self) -> Schedules:
        """Return one extreme and then the other, for each pair of lengths on a geometric grid."""
        shares = np.geomspace(*_GRID)
        while self.sets_up and shares[0] * self.horizon > 4:  # Short runs matter at any horizon.
            shares = np.r_[shares[0] / 1.5, shares]
        grid = np.unique(np.ceil(self.horizon * shares).astype(np.int64))
        lengths = [(1, first, second, 0) for first in grid for second in grid]
        orders = [(FREE, *self.extremes[::way], FREE) for way in (1, -1)]
        return _once(np.array(lengths * 2), np.repeat(orders, len(lengths), axis=0))

    def mutants(self, parents: Schedules, count: int) -> Schedules:
        """Change a length or a move in each. The first parents are the likelier."""
        random = self.random
        fresh = self.draw(count)
        ranks = (len(parents.moves) * random.random(count) ** 2).astype(int)
        lengths, moves, repeats = parents.take(ranks)
        places = random.integers(not self.opens, 1 + _STRETCHES, (count, 1))
        chosen = np.arange(1 + _STRETCHES) == places
        resized = random.random((count, 1)) < 0.6
        stretched = (lengths + 0.5) * np.exp(0.35 * random.standard_normal((count, 1)))
        lengths = np.where(chosen & resized & (places > 0), stretched.astype(np.int64), lengths)
        changed = Schedules(lengths, np.where(chosen & ~resized, fresh.moves, moves), repeats)
        if not self.sets_up:
            return changed
        trimmed = self._trimmed(parents.take(ranks[1::2]))
        return Schedules.join(changed.take(np.arange(0, count, 2)), trimmed)

    def _trimmed(self, parents: Schedules) -> Schedules:
        """Shorten stretches, and perhaps repeat them. A set-up that is held too long can lose."""
        random = self.random
        (lengths, moves, repeats) = parents
        up_to_last_lie = (moves != FREE)[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
        factors = np.exp(-0.15 + 0.3 * random.standard_normal(lengths.shape))
        factors[random.random(lengths.shape) < 0.4] = 1
        turned = random.random(len(repeats)) < 0.3
        lengths = np.rint(lengths * factors * (up_to_last_lie | ~turned[:, None]))
        lengths[:, 0] = 1
        return Schedules(lengths.astype(np.int64), moves, repeats ^ turned)


def held(steps: Ints) -> Schedules:
    """Return the one schedule that follows these moves, a step each, as far as its stretches go."""
    lengths = np.zeros((1, 1 + _STRETCHES), np.int64)
    moves = np.full((1, 1 + _STRETCHES), FREE)
    runs = [(1, steps[0]), *((len(list(run)), move) for move, run in groupby(steps[1:]))]
    for at, run in enumerate(runs[: 1 + _STRETCHES]):
        lengths[0, at], moves[0, at] = run
    return _once(lengths, moves)


def _once(lengths: Ints, moves: Ints) -> Schedules:
    return Schedules(lengths, moves, np.zeros(len(moves), np.bool_))
