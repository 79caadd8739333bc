"""The batched auction as a stable-baselines3 `VecEnv`, and two wrappers that help learners."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from vim_agents.learning.array_env import ArrayVecEnv
from vim_env.auction.actions import require_actions
from vim_env.auction.batch import RULE_OPTIONS, AuctionBatch
from vim_env.auction.observations import TRUTHFUL_ACTION
from vim_env.auction.policies import FULL_OFFSET
from vim_env.base.arrays import Floats32
from vim_env.base.errors import InputError, require_choice
from vim_env.environments.spaces import report_space, unit_box
from vim_env.mechanisms.interface import MechanismLike
from vim_env.model.loading import ScenarioLike


class AuctionVecEnv(ArrayVecEnv):
    """One environment for each seat of each auction, auction by auction."""

    def __init__(self, batch: AuctionBatch, seed: int | None) -> None:
        self.batch, self._seats = batch, len(batch.seats)
        self._owner = " and ".join(f"bidder_{seat}" for seat in batch.seats)
        super().__init__(batch.size * self._seats, unit_box(batch.observer.size), report_space())
        self._seeds[0] = seed

    def reset(self) -> Floats32:
        self.batch.reset(self._seeds[0], self._options[0])
        self._reset_seeds()
        self._reset_options()
        return self._flat(self.batch.observe())

    def _step(self, actions: np.ndarray) -> VecEnvStepReturn:
        batch, infos = self.batch, self._empty_infos()
        checked = require_actions(actions, (self.num_envs, 2), self._owner)
        rewards, terminated, truncated = batch.step(checked.reshape(batch.size, -1, 2))
        ended = terminated | truncated
        rows, dones = ended.nonzero()[0], ended.repeat(self._seats)
        last, cut = self._flat(batch.observe(rows)), truncated[rows].repeat(self._seats).tolist()
        for at, env in enumerate(dones.nonzero()[0].tolist()):
            infos[env] = {"terminal_observation": last[at], "TimeLimit.truncated": cut[at]}
        batch.restart(rows)
        return self._flat(batch.observe()), self.seat_rewards(rewards), dones, infos

    def seat_rewards(self, rewards: np.ndarray) -> Floats32:
        return rewards.take(self.batch.seats, axis=1).astype(np.float32).ravel()

    def _flat(self, observations: Floats32) -> Floats32:
        return observations.reshape(-1, self.batch.observer.size)


def make_vec_env(
    scenario: ScenarioLike,
    mechanism: MechanismLike = "virtual-index",
    bidder: int = 0,
    num_envs: int = 1024,
    seed: int | None = 0,
    **rules: Any,
) -> VecEnv:
    """Return `num_envs` auctions in one bidder's seat. Train with gamma = 1.

    `rules` are `rivals`, `information`, `monitoring`, `horizon` and `max_cycles`, as in the
    Gymnasium environment.
    """
    for name in rules:
        require_choice("An argument of make_vec_env", name, ("num_envs", *RULE_OPTIONS))
    return AuctionVecEnv(AuctionBatch(scenario, mechanism, num_envs, seats=[bidder], **rules), seed)


class OffsetFromTruth(VecEnvWrapper):
    """Makes the action an offset: the report is the truthful action + `scale` × the action."""

    def __init__(self, venv: VecEnv, scale: float = 0.5) -> None:
        if not 0 < scale <= 1:
            raise InputError(f"scale is {scale!r}; it must be above 0, and at most 1.")
        reach = FULL_OFFSET / scale
        super().__init__(venv, action_space=spaces.Box(-reach, reach, (2,), np.float32))
        self.scale = scale

    def reset(self) -> Any:
        return self._remember(self.venv.reset())

    def step_async(self, actions: np.ndarray) -> None:
        offsets = require_actions(actions, self._truthful.shape, "the learner")
        self.venv.step_async(self._truthful + np.float32(self.scale) * offsets)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return self._remember(observations), rewards, dones, infos

    def _remember(self, observations: Any) -> Any:
        self._truthful = observations[:, TRUTHFUL_ACTION].copy()
        return observations


class GainOverTwin(VecEnvWrapper):
    """Subtracts the reward of a twin episode in which everyone tells the truth.

    The twin has the same types, experience and ending, so the difference is much less noisy.
    """

    def __init__(self, venv: VecEnv) -> None:
        if not isinstance(venv.unwrapped, AuctionVecEnv):
            raise InputError("GainOverTwin wraps an environment from vim_agents.make_vec_env.")
        super().__init__(venv)
        self._auctions = venv.unwrapped

    def reset(self) -> Any:
        observations = self.venv.reset()
        self._twins = self._auctions.batch.episodes.copy()
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        batch, twins = self._auctions.batch, self._twins
        step = batch.play(twins, batch.rules.truth(twins))
        restarted = np.flatnonzero(step.terminated | step.truncated)
        twins.put(restarted, batch.episodes.take(restarted))
        return observations, rewards - self._auctions.seat_rewards(step.rewards), dones, infos
