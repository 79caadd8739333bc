"""The auction as a PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.utils import EzPickle
from pettingzoo import ParallelEnv

from vim_env.auction.actions import require_actions
from vim_env.auction.batch import AuctionBatch
from vim_env.auction.observations import PRIVATE_SIZE
from vim_env.base.arrays import Floats32
from vim_env.base.errors import InputError, require_choice
from vim_env.environments.rendering import RENDER_MODES
from vim_env.environments.single import SingleAuction
from vim_env.environments.spaces import report_space, unit_box
from vim_env.mechanisms.interface import MechanismLike
from vim_env.model.loading import ScenarioLike


class AuctionEnv(ParallelEnv, EzPickle):
    """Agents are `bidder_0`, `bidder_1`, …; an action is a report and a reward is value − payment.

    The plain sum of an episode's rewards estimates discounted utility, so train with gamma = 1.
    A copy made by pickling is a new environment, with random numbers of its own.
    """

    metadata: ClassVar[dict[str, Any]] = {
        "name": "vim_auction_v0",
        "render_modes": list(RENDER_MODES),
        "render_fps": 2,
        "is_parallelizable": True,
    }

    def __init__(
        self,
        scenario: ScenarioLike = "market",
        mechanism: MechanismLike = "virtual-index",
        information: str = "private",
        monitoring: bool = False,
        horizon: str = "random",
        max_cycles: int | None = None,
        render_mode: str | None = None,
        *,
        reset_infos: bool = False,
    ) -> None:
        arguments = scenario, mechanism, information, monitoring, horizon, max_cycles, render_mode
        EzPickle.__init__(self, *arguments, reset_infos=reset_infos)
        self._batch = batch = AuctionBatch(
            scenario, mechanism, 1,
            information=information, monitoring=monitoring, horizon=horizon, max_cycles=max_cycles,
        )  # fmt: skip
        self._auction = SingleAuction(batch, render_mode)
        self._reset_infos = reset_infos
        self.scenario, self.render_mode = batch.scenario, render_mode
        self.possible_agents = [f"bidder_{bidder}" for bidder in batch.seats]
        self.agents: list[str] = []
        self.observation_spaces = {a: unit_box(batch.observer.size) for a in self.possible_agents}
        self.action_spaces = {agent: report_space() for agent in self.possible_agents}
        self.state_space = unit_box(PRIVATE_SIZE * len(batch.seats))
        self._action_shape = (len(batch.seats), 2)

    @property
    def max_cycles(self) -> int | None:
        return self._batch.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int | None) -> None:
        self._batch.max_cycles = steps

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], dict[str, dict[str, Any]]]:
        """Start an episode. `options={"theta": [...]}` fixes the types, which are else drawn."""
        self._auction.reset(seed, options)
        self.agents = self.possible_agents.copy()
        infos = self._infos(False) if self._reset_infos else {agent: {} for agent in self.agents}
        return self._observations(), infos

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        self._auction.require_running()
        rewards, terminated, truncated = self._auction.step(self._stack(actions))
        agents, ended, cut = self.possible_agents, terminated.item(), truncated.item()
        if ended or cut:
            self.agents = []
        return (
            self._observations(),
            dict(zip(agents, rewards.tolist()[0], strict=False)),
            dict.fromkeys(agents, ended),
            dict.fromkeys(agents, cut),
            self._infos(cut),
        )

    def state(self) -> Floats32:
        """Return all bidders' private observations, end to end."""
        return self._batch.observe()[0, :, :PRIVATE_SIZE].flatten()

    def render(self, *_: Any) -> str | np.ndarray | None:  # RLlib passes a mode.
        return self._auction.render()

    def truthful_action(self, agent: str) -> Floats32:
        return self._auction.truthful_action(self._number(agent))

    def encode_report(self, agent: str, theta: float, experience: int = 0) -> Floats32:
        """Return the action that makes this report in the agent's current public state."""
        return self._auction.encode_report(self._number(agent), theta, experience)

    def _number(self, agent: str) -> int:
        require_choice("agent", agent, self.possible_agents)
        return self.possible_agents.index(agent)

    def _stack(self, actions: Mapping[str, Any]) -> Floats32:
        agents = self.possible_agents
        try:  # The usual case at once; anything else is checked bidder by bidder.
            stacked = np.array([actions[agent] for agent in agents])
            usual = stacked.dtype == np.float32 and stacked.shape == self._action_shape
            if usual and len(actions) == len(agents) and not np.count_nonzero(stacked != stacked):
                return stacked[None]
        except (LookupError, TypeError, ValueError, RuntimeError):
            pass
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict with an action for each of {agents}.")
        for agent in actions:
            self._number(agent)
        for agent in agents:
            if agent not in actions:
                raise InputError(f"The action of {agent} is missing; all report at every step.")
        return np.array([[require_actions(actions[agent], (2,), agent) for agent in agents]])

    def _observations(self) -> dict[str, Floats32]:
        seen = self._batch.observe()[0]
        return {agent: seen[at] for at, agent in enumerate(self.possible_agents)}

    def _infos(self, truncated: bool) -> dict[str, dict[str, Any]]:
        episodes = self._batch.episodes
        winner, paid = episodes.winner.item(), episodes.paid.tolist()[0]
        return {
            agent: {"won": at == winner, "payment": paid[at], "TimeLimit.truncated": truncated}
            for at, agent in enumerate(self.possible_agents)
        }


parallel_env = AuctionEnv
