"""A policy that knows which seats it fits. `files.py` has the format of its file."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vim_agents.adversaries.scripted.script import Script
from vim_agents.formats import read_archive, reading, write_archive
from vim_agents.saved_policies.files import (
    FORMAT,
    About,
    Savable,
    Seat,
    WithMemory,
    WithState,
    pack,
    unpack,
)
from vim_env.auction.observations import PHASE, RIVAL_SIZE, private_part
from vim_env.base.arrays import Floats32
from vim_env.base.errors import InputError
from vim_env.base.files import require_free
from vim_env.model.scenario import Scenario
from vim_env.policies.history import HISTORY_SIZE


class FrozenPolicy:
    """Call it on one observation, or on a batch, to get the action or actions.

    A ring's takes its members' observations, (members, size), or a batch of those. A policy that
    remembers must be called on every step of the same episodes, in order; it starts afresh at each
    first report. `start` and `act` leave that state to the caller.
    """

    def __init__(self, policy: Savable, about: About) -> None:
        self._policy = policy
        self._about = about
        self.information: str = about.information
        self.traits = policy.traits
        self._size = about.observation_size()
        self._state: Floats32 | None = None

    def start(self, count: int) -> Floats32:
        if isinstance(self._policy, WithState):
            return self._policy.start(count)
        return np.empty((count, 0), np.float32)

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        if isinstance(self._policy, WithState):
            return self._policy.act(observations, state)
        return self._policy(observations), state

    def __call__(self, observations: ArrayLike) -> Floats32:
        given = np.asarray(observations, dtype=np.float32)
        single = 2 if self._about.ring else 1
        width = given.shape[-1] if given.ndim in (single, single + 1) else 0
        is_prefix = self.information == "private" and width >= self._size
        if is_prefix and self._about.rounds:  # The rounds left follow any rivals.
            plain = width - HISTORY_SIZE * bool((width - self._size) % RIVAL_SIZE)
            is_prefix = plain >= self._size and (plain - self._size) % RIVAL_SIZE == 0
            given = private_part(given, plain) if is_prefix else given
        if not (is_prefix or width in (self._size, self._size + HISTORY_SIZE)):
            each = f" for each of {len(self._about.seats)} members" if self._about.ring else ""
            raise InputError(
                f"The policy reads observations of {self._size} numbers{each}, but got shape "
                f"{given.shape}; make the environment with information={self.information!r}."
            )
        seen = np.ascontiguousarray(
            (given[None] if given.ndim == single else given)[..., : self._size]
        )
        actions, self._state = self.act(seen, self._state_for(seen))
        return actions[0] if given.ndim == single else actions

    def _state_for(self, seen: Floats32) -> Floats32:
        if self._state is not None and len(self._state) == len(seen):
            return self._state
        state = self.start(len(seen))
        if self.traits.reads_memory:
            warnings.warn(
                "This policy can read the mechanism's memory, which no observation holds. It plays "
                "on without, and may gain less than in an audit or a replay.",
                stacklevel=3,
            )
        if state.shape[1] and not seen[..., PHASE].all():
            warnings.warn(
                "This policy remembers its episode, but was not shown the start of this one. Call "
                "it on every step from the first report on, with the same episodes in each batch.",
                stacklevel=3,
            )
        return state

    def predict(self, observations: ArrayLike, *_: Any, **__: Any) -> tuple[Floats32, None]:
        """Act as a stable-baselines3 model does, for its `evaluate_policy`."""
        return self(observations), None

    def without_memory(self) -> "FrozenPolicy":
        """Return the policy as it plays where the mechanism's memory is hidden."""
        if not isinstance(self._policy, WithMemory):
            return self
        return FrozenPolicy(self._policy.without_memory(), self._about)

    def fits(self, scenario: Scenario, bidder: int, *others: int) -> bool:
        """Whether it can play this bidder's seat, or this ring's."""
        seats = [_seat(scenario, each, self.information) for each in (bidder, *others)]
        if bool(scenario.rounds) != bool(self._about.rounds):
            return False
        if scenario.has_limits != self._about.has_limits:
            return False
        if self._about.ring or others:
            return self._about.ring == [bidder, *others] and seats == self._about.seats
        return seats[0] in self._about.seats

    def require_fit(self, scenario: Scenario, bidder: int, *others: int) -> None:
        if self.fits(scenario, bidder, *others):
            return
        about = self._about
        made = _describe(about.seats[0], about.ring)
        here = _describe(_seat(scenario, bidder, self.information), others and [bidder, *others])
        if bool(scenario.rounds) != bool(about.rounds):
            made, here = (
                f"{'a' if each.rounds else 'no'} last round" for each in (about, scenario)
            )
        elif scenario.has_limits != about.has_limits:
            made, here = (
                f"a market {'with' if each.has_limits else 'without'} budgets or targets"
                for each in (about, scenario)
            )
        raise InputError(
            f"The policy does not fit {scenario.label(bidder)} of {scenario.name}. It was made "
            f"on {about.scenario} for {made}, and this seat has {here}."
        )

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        require_free(Path(path), overwrite)
        about = {"format": FORMAT, **self._about.model_dump(mode="json")}
        write_archive(Path(path), about, pack(self._policy))


