"""A policy turns a batch of observations, (n, size), into a batch of actions, (n, 2)."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from vim_env.auction.actions import require_actions
from vim_env.auction.deviations import traits_of
from vim_env.auction.observations import INFORMATION, TRUTHFUL_ACTION, observation_size
from vim_env.base.arrays import Floats32
from vim_env.base.errors import InputError
from vim_env.model.scenario import Scenario

Policy: TypeAlias = Callable[[Floats32], Any]

FULL_OFFSET = 2.0
"""From any action to any other. A model whose actions pass ±1 gives offsets from the truth, with
this one at the end of its action space."""


class SeatedPolicy:
    """A user's policy in one bidder's seat, with its actions checked.

    The policy is a callable, or a model with `predict` as in stable-baselines3. It gets the
    observations that its `information` attribute or its observation space asks for, and else
    those of `information`. If it has a `require_fit` method, that may refuse the seat.
    """

    def __init__(self, policy: Any, scenario: Scenario, bidder: int, information: str) -> None:
        self.policy, self._owner = (
            policy,
            f"bidder_{bidder}'s policy, given a batch of observations,",
        )
        sizes = {observation_size(len(scenario.bidders), kind): kind for kind in INFORMATION}
        if hasattr(policy, "require_fit"):
            policy.require_fit(scenario, bidder)
        self._is_model = hasattr(policy, "predict") and hasattr(policy, "observation_space")
        if self._is_model:
            shape = policy.observation_space.shape or (0,)
            if shape[0] not in sizes or len(shape) != 1:
                raise InputError(
                    f"The model for bidder_{bidder} takes observations of shape {shape}, but "
                    f"those of {scenario.name} have {' or '.join(map(str, sizes))} numbers."
                )
            information = sizes[shape[0]]
        elif not callable(policy):
            raise InputError(
                f"{policy!r:.60} is no policy; give a function from observations to actions, a "
                "stable-baselines3 model, or the result of vim_agents.load_policy."
            )
        self.information: str = getattr(policy, "information", information)
        self.seats, self.traits = (bidder,), traits_of(policy)
        self._size = observation_size(len(scenario.bidders), self.information)

    def start(self, count: int) -> Floats32:
        """Return the state of `count` episodes that have not begun."""
        if hasattr(self.policy, "start") and hasattr(self.policy, "act"):
            return self.policy.start(count)
        return np.empty((count, 0), np.float32)

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        """Act as a `Deviation` of one seat: observations are (n, 1, size), actions (n, 1, 2)."""
        if not (hasattr(self.policy, "start") and hasattr(self.policy, "act")):
            return self(observations[:, 0])[:, None], state
        shown = observations[:, 0, : None if self.traits.reads_memory else self._size]
        actions, state = self.policy.act(np.array(shown), state)
        return require_actions(actions, (len(shown), 2), self._owner)[:, None], state

    def require_visible(self, information: str) -> None:
        if (information, self.information) == ("private", "full"):
            raise InputError("An adversary's policy needs information 'full', and not 'private'.")

    def __call__(self, observations: Floats32) -> Floats32:
        """Act on full observations, or on private ones if those are all that the policy reads."""
        shown = np.array(observations[:, : self._size])
        if self._is_model:
            actions = self.policy.predict(shown, deterministic=True)[0]
            if (reach := self.policy.action_space.high.max()) > 1:
                actions = shown[:, TRUTHFUL_ACTION] + actions * (FULL_OFFSET / reach)
        else:
            actions = self.policy(shown)
        return require_actions(actions, (len(shown), 2), self._owner)
