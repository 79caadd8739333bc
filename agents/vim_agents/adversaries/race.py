"""Find the best of many policies by successive halving (Karnin, Koren and Somekh, 2013)."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import GainEstimator, amounts, paired_gain
from vim_env.base.arrays import Floats
from vim_env.policies.playout import Position
from vim_env.probability.intervals import Sample

_FEWEST_EPISODES = 256  # at a time; fewer of a long horizon, down to an eighth of this

Join = Callable[[list[Any]], Any]
"""Returns one policy that plays all of these, each in an equal run of rows."""


@dataclass(frozen=True, eq=False)
class Contender:
    policy: Any
    gains: Sample


def race(
    arena: Arena, policies: Sequence[Any], until: float, join: Join | None = None
) -> list[Contender]:
    """Return the policies, best first, once the arena's progress has reached `until`.

    Each heat gets an equal part of the budget and common episodes, and its worse half drops out.
    The winner's gain goes on the arena's curve.
    """
    running = [Contender(policy, Sample()) for policy in policies]
    estimator = functools.cache(lambda each: GainEstimator(arena, arena.game.seat(each.policy)))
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
            if join:
                gains = _together(arena, join, [each.policy for each in running], episodes)
            else:
                gains = _apart(arena, [estimator(each) for each in running], episodes)
            for contender, each in zip(running, gains, strict=True):
                contender.gains.add(each * arena.weights(episodes))
            cost = (arena.progress - before) / (episodes.size * plays)
            if arena.progress + cost * plays * fewest / 2 >= goal:
                break
        running.sort(key=functools.partial(_promise, arena, heat > 3), reverse=True)
        keep = (len(running) + 1) // 2
        running, dropped = running[:keep], running[keep:] + dropped
    arena.curve.append((arena.spent, running[0].gains.mean))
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
    arena: Arena, join: Join, policies: list[Any], episodes: Position
) -> Iterator[Floats]:
    """A long episode takes hundreds of steps, and a small batch costs little less than a large."""
    twin, at_once = amounts(arena, episodes, arena.game.baseline), arena.batch_size // episodes.size
    for start in range(0, len(policies), at_once):
        some = policies[start : start + at_once]
        rows = np.tile(np.arange(episodes.size), len(some))
        joined = arena.game.seat(join(some))
        found = paired_gain(arena, joined, episodes.take(rows), twin.take(rows))
        yield from found.gain.reshape(len(some), -1)


def _promise(arena: Arena, early: bool, contender: Contender) -> float:
    """Early heats favour the uncertain. A lie that changes nothing is not worth a test."""
    gains = contender.gains
    return -np.inf if changes_nothing(arena, gains) else gains.mean + early * gains.standard_error


def changes_nothing(arena: Arena, gains: Sample) -> bool:
    return abs(gains.mean) + gains.standard_error <= arena.rounding
