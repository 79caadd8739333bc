"""The part of stable-baselines3's `VecEnv` that is the same for every natively batched view."""

from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from vim_env.environments.batch import AuctionBatch
from vim_env.environments.members import Members


class ArrayVecEnv(VecEnv):
    """One object stands for all the environments. Given a `batch`, they are its seats."""

    def __init__(
        self,
        num_envs: int,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        batch: AuctionBatch | None = None,
    ) -> None:
        self._members = Members(self, num_envs, batch)
        self.render_mode = None
        self._actions: Any = None
        super().__init__(num_envs, observation_space, action_space)

    @abstractmethod
    def _step(self, actions: np.ndarray) -> VecEnvStepReturn: ...

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        return self._step(self._actions)

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._members.get(attr_name, self._members.choose(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        envs = self._members.choose(indices)
        self._members.set(attr_name, [value] * len(envs), envs)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        return self._members.call(method_name, self._members.choose(indices), *args, **kwargs)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._members.choose(indices)]

    def _unread_infos(self) -> list[dict[str, Any]]:
        """Return infos for an environment that only our own PPO steps. They are all one dict."""
        return [{}] * self.num_envs
