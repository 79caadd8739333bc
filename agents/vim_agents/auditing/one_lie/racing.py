"""Find the candidate with the surest positive mean, by successive halving on fresh futures."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_env.base.arrays import Floats, Ints

Measure = Callable[[Ints, int], Floats]
"""Given some candidates and a number of futures, returns a figure for each pair. NaN is none."""

_HEATS = (0.35, 0.25, 0.2, 0.2)  # Each heat's share of the steps.
_GROWTH = 5  # Each heat gives its candidates so many times as many futures, and keeps fewer.
_FIRST_TRY = 64  # candidates, to learn what a future costs


class Winner(NamedTuple):
    candidate: int
    mean: float  # In the last heat, as is the next. It is too high, being the best of several.
    error: float
    luck: float
    """The usual standard deviation of one future's figure, among the candidates that went on."""


def race(
    arena: Arena, measure: Measure, count: int, steps: float, futures: int, least: float
) -> Winner | None:
    """Return the best of `count` candidates, or None if no mean is above `least`.

    The first heat gives each so many `futures`. It takes them in order, as far as its steps go.
    """
    start = arena.spent
    tried = 0
    size = _FIRST_TRY
    parts = []
    while tried < count and size >= _FIRST_TRY / 4:
        parts.append(measure(np.arange(tried, min(tried + size, count)), futures))
        tried += len(parts[-1])
        cost = (arena.spent - start) / (tried * futures)
        affordable = (_HEATS[0] * steps - (arena.spent - start)) / (cost * futures)
        size = int(min(affordable, max(2 * arena.batch_size // futures, _FIRST_TRY)))
    if not parts:
        return None

    running = np.arange(tried)
    tally = _Tally(np.vstack(parts))
    luck = 0.0
    for share in _HEATS[1:]:
        futures *= _GROWTH
        kept = int(np.clip(share * steps / (cost * futures), 1, max(len(running) // 3, 2)))
        best = np.argsort(-tally.promise, kind="stable")[:kept]
        best = best[tally.mean[best] > least]
        if not len(best):
            return Winner(-1, -np.inf, 0.0, luck) if luck else None
        running = running[best]
        before = arena.spent
        latest = measure(running, futures)
        cost = (arena.spent - before) / latest.size
        tally = _Tally(np.hstack([tally.figures[best], latest]))
        luck = luck or float(np.median(tally.spread))
    best_of_all = int(tally.promise.argmax())
    last = _Tally(latest[[best_of_all]])
    return Winner(int(running[best_of_all]), float(last.mean[0]), float(last.error[0]), luck)


class _Tally:
    def __init__(self, figures: Floats) -> None:
        self.figures = figures
        counts = np.maximum(np.isfinite(figures).sum(axis=1), 1)
        self.mean = np.nansum(figures, axis=1) / counts
        self.spread = np.sqrt(np.nansum((figures - self.mean[:, None]) ** 2, axis=1) / counts)
        self.error = self.spread / np.sqrt(counts)
        self.promise = self.mean - 1.5 * self.error
