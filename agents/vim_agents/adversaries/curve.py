"""A learner's gain as it trains, on episodes that stay the same."""

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import amounts, paired_gain
from vim_env.probability.intervals import Sample

_POINTS = 8


class LearningCurve:
    def __init__(self, arena: Arena) -> None:
        self._arena, self._noted, before = arena, 0, arena.spent
        self._episodes = arena.start(max(4096 // arena.rules.bidders, 256))
        self._twin = amounts(arena, self._episodes, arena.game.baseline)
        self.episode_steps = (arena.spent - before) / self._episodes.size
        """What one episode of the baseline costs."""
        self.latest = Sample(np.zeros(1))

    def note(self, done: float, policy: object) -> None:
        """Add a point to the arena's curve, if one is due when this share of training is done."""
        arena = self._arena
        if int(done * _POINTS) > self._noted:
            gains = paired_gain(arena, arena.game.seat(policy), self._episodes, self._twin)
            self._noted = int(done * _POINTS)
            self.latest = Sample(gains.gain * arena.weights(self._episodes))
            arena.curve.append((arena.spent, self.latest.mean))
