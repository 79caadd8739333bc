"""The auction as a PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from vim_env.auction.actions import require_actions
from vim_env.auction.observations import LIMITS_SIZE, PRIVATE_SIZE, private_part
from vim_env.base.arrays import Floats32
from vim_env.base.errors import InputError, require_choice
from vim_env.environments.batch import AuctionBatch
from vim_env.environments.rendering import RENDER_MODES
from vim_env.environments.single import SingleAuction
from vim_env.environments.spaces import observation_space, report_space, unit_box
from vim_env.environments.view import BatchView
from vim_env.mechanisms.interface import MechanismLike
from vim_env.model.files.loading import ScenarioLike

_FLOAT32 = np.dtype(np.float32)
_BOOTSTRAP = "TimeLimit.truncated"  # If true, stable-baselines3 adds its estimate of the future.


class AuctionEnv(ParallelEnv, BatchView):
    """The auction as a PettingZoo parallel environment, with agents `bidder_0`, `bidder_1`, ….

    An action is a report, and a reward is value − payment. The plain sum of an episode's rewards
    estimates discounted utility, so train with gamma = 1. `copy.deepcopy` gives an environment that
    goes on from the same point; pickling gives a new one, with random numbers of its own.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        mechanism: A name, or a factory that takes the scenario.
        information: "private", or "full" to show the rivals' types and states too.
        monitoring: Give the mechanism the true private state, whatever is reported.
        horizon: "random" ends an episode after each round with chance 1 − δ. "fixed" ends it
            after `max_cycles` steps, and discounts the rewards. Where the scenario has a last
            round, both end there and discount the rewards.
        max_cycles: The most steps in an episode. A low value makes lying pay, and warns.
        render_mode: None, "ansi", "human" or "rgb_array".
        history: Append the bidder's own past reports, wins and payments to its observation.
        reset_infos: Give the infos of a step at reset too, as TorchRL needs.

    Raises:
        InputError: An argument is wrong; later, an action is missing, misshapen or NaN.
        MechanismError: A user's mechanism fails.

    Example:
        >>> env = parallel_env("static", "second-price")
        >>> _ = env.reset(seed=0, options={"theta": [0.75, 0.5]})
        >>> for _ in range(2):  # The first report, then round 1.
        ...     rewards = env.step({agent: env.truthful_action(agent) for agent in env.agents})[1]
        >>> rewards
        {'bidder_0': 0.25, 'bidder_1': 0.0}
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
        history: bool = False,
        reset_infos: bool = False,
    ) -> None:
        rules: dict[str, Any] = {"information": information, "monitoring": monitoring}
        rules |= {"horizon": horizon, "max_cycles": max_cycles, "history": history}
        BatchView.__init__(
            self, scenario, mechanism, render_mode=render_mode, reset_infos=reset_infos, **rules
        )
        self._batch = batch = AuctionBatch(scenario, mechanism, 1, **rules)
        self._auction = SingleAuction(batch, render_mode)
        self._reset_infos = reset_infos
        self._last_info: dict[str, Any] = {}
        self._seed: int | None = None
        self._np_random: np.random.Generator | None = None
        self.scenario = batch.scenario
        self.render_mode = render_mode
        self.possible_agents = [f"bidder_{bidder}" for bidder in batch.seats]
        self.agents: list[str] = []
        self.observation_spaces = {
            agent: observation_space(batch.observation_size) for agent in self.possible_agents
        }
        self.action_spaces = {agent: report_space() for agent in self.possible_agents}
        each_bidders = PRIVATE_SIZE + LIMITS_SIZE * self.scenario.has_limits
        self.state_space = unit_box(each_bidders * len(batch.seats) + bool(self.scenario.rounds))
        self._action_shape = (len(batch.seats), 2)

    @property
    def np_random(self) -> np.random.Generator:
        """For wrappers such as SuperSuit's `frame_skip`. The auction does not draw from it."""
        if self._np_random is None:
            self._np_random = seeding.np_random(self._seed)[0]
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator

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
        if seed is not None:
            self._seed = int(seed)
            self._np_random = None
        # SuperSuit adds this key to an episode's last infos, resets, and then lays the reset's
        # infos over them, which would wipe out the last round's payment.
        if self._reset_infos and "terminal_observation" not in self._last_info:
            info = {"won": False, "share": 0.0, "payment": 0.0, _BOOTSTRAP: False}
            return self._observations(), {agent: info.copy() for agent in self.agents}
        self._last_info = {}
        return self._observations(), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Play every agent's report; return observations, rewards, the two flags and infos."""
        self._auction.require_running()
        seen, rewards, ended, cut = self._auction.step(self._stack(actions))
        episodes = self._batch.episodes
        earned = rewards.tolist()[0]
        shares = episodes.shares.tolist()[0]
        paid = episodes.paid.tolist()[0]
        rows = seen[0]
        bootstrap = cut and self._batch.truncation_has_future
        observations = {}
        by_agent = {}
        terminations = {}
        truncations = {}
        infos = {}
        for at, agent in enumerate(self.possible_agents):  # One pass is much the fastest.
            observations[agent] = rows[at]
            by_agent[agent] = earned[at]
            terminations[agent] = ended
            truncations[agent] = cut
            share = shares[at]
            infos[agent] = {
                "won": share > 0.0,
                "share": share,
                "payment": paid[at],
                _BOOTSTRAP: bootstrap,
            }
        if ended or cut:
            self.agents = []
            self._last_info = infos[agent]
        return observations, by_agent, terminations, truncations, infos

    def state(self) -> Floats32:
        """Return all bidders' private observations, end to end.

        Any share of the rounds that is left comes once, after them. What is left of each bidder's
        limits comes last.
        """
        seen = private_part(self._batch.observe()[0], self._batch.observer.size)
        own, rounds_left, limits_left = np.hsplit(seen, [PRIVATE_SIZE, PRIVATE_SIZE + 1])
        return np.concatenate([own.ravel(), rounds_left[0], limits_left.ravel()])

    def render(self, *_: Any) -> str | np.ndarray | None:  # RLlib passes a mode.
        return self._auction.render()

    def truthful_action(self, agent: str) -> Floats32:
        """Return the action that reports the agent's true θ and private state."""
        return self._batch.truthful_actions()[0, self._number(agent)]

    def encode_report(
        self, agent: str, theta: float | None = None, experience: int = 0
    ) -> Floats32:
        """Return the action that makes this report in the agent's current public state.

        Without `theta`, the true one is reported. An impossible report raises `InputError`.
        """
        return self._batch.encode_report(0, self._number(agent), theta, experience)

    def _number(self, agent: str) -> int:
        require_choice("agent", agent, self.possible_agents)
        return self.possible_agents.index(agent)

    def _stack(self, actions: Mapping[str, Any]) -> Floats32:
        agents = self.possible_agents
        try:  # The usual case at once; anything else is checked bidder by bidder.
            stacked = np.array([*map(actions.__getitem__, agents)])
            usual = stacked.dtype is _FLOAT32 and stacked.shape == self._action_shape
            if usual and len(actions) == len(agents):
                total = sum(stacked.ravel().tolist())
                if total == total:  # There is no NaN.
                    return stacked[None]
        except (AttributeError, LookupError, TypeError, ValueError, RuntimeError):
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
        seen = self._batch.observe()
        return {agent: seen[0, at] for at, agent in enumerate(self.possible_agents)}


parallel_env = AuctionEnv
