"""A policy turns a batch of observations, (n, size), into a batch of actions, (n, 2)."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vim_env.auction.actions import require_actions
from vim_env.auction.observations import INFORMATION, TRUTHFUL_ACTION, observation_size
from vim_env.base.arrays import Floats32
from vim_env.base.errors import InputError
from vim_env.model.scenario import Scenario

Policy: TypeAlias = Callable[[Floats32], Any]

FULL_OFFSET = 2.0
"""From any action to any other. A model whose actions pass ±1 gives offsets from the truth, with
this one at the end of its action space."""


class Traits(NamedTuple):
    """What a policy may say of itself, as attributes, to save time."""

    steady: bool = False  # It has no memory and draws nothing.
    lies_in_rounds: bool = True  # Else it lies in the first report alone.
    steps: float = 1  # What one action costs of an audit's budget.


def traits_of(policy: object) -> Traits:
    return Traits._make(getattr(policy, name, usual) for name, usual in Traits()._asdict().items())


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
        self.steady, self.lies_in_rounds, self.steps = traits_of(policy)
        self._size = observation_size(len(scenario.bidders), self.information)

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
