"""A grid of reports as a `Discrete` action space, for DQN and tabular learners."""

from collections.abc import Mapping
from typing import Any

import gymnasium
from gymnasium import spaces
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper, BaseWrapper

from vim_env.auction.markings import grid_space, require_report_space, to_reports
from vim_env.base.errors import InputError

_NAME = "discrete_reports"


class DiscreteBidder(gymnasium.ActionWrapper, gymnasium.utils.RecordConstructorArgs):
    def __init__(self, env: gymnasium.Env, points: tuple[int, int]) -> None:
        require_report_space(env.action_space, _NAME)
        gymnasium.utils.RecordConstructorArgs.__init__(self, points=points)
        super().__init__(env)
        self.action_space = grid_space(*points)
        self._grid = to_reports(self.action_space)

    def action(self, action: Any) -> Any:
        return self._grid(action, self.unwrapped.truthful_action())  # type: ignore[attr-defined]


class DiscreteVector(VectorActionWrapper):
    def __init__(self, env: VectorEnv, points: tuple[int, int]) -> None:
        require_report_space(env.single_action_space, _NAME)
        super().__init__(env)
        self.single_action_space = grid_space(*points)
        self.action_space = batch_space(self.single_action_space, env.num_envs)
        self._grid = to_reports(self.single_action_space)

    def actions(self, actions: Any) -> Any:
        return self._grid(actions, self.unwrapped.truthful_action())  # type: ignore[attr-defined]


class _ForAllAgents:
    """What the two PettingZoo wrappers share."""

    def __init__(self, env: Any, points: tuple[int, int]) -> None:
        first = env.possible_agents[0]
        require_report_space(env.action_space(first), _NAME)
        super().__init__(env)  # type: ignore[call-arg]
        self._auction = env.unwrapped
        self.action_spaces = {agent: grid_space(*points) for agent in env.possible_agents}
        self._grid = to_reports(self.action_spaces[first])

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
        An environment of the same kind, with a `Discrete` action space.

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
