"""The part of stable-baselines3's `VecEnv` that is the same for every natively batched view."""

from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn


class ArrayVecEnv(VecEnv):
    """One object stands for all the environments, so their attributes are its own."""

    def __init__(
        self, num_envs: int, observation_space: spaces.Box, action_space: spaces.Box
    ) -> None:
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
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _empty_infos(self) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]
