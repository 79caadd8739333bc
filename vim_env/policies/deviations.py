"""A deviation: a policy that is seated, with its state, for one seat or several.

Scripts, networks, users' policies, rings and whole strategy profiles all take this one form, and
`playout.py` plays any of them.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

import numpy as np

from vim_env.base.arrays import Floats32


class Traits(NamedTuple):
    """What a strategy says of itself, so that no time is spent on what it does not need."""

    deterministic: bool = False
    """Its actions and next state follow from the observation and the state alone."""
    lies_in_rounds: bool = True
    """Else it lies in the first report alone."""
    reads_memory: bool = False
    """Its observations go on with the mechanism's memory, where a bidder could work that out."""
    steps: float = 1
    """What one action costs of an audit's budget."""


def traits_of(policy: object) -> Traits:
    """Nothing is assumed of a policy that has no `traits`."""
    traits = getattr(policy, "traits", None)
    return traits if isinstance(traits, Traits) else Traits()


class Deviation(Protocol):
    """The state has one row for each episode. Callers drop, copy and reorder rows as they like."""

    @property
    def seats(self) -> tuple[int, ...]: ...

    @property
    def information(self) -> str:
        """Which observations it reads: "private" or "full"."""

    @property
    def traits(self) -> Traits: ...

    def start(self, count: int) -> Floats32:
        """Return the state, (count, m), of episodes that have not begun."""

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        """Return actions, (n, seats, 2), for observations, (n, seats, size), and the next state.

        Neither argument is changed.
        """


class Profile:
    """Several deviations, for different seats, as one. Bidders in none of them tell the truth."""

    def __init__(self, parts: Sequence[Deviation]) -> None:
        self._parts = parts
        self.seats = tuple(seat for part in parts for seat in part.seats)
        self.information = "full" if any(p.information == "full" for p in parts) else "private"
        self.traits = combined_traits(parts)
        self._seats = _slices([len(part.seats) for part in parts])
        self._states = _slices([part.start(1).shape[1] for part in parts])

    def start(self, count: int) -> Floats32:
        return np.hstack([part.start(count) for part in self._parts])

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        moves = [
            part.act(observations[:, seats], np.ascontiguousarray(state[:, columns]))
            for part, seats, columns in zip(self._parts, self._seats, self._states, strict=True)
        ]
        actions, states = zip(*moves, strict=True)
        return np.hstack(actions), np.hstack(states)


def together(*parts: Deviation | None) -> Deviation | None:
    """Join deviations, in order of their states' columns. None stands for the truth."""
    present = [part for part in parts if part]
    return Profile(present) if len(present) > 1 else next(iter(present), None)


def start_of(deviation: Deviation | None, count: int) -> Floats32:
    return deviation.start(count) if deviation else np.empty((count, 0), np.float32)


def combined_traits(parts: Sequence[Deviation]) -> Traits:
    return Traits(
        deterministic=all(part.traits.deterministic for part in parts),
        lies_in_rounds=any(part.traits.lies_in_rounds for part in parts),
        reads_memory=any(part.traits.reads_memory for part in parts),
        steps=sum(part.traits.steps for part in parts),
    )


def _slices(widths: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]