def freeze(
    policy: Savable,
    scenario: Scenario,
    bidders: Iterable[int],
    information: str,
    ring: bool = False,
) -> FrozenPolicy:
    """The policy plays any one of the `bidders`, or all at once as a `ring`."""
    bidders = list(bidders)
    about = {
        "scenario": scenario.name,
        "information": information,
        "seats": [_seat(scenario, bidder, information) for bidder in bidders],
        "script": policy if isinstance(policy, Script) else None,
        "ring": bidders if ring else None,
        "rounds": scenario.rounds,
        "has_limits": scenario.has_limits,
    }
    return FrozenPolicy(policy, About.model_validate(about))


def load_policy(path: str | os.PathLike[str]) -> FrozenPolicy:
    """Read a policy that `train` or `audit` saved. No code in the file can run.

    Args:
        path: An `.npz` file, such as `bidder_0.ppo.npz`.

    Returns:
        A callable from an observation to an action, or from a batch to a batch. It can also be a
        rival in an environment, and an adversary or a part of `against` in an audit.

    Raises:
        InputError: The file is missing or damaged, is no policy, or is from a later release.

    Example:
        action = vim_agents.load_policy("liar/bidder_0.npz")(observation)
    """
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder; name a policy in it, such as bidder_0.npz.")
    if Path(path).suffix == ".zip":
        raise InputError(
            f"{path} is no saved policy; open a stable-baselines3 model with PPO.load."
        )
    with reading(Path(path), "saved policy"):
        fields, arrays = read_archive(Path(path), FORMAT)
        if "settings" in fields:
            raise InputError(f"{path} is a checkpoint; the policies are the other files beside it.")
        about = About.model_validate(fields)
        return FrozenPolicy(unpack(about, arrays), about)


def _seat(scenario: Scenario, bidder: int, information: str) -> Seat:
    seen = [scenario.bidders[bidder]]
    if information == "full":
        seen += scenario.bidders[:bidder] + scenario.bidders[bidder + 1 :]
    return [(*b.reports, b.chain.size, len(b.chain.private_counts)) for b in seen]


def _describe(seat: Seat, ring: Sequence[int] | None) -> str:
    parts = [
        f"types from {low:g} to {high:g} with {states:,} states" for low, high, states, _ in seat
    ]
    rivals = "; ".join(parts[1:4]) + ("; …" if len(parts) > 4 else "")
    members = f", in the ring {','.join(map(str, ring))}" if ring else ""
    return parts[0] + (f" (rivals: {rivals})" if rivals else "") + members
