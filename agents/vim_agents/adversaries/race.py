"""Find the best of many deviations by successive halving (Karnin, Koren and Somekh, 2013)."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import GainEstimator, amounts, paired_gain
from vim_env.base.arrays import Floats
from vim_env.policies.deviations import Deviation
from vim_env.policies.playout import Position
from vim_env.probability.intervals import Sample

_FEWEST_EPISODES = 256  # at a time; fewer of a long horizon, down to an eighth of this

Several = Callable[[Sequence[int]], Deviation]
"""Returns one deviation that plays the lies in these places, each in an equal run of rows."""


class Contender(NamedTuple):
    position: int  # in the list of lies
    gains: Sample


def race(
    arena: Arena, lies: Sequence[Deviation], until: float, several: Several | None = None
) -> list[Contender]:
    """Return the lies, best first, once the arena's progress has reached `until`.

    Each heat gets an equal part of the budget and common episodes, and its worse half drops out.
    """
    running = [Contender(position, Sample()) for position in range(len(lies))]
    estimator = functools.cache(lambda position: GainEstimator(arena, lies[position]))
    dropped: list[Contender] = []
    heats = max(int(np.ceil(np.log2(len(running)))), 1)
    fewest = int(_FEWEST_EPISODES * np.clip(10 / arena.scenario.horizon, 1 / 8, 1))
    cost = 0.0  # of one episode of one lie, as a share of the budget
    for heat in range(heats, 0, -1):
        goal = arena.progress + (until - arena.progress) / heat
        while True:
            before, plays = arena.progress, len(running) + 1
            fitting = (goal - before) / (cost * plays) if cost else 0
            episodes = arena.start(int(np.clip(fitting, fewest, arena.batch_size)))
            positions = [each.position for each in running]
            if several:
                gains = _together(arena, several, positions, episodes)
            else:
                gains = _apart(arena, [estimator(at) for at in positions], episodes)
            for contender, each in zip(running, gains, strict=True):
                contender.gains.add(each * arena.weights(episodes))
            cost = (arena.progress - before) / (episodes.size * plays)
            if arena.progress + cost * plays * fewest / 2 >= goal:
                break
        running.sort(key=functools.partial(_promise, arena, heat > 3), reverse=True)
        keep = (len(running) + 1) // 2
        running, dropped = running[:keep], running[keep:] + dropped
    return running + dropped


def _apart(
    arena: Arena, estimators: Sequence[GainEstimator], episodes: Position
) -> Iterator[Floats]:
    twin = None
    for estimator in estimators:
        if twin is None and not estimator.splits:
            twin = amounts(arena, episodes, arena.game.baseline)
        yield estimator(episodes, twin).gain


def _together(
    arena: Arena, several: Several, positions: list[int], episodes: Position
) -> Iterator[Floats]:
    """A long episode takes hundreds of steps, and a small batch costs little less than a large."""
    twin, at_once = amounts(arena, episodes, arena.game.baseline), arena.batch_size // episodes.size
    for start in range(0, len(positions), at_once):
        some = positions[start : start + at_once]
        rows = np.tile(np.arange(episodes.size), len(some))
        gains = paired_gain(arena, several(some), episodes.take(rows), twin.take(rows)).gain
        yield from gains.reshape(len(some), -1)


def _promise(arena: Arena, early: bool, contender: Contender) -> float:
    """Early heats favour the uncertain. A lie that changes nothing is not worth a test."""
    gains = contender.gains
    return -np.inf if changes_nothing(arena, gains) else gains.mean + early * gains.standard_error


def changes_nothing(arena: Arena, gains: Sample) -> bool:
    return abs(gains.mean) + gains.standard_error <= arena.rounding
