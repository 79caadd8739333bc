"""The planner's first step: breed schedules on whole episodes, with no critic.

A critic learns little of a long chain of moves that few episodes follow. A schedule that has paid
leads many episodes along that chain, and the sweeps then improve on it.
"""

import numpy as np

from vim_agents.adversaries.planner.simulator import Simulator
from vim_agents.adversaries.schedules import Schedules
from vim_agents.learning import moves
from vim_agents.learning.knowledge import Situation
from vim_env.base.arrays import Floats

_SIZES = (384, 128, 64, 32)  # schedules; each generation plays as many episodes in all
GENERATIONS = len(_SIZES)
_KEPT = 4  # One in so many of a generation are parents from the last.


def breed(simulator: Simulator, episodes: int, rounds: int) -> Schedules:
    """Return the last generation, best first. Each generation plays so many episodes."""
    scheduler, steady = simulator.scheduler, simulator.scheduler.steady()
    pool = Schedules.join(steady, scheduler.draw(_SIZES[0]))
    for size in [*_SIZES[1:], None]:
        pool = _distinct(pool, rounds)
        promise = _promise(simulator, pool, max(episodes // len(pool.moves), 4), rounds)
        pool = pool.take(np.argsort(-promise, kind="stable"))
        if size:
            parents = pool.take(np.arange(min(size // _KEPT, len(promise))))
            pool = Schedules.join(parents, scheduler.mutants(parents, size - size // _KEPT))
    return pool


def _distinct(pool: Schedules, rounds: int) -> Schedules:
    lines = np.maximum(pool.lines(rounds), 0).T
    first = {line.tobytes(): at for at, line in reversed([*enumerate(lines)]) if line.any()}
    return pool.take(np.array(sorted(first.values()) or [0]))


def _promise(simulator: Simulator, pool: Schedules, count: int, rounds: int) -> Floats:
    """Return each schedule's gain on common episodes, if only the types that it suits follow it."""
    lines = np.column_stack([np.zeros(rounds + 1, np.int64), np.maximum(pool.lines(rounds), 0)])
    run = simulator.start(count).take(np.tile(np.arange(count), lines.shape[1]))
    first = simulator.look(run)

    def scheduled(situation: Situation) -> np.ndarray:
        return lines[situation.rounds[0]].repeat(count)

    simulator.step(run, first, scheduled(first))
    utilities = simulator.roll_out(run, scheduled, rounds).reshape(-1, count)
    gains = utilities[1:] - utilities[0]
    if not any(member.has_type for member in simulator.arena.game.members):
        return gains.sum(axis=1)
    own, rival = (
        first.standings[:count, :, each].max(axis=1)
        for each in (moves.OWN_VALUE, moves.RIVAL_VALUE)
    )
    # Those types are taken to be a range of the bidder's values, or of its leads over its rivals.
    best = []
    for order in own.argsort(), (own - rival).argsort():
        sums = np.pad(gains[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
        best.append((sums - np.minimum.accumulate(sums, axis=1)).max(axis=1))
    return np.maximum(*best)
