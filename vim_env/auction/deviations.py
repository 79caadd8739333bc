"""A deviation: a strategy with state, for a set of seats.

Scripts, networks, users' policies, rings and whole strategy profiles all take this one form, and
`playout.py` plays any of them.
"""

from typing import NamedTuple, Protocol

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
