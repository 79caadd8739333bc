"""Bound what a mechanism's rarest draws could add to a mean, as a sample will not meet them.

The audit supplies the draws, so it can hold them near 0 or near 1 and see what the mean becomes.
To first order the unseen part of the mean is that change, integrated over the tail. A rare payment
in the middle of a draw's range stays out of reach.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.statistics.with_cell import WithCell
from vim_env.base.arrays import Floats, Ints
from vim_env.mechanisms.guard.known import InputsUsed
from vim_env.mechanisms.interface import Mechanism, Opening, RandomStream
from vim_env.policies.playout import Position
from vim_env.probability.intervals import Estimate

_MET_EVENTS = 10  # A sample has all but surely met a draw whose chance is this over its size.
_RAREST = 1e-15  # A float64 can come hardly any nearer to 1.
_MOST_DRAWS = 8  # of a step are tried one at a time; any others only all together.
_MOST_TOGETHER = 32  # and two for each bidder. Later ones are free, so rejection sampling ends.
_EPISODES = 256  # for each measure; few, as there are many measures

Figure = Callable[[Arena, Position], Floats]
"""Plays the episodes, and returns a number for each."""


class _Hold(NamedTuple):
    """Each step's draws from number `start` up to `stop` are held at `value`."""

    start: int = 0
    stop: int = 0
    value: float = 0.0


def widened(
    estimate: Estimate, arena: Arena, figure: Figure, episodes: int, theta: float | None = None
) -> Estimate:
    """Widen the interval of a figure's mean in so many `episodes`, perhaps at one own type."""
    if arena.simulator.known.draws_nothing:
        return estimate
    measure = functools.partial(_measure, arena, figure, theta)
    negligible = 0.05 * (estimate.high - estimate.low) + arena.rounding
    edge = _MET_EVENTS / episodes
    reach = np.zeros(2)
    tails = list[_Hold]()
    drawn = _drawn(arena)
    while len(tails) < len(more := _tails(arena, drawn)):  # A lie or a hold may bring more draws.
        tails = more
        changes, drawn = measure([x._replace(value=abs(x.value - _RAREST)) for x in tails])
    for tail, change in zip(tails, changes, strict=True):
        parts = np.array([edge * change])
        if abs(parts[0]) > negligible:
            # Each decade of the tail is charged with the change at its inner end.
            chances = edge / 10.0 ** np.arange(np.log10(edge / _RAREST) - 1)
            decades = [tail._replace(value=abs(tail.value - each / 10)) for each in chances]
            parts = chances * measure(decades)[0]
        reach += -parts[parts < 0].sum(), parts[parts > 0].sum()
    return Estimate(estimate.mean, estimate.low - float(reach[0]), estimate.high + float(reach[1]))


def count_episodes(arena: Arena) -> int:
    """Return about how many episodes `widened` will hand to its figure."""
    if arena.simulator.known.draws_nothing:
        return 0
    return (1 + len(_tails(arena, _drawn(arena)))) * _episodes(arena)


def _episodes(arena: Arena) -> int:
    """A long episode meets the held draws in many rounds, so fewer will do."""
    return int(_EPISODES * np.clip(10 / arena.scenario.horizon, 1 / 4, 1))


def _measure(
    arena: Arena, figure: Figure, theta: float | None, holds: list[_Hold]
) -> tuple[Floats, int]:
    """Return how much each hold changes the mean, on common episodes, and a step's most draws."""
    forced = _Forced(arena.simulator.mechanism, [_Hold(), *holds])
    held = Arena(arena.game.under(forced), arena.seed, np.inf)
    count = _episodes(arena)
    drawn = held.start(count).episodes
    if theta is not None:
        drawn.theta[:, arena.bidder] = theta
    which, rows = np.divmod(np.arange((1 + len(holds)) * count), count)
    episodes = held.start_from(drawn.key[rows], drawn.theta[rows])
    episodes.episodes.memory[:, -1] = which
    means = figure(held, episodes).reshape(-1, count).mean(axis=1)
    return means[1:] - means[0], forced.most_drawn


def _drawn(arena: Arena) -> int:
    """Return the most draws in a step of a few truthful episodes."""
    forced = _Forced(arena.simulator.mechanism, [_Hold()])
    counting = Arena(arena.game.under(forced), arena.seed, np.inf)
    position = counting.start(8)
    for _ in range(3):
        counting.step(position)
    return forced.most_drawn


def _tails(arena: Arena, drawn: int) -> list[_Hold]:
    """Return the sets of a step's draws that are held in turn, each at 0 and at 1."""
    alone = [(at, at + 1) for at in range(min(drawn, _MOST_DRAWS) if drawn > 1 else 0)]
    sets = [(0, _MOST_TOGETHER + 2 * arena.simulator.bidders), *alone]
    return [_Hold(*draws, side) for draws in sets for side in (0, 1)]


class _ForcedStream(RandomStream):
    """`holds` has each row's `_Hold`, (n, 3)."""

    def __init__(self, stream: RandomStream, holds: Floats) -> None:
        vars(self).update(vars(stream))
        self._holds = holds

    def uniform(self, count: int | None = None) -> Floats:
        first = self.drawn
        numbers = super().uniform(1 if count is None else count)
        at = np.arange(first, self.drawn)
        (start, stop, value) = self._holds.T[:, :, None]
        numbers = np.where((start <= at) & (at < stop), value, numbers)
        return numbers[:, 0] if count is None else numbers

    def take(self, rows: Ints, uses: InputsUsed) -> RandomStream:
        return _ForcedStream(super().take(rows, uses), self._holds[rows])


class _Forced(WithCell):
    """An episode's cell is the number of its hold."""

    def __init__(self, inner: Mechanism, holds: list[_Hold]) -> None:
        super().__init__(inner)
        self._holds = np.array(holds)
        self.most_drawn = 0

    def ask(self, method: Callable[[Any], Any], step: Opening) -> Any:
        stream = _ForcedStream(step.random, self._holds[step.memory[:, -1].astype(np.int64)])
        answer = super().ask(method, dataclasses.replace(step, random=stream))
        step.random.drawn = stream.drawn
        self.most_drawn = max(self.most_drawn, stream.drawn)
        return answer
