"""Environments with the auction's spaces and mean episode length that do no work."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from vim_agents.learning.array_env import ArrayVecEnv
from vim_env.auction.observations import PRIVATE_SIZE
from vim_env.environments.spaces import report_space, unit_box


class IdleParallelEnv(ParallelEnv):
    metadata: ClassVar[dict[str, Any]] = {"name": "idle_v0", "render_modes": []}
    render_mode = None

    def __init__(self, bidders: int, episode_steps: int) -> None:
        self.possible_agents = [f"bidder_{bidder}" for bidder in range(bidders)]
        self._spaces = unit_box(PRIVATE_SIZE), report_space()
        self._episode_steps = episode_steps

    def observation_space(self, agent: str) -> spaces.Box:
        return self._spaces[0]

    def action_space(self, agent: str) -> spaces.Box:
        return self._spaces[1]

    def reset(self, seed: int | None = None, options: Any = None) -> Any:
        self.agents = self.possible_agents.copy()
        self._steps = 0
        return self._observations(), {agent: {} for agent in self.agents}

    def step(self, actions: Any) -> Any:
        self._steps += 1
        agents = self.possible_agents
        ended = self._steps == self._episode_steps
        if ended:
            self.agents = []
        flags = dict.fromkeys(agents, ended), dict.fromkeys(agents, False)
        return self._observations(), dict.fromkeys(agents, 0.0), *flags, {a: {} for a in agents}

    def _observations(self) -> dict[str, np.ndarray]:
        return {agent: np.zeros(PRIVATE_SIZE, np.float32) for agent in self.possible_agents}


class IdleVecEnv(ArrayVecEnv):
    """It never ends an episode, which spares PPO a little more."""

    def __init__(self, num_envs: int) -> None:
        super().__init__(num_envs, unit_box(PRIVATE_SIZE), report_space())

    def reset(self) -> np.ndarray:
        return np.zeros((self.num_envs, PRIVATE_SIZE), np.float32)

    def _step(self, actions: np.ndarray) -> Any:
        size = self.num_envs
        infos: list[dict[str, Any]] = [{} for _ in range(size)]
        return self.reset(), np.zeros(size, np.float32), np.zeros(size, bool), infos
