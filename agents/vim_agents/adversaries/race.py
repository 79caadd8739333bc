"""Find the best of many policies by successive halving (Karnin, Koren and Somekh, 2013)."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import GainEstimator
from vim_agents.adversaries.scripted.script import Script, Scripts
from vim_env.policies.deviations import Deviation
from vim_env.probability.intervals import Sample

_FEWEST_EPISODES = 256  # at a time; fewer of a long horizon, down to an eighth of this


@dataclass(frozen=True, eq=False)
class Contender:
    policy: Any
    gains: Sample


def race(arena: Arena, policies: Sequence[Any], until: float) -> list[Contender]:
    """Return the policies, best first, once the arena's progress has reached `until`.

    Each heat gets an equal part of the budget and common episodes, and its worse half drops out.
    The winner's gain goes on the arena's curve.
    """

    def join(numbers: list[int]) -> Deviation:
        return arena.game.seat(Scripts([policies[at] for at in numbers]))

    running = [Contender(policy, Sample()) for policy in policies]
    number = {contender: at for at, contender in enumerate(running)}
    dropped: list[Contender] = []
    heats = max(int(np.ceil(np.log2(len(running)))), 1)
    fewest = int(_FEWEST_EPISODES * np.clip(10 / arena.scenario.horizon, 1 / 8, 1))
    are_scripts = all(type(policy) is Script for policy in policies)
    deviations = [arena.game.seat(policy) for policy in policies]
    estimator = GainEstimator(arena, deviations, join if are_scripts else None, fewest)
    cost = 0.0  # of one episode of one lie, as a share of the budget
    for heat in range(heats, 0, -1):
        goal = arena.progress + (until - arena.progress) / heat
        while True:
            before = arena.progress
            plays = len(running) + 1
            fitting = (goal - before) / (cost * plays) if cost else 0
            episodes = arena.start(int(np.clip(fitting, fewest, arena.batch_size)))
            gains = estimator(episodes, [number[each] for each in running])
            for contender, each in zip(running, gains, strict=True):
                contender.gains.add(each.gain * arena.weights(episodes))
            cost = (arena.progress - before) / (episodes.size * plays)
            if arena.progress + cost * plays * fewest / 2 >= goal:
                break
        running.sort(key=functools.partial(_promise, arena, heat > 3), reverse=True)
        keep = (len(running) + 1) // 2
        running, dropped = running[:keep], running[keep:] + dropped
    arena.curve.append((arena.spent, running[0].gains.mean))
    return running + dropped


def _promise(arena: Arena, early: bool, contender: Contender) -> float:
    """Early heats favour the uncertain. A lie that changes nothing is not worth a test."""
    gains = contender.gains
    return -np.inf if changes_nothing(arena, gains) else gains.mean + early * gains.standard_error


def changes_nothing(arena: Arena, gains: Sample) -> bool:
    return abs(gains.mean) + gains.standard_error <= arena.rounding
