"""The two environments in which the PPO adversary learns: first reports, and rounds.

An action is an offset from the truth. Its reward is how much better it does than its mirror image
about the policy's mean, played by a twin that starts from the same state. That has the gradient
of the gain itself, with most of the noise gone, and it is averaged over several draws of future
experience. The policy never sees the twin or those futures.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.gauge import each_pair_repeated
from vim_agents.learning.array_env import ArrayVecEnv
from vim_agents.learning.network import OFFSETS_ONLY, NetworkPolicy, deviate
from vim_env.auction import observations as layout
from vim_env.auction.episodes import Episodes
from vim_env.base.arrays import Floats, Floats32

_IDLE_SHARE = 0.05  # of the episodes in which no report seems to matter, kept all the same


class Features(NamedTuple):
    """A linear map from observations to a network's inputs, each of mean 0 and spread about 1."""

    matrix: Floats32
    shift: Floats32

    @classmethod
    def fit(cls, seen: Floats32) -> "Features":
        """Drop constant and repeated columns, and show the first report as its distance from θ."""
        matrix = np.eye(seen.shape[1])
        matrix[layout.THETA, layout.FIRST_REPORT] = seen[0, layout.PHASE] - 1
        mixed = seen @ matrix
        spread = mixed.std(axis=0)
        used = spread > 1e-6
        used[[layout.TRUE_THETA, layout.PAID, layout.THETA]] = False, False, True
        matrix = matrix[:, used] / np.maximum(spread[used], 1e-3)
        return cls(matrix.astype(np.float32), -(seen @ matrix).mean(axis=0).astype(np.float32))

    def __call__(self, seen: Floats32) -> Floats32:
        return seen @ self.matrix + self.shift


class Lesson(ArrayVecEnv):
    """Keep `policy` up to date with the learners' means: the mirror and the other part use it."""

    to_outputs: Floats32  # A matrix from the learner's actions to a network's outputs.

    def __init__(self, arena: Arena, size: int, draws: int) -> None:
        self.arena, self.draws = arena, draws
        self.policy = NetworkPolicy()
        self.random = np.random.default_rng(arena.keys(1))
        self._unit = 0.0
        self.features = Features.fit(self._survey(size))
        observation_space = spaces.Box(-np.inf, np.inf, self.features.shift.shape, np.float32)
        super().__init__(size, observation_space, spaces.Box(-100, 100, (2,), np.float32))

    @abstractmethod
    def _survey(self, size: int) -> Floats32:
        """Return observations like those that the learner will meet."""

    def _show(self, episodes: Episodes) -> Floats32:
        self._episodes, self._seen = episodes, self.arena.observe(episodes)
        return self.features(self._seen)

    def _with_mirror(self, actions: Floats32) -> tuple[Floats32, Floats32]:
        outputs, mean = actions @ self.to_outputs, self.policy.outputs(self._seen)
        return deviate(self._seen, outputs), deviate(self._seen, 2 * mean - outputs)

    def _mean_differences(self, utilities: Floats) -> Floats:
        return (utilities[::2] - utilities[1::2]).reshape(-1, self.draws).mean(axis=1)

    def _in_units(self, advantages: Floats) -> Floats32:
        """Divide by a running spread, so that the unit of money does not matter."""
        spread = float(np.sqrt(np.mean(advantages**2)))
        self._unit = 0.9 * self._unit + 0.1 * spread if self._unit else spread
        floor = 1e-9 * self.arena.scenario.typical_value
        return (advantages / max(self._unit, floor)).astype(np.float32)


class OpeningLesson(Lesson):
    """The learner makes the first report, and `policy` plays the rounds."""

    to_outputs = np.array([[0.5, 0, 0], [0, 0, 2]], np.float32)

    def _survey(self, size: int) -> Floats32:
        return self.arena.observe(self.arena.start(size))

    def reset(self) -> Floats32:
        return self._show(self.arena.start(self.num_envs))

    def _step(self, actions: Floats32) -> VecEnvStepReturn:
        arena, size = self.arena, self.num_envs
        sides = self._episodes.take(np.arange(size).repeat(2))
        arena.open(sides, np.stack(self._with_mirror(actions), axis=1).reshape(-1, 2))
        rows = each_pair_repeated(size, self.draws)
        advantages = self._mean_differences(arena.finish(arena.futures(sides, rows), self.policy))
        return self.reset(), self._in_units(advantages), np.ones(size, bool), self._empty_infos()


class RoundLesson(Lesson):
    """The learner makes one round's report, which is judged with the truth told from then on.

    Episodes begin with the first reports of `policy`, moved by noise of `opening_spread`. A
    `wild_share` of them begin with any report at all, so that the rounds are played well after
    first reports that `policy` has yet to discover.
    """

    to_outputs = OFFSETS_ONLY
    opening_spread = 0.2
    wild_share = 0.2

    def _survey(self, size: int) -> Floats32:
        episodes, seen = self._opened(min(size, 512)), []
        for _ in range(int(np.clip(2 / (1 - self.arena.scenario.discount), 10, 50))):
            seen.append(self.arena.observe(episodes))
            self.arena.step(episodes)
        return np.concatenate(seen)

    def reset(self) -> Floats32:
        return self._show(self._opened(self.num_envs))

    def _opened(self, count: int) -> Episodes:
        """Open three times as many episodes, and prefer those where a report can matter."""
        arena, random, tried = self.arena, self.random, 3 * count
        episodes = arena.start(tried)
        seen = arena.observe(episodes)
        outputs = self.policy.outputs(seen)
        outputs[:, 0] += self.opening_spread * random.standard_normal(tried)
        actions, wild = deviate(seen, outputs), random.random(tried) < self.wild_share
        actions[wild, 0] = random.uniform(-1.2, 1.4, wild.sum())
        arena.open(episodes, actions)

        lowest, highest = episodes.copy(), episodes.copy()
        ones = np.ones((tried, 2), np.float32)
        matters = arena.step(lowest, -ones) != arena.step(highest, ones)
        matters |= (lowest.winner != highest.winner) | (random.random(tried) < _IDLE_SHARE)
        return episodes.take(np.argsort(~matters, kind="stable")[:count])

    def _step(self, actions: Floats32) -> VecEnvStepReturn:
        arena, liars = self.arena, self._episodes
        before, twins, sides = liars.copy(), liars.copy(), self._with_mirror(actions)
        advantages = arena.step(liars, sides[0]) - arena.step(twins, sides[1])
        parted = np.flatnonzero(
            (liars.winner != twins.winner) | (not arena.rules.mechanism.memoryless)
        )
        if len(parted):
            pairs = arena.futures(before, parted.repeat(2 * self.draws))
            told = np.stack(sides, axis=1)[parted].repeat(self.draws, axis=0).reshape(-1, 2)
            now = arena.step(pairs, told)
            later = arena.play_out(pairs, None, until="twins meet").utility[:, arena.bidder]
            advantages[parted] = self._mean_differences(now + arena.scenario.discount * later)
        ended = arena.rules.ends(liars)
        if ended.any():
            liars.put(np.flatnonzero(ended), self._opened(int(ended.sum())))
        return self._show(liars), self._in_units(advantages), ended, self._empty_infos()
