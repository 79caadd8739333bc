"""A search's gain as it goes, on episodes that stay the same."""

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import amounts, paired_gain
from vim_env.probability.intervals import Sample

_POINTS = 8  # on a curve; each costs a batch of episodes, so a long horizon gets as few as 3
_SURE = 6  # standard errors; a search that ends on a fluke wastes its test


class LearningCurve:
    """Unless it is `shown`, `note` adds only its last point."""

    def __init__(self, arena: Arena, shown: bool = True) -> None:
        self._points = int(np.clip(160 / arena.scenario.horizon, 3, _POINTS)) if shown else 1
        self._arena = arena
        self._noted = 0
        before = arena.spent
        self._episodes = arena.start(max(4096 // arena.simulator.bidders, 256))
        self._twin = amounts(arena, self._episodes, arena.game.baseline)
        self.episode_steps = (arena.spent - before) / self._episodes.size
        """What one episode of the baseline costs."""
        self.latest = Sample(np.zeros(1))

    @property
    def is_enough(self) -> bool:
        """Whether the search may end, as the last policy surely gains what was asked for."""
        enough = self._arena.enough
        gains = self.latest
        return enough is not None and gains.mean - _SURE * gains.standard_error > enough

    def add(self, policy: object) -> None:
        arena = self._arena
        gains = paired_gain(arena, arena.game.seat(policy), self._episodes, self._twin)
        self.latest = Sample(gains.gain * arena.weights(self._episodes))
        arena.curve.append((arena.spent, self.latest.mean))

    def note(self, done: float, policy: object) -> None:
        """Add a point, if one is due when this share of training is done."""
        if int(done * self._points) > self._noted:
            self._noted = int(done * self._points)
            self.add(policy)
