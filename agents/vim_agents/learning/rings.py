"""A policy for a coalition: from all its members' observations to all their actions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vim_env.auction.actions import require_actions
from vim_env.auction.observations import observation_size
from vim_env.base.arrays import Floats32
from vim_env.base.errors import InputError
from vim_env.model.scenario import Scenario
from vim_env.policies.deviations import traits_of


class SeatedRing:
    """The `Deviation` of a policy that maps (n, members, size) to (n, members, 2).

    The policy is a callable, or has `start` and `act`.
    """

    def __init__(
        self, policy: Any, scenario: Scenario, seats: Sequence[int], information: str
    ) -> None:
        self.policy, self.seats, self.traits = policy, tuple(seats), traits_of(policy)
        self._has_state = hasattr(policy, "start") and hasattr(policy, "act")
        if hasattr(policy, "require_fit"):
            policy.require_fit(scenario, *seats)
        elif not self._has_state and (hasattr(policy, "predict") or not callable(policy)):
            raise InputError(
                f"{policy!r:.60} is no policy for a coalition; give a function from observations "
                "(n, members, size) to actions (n, members, 2), or one that a ring's audit saved."
            )
        self.information: str = getattr(policy, "information", information)
        self._size = observation_size(len(scenario.bidders), self.information)

    def start(self, count: int) -> Floats32:
        return self.policy.start(count) if self._has_state else np.empty((count, 0), np.float32)

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        shown = np.array(observations[:, :, : None if self.traits.reads_memory else self._size])
        actions, state = (
            self.policy.act(shown, state) if self._has_state else (self.policy(shown), state)
        )
        return require_actions(actions, (*shown.shape[:2], 2), "the coalition's policy"), state
