"""A policy turns a batch of observations, (n, size), into a batch of actions, (n, 2)."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from vim_env.auction.actions import require_actions
from vim_env.auction.observations import private_part, size_in
from vim_env.base.arrays import Floats32
from vim_env.base.errors import POLICY_FAILED, InputError
from vim_env.mechanisms.loading.user_code import describe_failure
from vim_env.model.scenario import Scenario
from vim_env.policies import history as records
from vim_env.policies.deviations import Deviation, together, traits_of
from vim_env.policies.models.player import ModelPlayer, is_model

Policy: TypeAlias = Callable[[Floats32], Any]
ProfileLike: TypeAlias = str | os.PathLike[str] | Mapping[int, Any]
"""A training folder, or policies or their names by bidder."""


class SeatedPolicy:
    """A user's policy as the `Deviation` of one seat or a ring, with its actions checked.

    The policy is an object with `start(n)` and `act(observations, state)`, a stable-baselines3
    model, or a function. A model gets the observations that it was trained on. Another policy may
    ask for its own, with the attributes `information` and `reads_history`; else it gets those of
    the arguments `information` and `history`. If it has `require_fit`, that may refuse the seat.
    A ring's policy maps (n, members, size) to (n, members, 2), and is no model.

    A row of the state is the policy's own state, then the record of its history if it reads one.
    """

    def __init__(
        self,
        policy: Any,
        scenario: Scenario,
        seats: int | Sequence[int],
        information: str,
        history: bool = False,
    ) -> None:
        self.policy = policy
        self.seats = tuple(np.atleast_1d(seats).tolist())
        self._is_ring = len(self.seats) > 1
        self._name = f"{'the coalition' if self._is_ring else f'bidder_{self.seats[0]}'}'s policy"
        if hasattr(policy, "require_fit"):
            policy.require_fit(scenario, *self.seats)
        self._player = player = _player(policy, scenario, self.seats)
        self._has_state = _has_state(player)
        self.traits = traits_of(player)
        self.information: str = getattr(player, "information", information)
        by_default = history and not hasattr(player, "information")
        self._reads_history = (
            bool(getattr(player, "reads_history", by_default)) and not self._is_ring
        )
        self._size = size_in(scenario, self.information)
        self._full_size = size_in(scenario, "full")
        self._reads_memory = self.traits.reads_memory and self.information == "full"

    def __deepcopy__(self, memo: dict[int, Any]) -> "SeatedPolicy":
        """Copies share a model: it is large, and holds nothing of an episode."""
        twin = copy.copy(self)
        if self._player is self.policy:
            twin.policy = twin._player = copy.deepcopy(self.policy, memo)
        return twin

    def start(self, count: int) -> Floats32:
        """Return the state of `count` episodes that have not begun."""
        state = np.empty((count, 0), np.float32)
        if self._has_state:
            state = self._require_state(self._call(self._player.start, count), "start", count, None)
        return np.hstack([state, records.new_records(count)]) if self._reads_history else state

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        """From observations, (n, seats, size), return actions, (n, seats, 2), and a new state.

        The observations may be full ones, and may go on with the mechanism's memory. The policy
        is shown no more than it reads, and the memory only with full information.
        """
        if not len(observations):
            return np.empty((0, len(self.seats), 2), np.float32), state
        if self._size < self._full_size <= observations.shape[2]:
            observations = private_part(observations, self._full_size)
        if not self._reads_history:
            shown = observations[:, :, : None if self._reads_memory else self._size]
            actions, state = self._ask(np.array(shown if self._is_ring else shown[:, 0]), state)
            return actions.reshape(len(shown), -1, 2), state
        seen, memory = map(np.ascontiguousarray, np.hsplit(observations[:, 0], [self._size]))
        own, past = map(np.ascontiguousarray, np.hsplit(state, [-records.HISTORY_SIZE]))
        parts = [seen, records.show(past, seen), memory]
        actions, own = self._ask(np.hstack(parts if self._reads_memory else parts[:2]), own)
        return actions[:, None], np.hstack([own, records.advance(past, seen, actions)])

    def __call__(self, observations: Floats32) -> Floats32:
        """Act on observations, (n, size), as a policy that remembers nothing."""
        return self.act(observations[:, None], self.start(len(observations)))[0][:, 0]

    def _ask(self, shown: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        if self._has_state:
            answer = self._call(self._player.act, shown, state.copy())
            if not isinstance(answer, tuple | list) or len(answer) != 2:
                raise InputError(f"The act of {self._name} must return (actions, next state).")
            actions = answer[0]
            state = self._require_state(answer[1], "act", *state.shape)
        else:
            try:
                actions = self._call(self._player, shown)
            except (TypeError, ValueError, IndexError) as error:
                error.add_note(
                    f"{self._name} was handed a batch of observations, of shape {shown.shape}. It "
                    "must answer for all the rows at once, as NumPy's functions do."
                )
                raise
        owner = f"{self._name}, given a batch of observations,"
        return require_actions(actions, (*shown.shape[:-1], 2), owner), state

    def _call(self, method: Any, *arguments: Any) -> Any:
        """An error keeps its type. Its note lets the command say it without a traceback."""
        try:
            return method(*arguments)
        except Exception as error:
            error.add_note(f"{POLICY_FAILED}{self._name} raised {describe_failure(error)}.")
            raise

    def _require_state(self, state: Any, method: str, count: int, width: int | None) -> Floats32:
        is_table = isinstance(state, np.ndarray) and state.dtype.kind in "biuf" and state.ndim == 2
        if not is_table or len(state) != count or width not in (None, state.shape[1]):
            found = f"of shape {state.shape}" if hasattr(state, "shape") else f"{state!r:.60}"
            raise InputError(
                f"The {method} of {self._name} returned a state {found}; it must be a NumPy array "
                f"of numbers with one row for each episode, of shape ({count}, {width or 'm'})."
            )
        return np.array(state, dtype=np.float32, order="C")


def seat_profile(
    policies: Mapping[int, Any], scenario: Scenario, information: str
) -> Deviation | None:
    """Return the deviation in which these bidders play these policies, or None for no policy."""
    seated = (
        SeatedPolicy(policies[seat], scenario, seat, information) for seat in sorted(policies)
    )
    return together(*seated)


def _has_state(policy: object) -> bool:
    return hasattr(policy, "start") and hasattr(policy, "act")


def _player(policy: Any, scenario: Scenario, seats: tuple[int, ...]) -> Any:
    if _has_state(policy):
        return policy
    if len(seats) > 1 and (is_model(policy) or not callable(policy)):
        raise InputError(
            f"{policy!r:.60} is no policy for a coalition; give a function from observations "
            "(n, members, size) to actions (n, members, 2), or one that a ring's audit saved."
        )
    if is_model(policy):
        return ModelPlayer(policy, scenario, seats[0])
    if not callable(policy):
        raise InputError(
            f"{policy!r:.60} is no policy; give a function from observations to actions, an object "
            "with start and act, a stable-baselines3 model, or a policy from load_policy."
        )
    return policy
