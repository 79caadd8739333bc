"""Find the best of many deviations by successive halving (Karnin, Koren and Somekh, 2013)."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import GainEstimator, amounts
from vim_env.auction.deviations import Deviation
from vim_env.probability.intervals import Sample

_FEWEST_EPISODES = 256


class Standing(NamedTuple):
    position: int  # in the list of entrants
    gains: Sample


def race(arena: Arena, entrants: Sequence[Deviation], until: float) -> list[Standing]:
    """Return the entrants, best first, once the arena's progress has reached `until`.

    Each heat gets an equal part of the budget and common episodes, and its worse half drops out.
    """
    running = [Standing(position, Sample()) for position in range(len(entrants))]
    estimators = [GainEstimator(arena, entrant) for entrant in entrants]
    dropped: list[Standing] = []
    heats = max(int(np.ceil(np.log2(len(running)))), 1)
    cost = 0.0  # of one episode of one entrant, as a share of the budget
    for heat in range(heats, 0, -1):
        goal = arena.progress + (until - arena.progress) / heat
        while True:
            before, plays = arena.progress, len(running) + 1
            fitting = (goal - before) / (cost * plays) if cost else 0
            episodes = arena.start(int(np.clip(fitting, _FEWEST_EPISODES, arena.batch_size)))
            twin, weights = None, arena.weights(episodes)
            for standing in running:
                estimator = estimators[standing.position]
                if twin is None and not estimator.splits:
                    twin = amounts(arena, episodes, arena.game.baseline)
                standing.gains.add(estimator(episodes, twin).gain * weights)
            cost = (arena.progress - before) / (episodes.size * plays)
            if arena.progress + cost * plays * _FEWEST_EPISODES / 2 >= goal:
                break
        running.sort(key=functools.partial(_promise, arena, heat > 3), reverse=True)
        keep = (len(running) + 1) // 2
        running, dropped = running[:keep], running[keep:] + dropped
    return running + dropped


def _promise(arena: Arena, early: bool, standing: Standing) -> float:
    """Early heats favour the uncertain. A lie that changes nothing is not worth a test."""
    gains = standing.gains
    return -np.inf if changes_nothing(arena, gains) else gains.mean + early * gains.standard_error


def changes_nothing(arena: Arena, gains: Sample) -> bool:
    return abs(gains.mean) + gains.standard_error <= arena.rounding
