"""A grid of reports as a `Discrete` action space, for DQN and tabular learners."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper, BaseWrapper

from vim_env.base.errors import InputError
from vim_env.policies.marks import ToReports, grid_space, require_report_space, to_reports

_NAME = "discrete_reports"


class _Unwrapped:
    """The bare auction, but with the grid's action spaces.

    skrl and Tianshou look for the spaces on `env.unwrapped`, past all wrappers. Every other
    attribute is read and set on the auction, which itself keeps its `Box`.
    """

    def __init__(self, auction: Any, grid: ToReports, overrides: dict[str, Any]) -> None:
        vars(self).update(overrides, _parts=(auction, grid, overrides))

    def __getattr__(self, name: str) -> Any:
        if name == "__deepcopy__":  # The auction's would leave out the grid.
            raise AttributeError(name)
        return getattr(self._parts[0], name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._parts[0], name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._parts

    def __str__(self) -> str:
        return str(self._parts[0])

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Libraries tell the kinds of environment apart with `isinstance`."""
        return type(self._parts[0])

    @property
    def unwrapped(self) -> "_Unwrapped":
        return self

    def step(self, actions: Any) -> Any:
        """Take choices from the grid, as the spaces say, or reports, as `truthful_action` gives."""
        auction, grid, _ = self._parts

        def report(action: Any, *agent: str) -> Any:
            truth = auction.truthful_action(*agent)
            return action if np.size(action) == truth.size else grid(action, truth)

        if not isinstance(auction, ParallelEnv):
            actions = report(actions)
        elif isinstance(actions, Mapping):
            actions = {agent: report(each, agent) for agent, each in actions.items()}
        return auction.step(actions)


class DiscreteBidder(gymnasium.ActionWrapper, gymnasium.utils.RecordConstructorArgs):
    def __init__(self, env: gymnasium.Env, points: tuple[int, int]) -> None:
        require_report_space(env.action_space, _NAME)
        gymnasium.utils.RecordConstructorArgs.__init__(self, points=points)
        super().__init__(env)
        self.action_space = grid_space(*points)
        self._grid = to_reports(self.action_space)

    @cached_property
    def unwrapped(self) -> Any:
        return _Unwrapped(self.env.unwrapped, self._grid, {"action_space": self.action_space})

    def action(self, action: Any) -> Any:
        return self._grid(action, self.env.unwrapped.truthful_action())  # type: ignore[attr-defined]


class DiscreteVector(VectorActionWrapper):
    def __init__(self, env: VectorEnv, points: tuple[int, int]) -> None:
        require_report_space(env.single_action_space, _NAME)
        super().__init__(env)
        self.single_action_space = grid_space(*points)
        self.action_space = batch_space(self.single_action_space, env.num_envs)
        self._grid = to_reports(self.single_action_space)
        # TorchRL reads this attribute, which vector wrappers do not pass on.
        self.autoreset_mode = env.unwrapped.autoreset_mode  # type: ignore[attr-defined]

    @cached_property
    def unwrapped(self) -> Any:
        overrides = {name: getattr(self, name) for name in ("action_space", "single_action_space")}
        return _Unwrapped(self.env.unwrapped, self._grid, overrides)

    def actions(self, actions: Any) -> Any:
        return self._grid(actions, self.env.unwrapped.truthful_action())  # type: ignore[attr-defined]


def _space_of(by_agent: Mapping[str, spaces.Discrete], agent: str) -> spaces.Discrete:
    return by_agent[agent]


class _ForAllAgents:
    """What the two PettingZoo wrappers share."""

    def __init__(self, env: Any, points: tuple[int, int]) -> None:
        first = env.possible_agents[0]
        require_report_space(env.action_space(first), _NAME)
        super().__init__(env)  # type: ignore[call-arg]
        self._auction = env.unwrapped
        self.action_spaces = {agent: grid_space(*points) for agent in env.possible_agents}
        self._grid = to_reports(self.action_spaces[first])

    @cached_property
    def unwrapped(self) -> Any:
        by_agent = self.action_spaces
        overrides = {"action_spaces": by_agent, "action_space": partial(_space_of, by_agent)}
        return _Unwrapped(self._auction, self._grid, overrides)

    def action_space(self, agent: str) -> spaces.Discrete:
        return self.action_spaces[agent]

    def _report(self, agent: str, action: Any) -> Any:
        return self._grid(action, self._auction.truthful_action(agent))


class DiscreteParallel(_ForAllAgents, BaseParallelWrapper):
    def step(self, actions: Mapping[str, Any]) -> Any:
        return super().step({agent: self._report(agent, each) for agent, each in actions.items()})


class DiscreteTurns(_ForAllAgents, BaseWrapper):
    def step(self, action: Any) -> None:
        super().step(None if action is None else self._report(self.agent_selection, action))


_WRAPPERS = {
    gymnasium.Env: DiscreteBidder,
    VectorEnv: DiscreteVector,
    ParallelEnv: DiscreteParallel,
    AECEnv: DiscreteTurns,
}


def discrete_reports(env: Any, theta_points: int = 11, experience_points: int = 2) -> Any:
    """Wrap a Gymnasium or PettingZoo view so that an action picks a report from a grid.

    Action i × (experience_points + 1) + j takes choice i of θ and choice j of the private state.
    Choice 0 is the true value, so action 0 is the truth. The other choices are evenly spaced from
    the lowest report to the highest.

    Args:
        env: Any view but that of stable-baselines3, which has `vim_agents.DiscreteReports`.
        theta_points: How many reports of θ there are besides the true one.
        experience_points: The same for the private state.

    Returns:
        An environment of the same kind, with a `Discrete` action space, also on `unwrapped`.

    Raises:
        InputError: `env` is no view of the auction, or its actions are not reports.

    Example:
        >>> env = gymnasium.make("vim_env/Bidder-v0", scenario="static")
        >>> discrete_reports(env, theta_points=5, experience_points=0).action_space
        Discrete(6)
    """
    for kind, wrapper in _WRAPPERS.items():
        if isinstance(env, kind) and hasattr(env.unwrapped, "truthful_action"):
            return wrapper(env, (theta_points, experience_points))
    raise InputError(
        f"{_NAME} cannot wrap a {type(env).__name__}. Give it an environment from gymnasium.make, "
        "gymnasium.make_vec, vim_env.parallel_env or vim_env.env; for a stable-baselines3 VecEnv, "
        "use vim_agents.DiscreteReports."
    )
