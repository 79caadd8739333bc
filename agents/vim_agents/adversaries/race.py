"""Find the best of many policies by successive halving on common episodes."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.gauge import Gauge, compare
from vim_env.auction.policies import Policy
from vim_env.probability.intervals import Sample

_FEWEST_EPISODES = 256


class Standing(NamedTuple):
    position: int  # in the list of entrants
    gains: Sample


def race(arena: Arena, entrants: Sequence[Policy], until: float) -> list[Standing]:
    """Return the entrants, best first, once the arena's progress has reached `until`.

    Each heat gets an equal part of the budget, and its worse half drops out.
    """
    running = [Standing(position, Sample()) for position in range(len(entrants))]
    gauges = [Gauge(arena, entrant) for entrant in entrants]
    dropped: list[Standing] = []
    heats = max(int(np.ceil(np.log2(len(running)))), 1)
    cost = 0.0  # of one episode of one policy, as a share of the budget
    for heat in range(heats, 0, -1):
        goal = arena.progress + (until - arena.progress) / heat
        while True:
            before, plays = arena.progress, len(running) + 1
            fitting = (goal - before) / (cost * plays) if cost else 0
            count = int(np.clip(fitting, _FEWEST_EPISODES, arena.batch_size))
            gains = compare([gauges[each.position] for each in running], arena.start(count))
            for standing, row in zip(running, gains, strict=True):
                standing.gains.add(row)
            cost = (arena.progress - before) / (count * plays)
            if arena.progress + cost * plays * _FEWEST_EPISODES / 2 >= goal:
                break
        running.sort(key=functools.partial(_promise, arena, heat > 3), reverse=True)
        keep = (len(running) + 1) // 2
        running, dropped = running[:keep], running[keep:] + dropped
    return running + dropped


def _promise(arena: Arena, early: bool, standing: Standing) -> float:
    """Early heats favour the uncertain. A lie that changes nothing is not worth a test."""
    gains = standing.gains
    if abs(gains.mean) + gains.standard_error <= arena.rounding:
        return -np.inf
    return gains.mean + early * gains.standard_error
