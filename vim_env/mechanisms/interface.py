"""What a mechanism is given and what it returns, for n auctions and k bidders at once.

A mechanism never sees a true type or private state. The same object serves many batches, in any
order, so all that it remembers of an episode must live in the `memory` that it is handed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from vim_env.base.arrays import Bools, Floats, Ints, Keys
from vim_env.model.scenario import Scenario
from vim_env.probability import streams

_DRAWS_PER_STEP = 2**32

Part = TypeVar("Part")


class RandomStream:
    """A mechanism's randomness. An episode's truthful twin gets the same draws at each step."""

    def __init__(self, keys: Keys, steps: Ints) -> None:
        self._keys, self._steps = keys, steps
        self.drawn = 0

    def uniform(self, count: int | None = None) -> Floats:
        """Return new uniform numbers between 0 and 1: shape (n,), or (n, count)."""
        counters = self._steps * _DRAWS_PER_STEP + self.drawn
        columns = 1 if count is None else count
        self.drawn += columns
        numbers = streams.uniforms(self._keys, streams.MECHANISM, counters, columns)
        return numbers[:, 0] if count is None else numbers


class Counts:
    """The round's number and the wins so far, with a note of whether the mechanism read them.

    An answer that read neither, and drew nothing, is the same in any round with the same reports,
    states and memory. The exact check and the audit take their shortcuts only then.
    """

    def __init__(self, number: Ints, wins: Ints) -> None:
        self._number, self._wins = number, wins
        self.number_read = self.wins_read = False

    def number(self) -> Ints:
        self.number_read = True
        return self._number.copy()

    def wins(self) -> Ints:
        self.wins_read = True
        return self._wins.copy()


@dataclass(slots=True)
class Opening:
    """The first step of n auctions with k bidders, as `Mechanism.entry_fees` is handed it.

    Attributes:
        first_reports: (n, k), each bidder's first report of θ.
        terms: (n, …), what `Mechanism.terms` made of the first reports.
        memory: (n, memory_size), zeros at the start of an episode. The mechanism may change it.
        random: `random.uniform()` gives one new number between 0 and 1 for each auction.
        wanted: (k,), whose payments a built-in mechanism must work out. For a user's, everyone's.

    Example:
        >>> def entry_fees(self, opening):
        ...     return 0.1 * opening.first_reports
    """

    first_reports: Floats
    terms: Floats
    memory: Floats
    random: RandomStream
    wanted: Bools


@dataclass(slots=True)
class Round(Opening):
    """One round of n auctions, as `Mechanism.allocate` is handed it. It has all of `Opening` too.

    To pass a changed round to another mechanism, use `dataclasses.replace`.

    Attributes:
        bids: (n, k), each bidder's value of a win, by its reports.
        number: (n,), the round's number, from 1.
        wins: (n, k), how often each bidder has won before this round.
        clicks, click_rate: (n, k) each, in sponsored search: the clicks so far, and the posterior
            mean of clicks per impression.
        theta: (n, k), this round's reports of θ.
        experience: (n, k), this round's reports of the private state e.
        public: (n, k), the public states ρ.
        first_reports, terms, memory, random, wanted: As in `Opening`.
        counts, scenario: What the first five are worked out from. The auction sets them.

    Raises:
        InputError: `clicks` or `click_rate` is read, and some bidder is not sponsored search.

    Example:
        >>> def allocate(self, round):
        ...     winner = round.bids.argmax(axis=1)
        ...     won = winner[:, None] == np.arange(round.bids.shape[1])
        ...     return winner, won * round.bids
    """

    theta: Floats
    experience: Ints
    public: Ints
    counts: Counts | None = None
    scenario: Scenario | None = None

    @property
    def number(self) -> Ints:
        """(n,): the round's number, from 1."""
        return _given(self.counts, "number").number()

    @property
    def wins(self) -> Ints:
        """(n, k): how often each bidder has won before this round."""
        return _given(self.counts, "wins").wins()

    @property
    def bids(self) -> Floats:
        """(n, k): each bidder's value of a win, by its reports."""
        return _given(self.scenario, "bids").values(self.theta, self.experience, self.public)

    @property
    def clicks(self) -> Ints:
        """(n, k): each advertiser's clicks before this round, in its first `depth` wins."""
        return _given(self.scenario, "clicks").clicks(self.public)

    @property
    def click_rate(self) -> Floats:
        """(n, k): the posterior mean of each advertiser's clicks per impression."""
        return _given(self.scenario, "click_rate").click_rates(self.public)

    @property
    def was_stationary(self) -> bool:
        """Whether the answer to this round used no draw, and neither its number nor the wins."""
        counts = self.counts
        return not (self.random.drawn or (counts and (counts.number_read or counts.wins_read)))


def _given(part: Part | None, name: str) -> Part:
    if part is None:
        raise AttributeError(
            f"This Round was built without `{name}`; change a round with dataclasses.replace, "
            "which keeps it."
        )
    return part


def without_history(size: int) -> tuple[Floats, RandomStream]:
    """Return the `memory` and `random` of a question put to a memoryless mechanism."""
    return np.empty((size, 0)), RandomStream(np.zeros(size, np.uint64), np.zeros(size, np.int64))


class Mechanism(ABC):
    """Subclass this and write `allocate`. The class is then a factory: it takes the scenario.

    Args:
        scenario: The `Scenario`, kept as `self.scenario`.

    Raises:
        MechanismError: Where it is used, if a method raises or returns no auction's outcome.

    Example:
        >>> class PostedPrice(Mechanism):
        ...     memoryless = True
        ...
        ...     def allocate(self, round):
        ...         buys = round.bids[:, 0] >= 0.5
        ...         payments = np.zeros(round.bids.shape)
        ...         payments[buys, 0] = 0.5
        ...         return np.where(buys, 0, -1), payments
    """

    memoryless: bool = False
    """True promises no memory and no draws. It may still read the round's number and the wins."""
    memory_size: int = 0
    """How many numbers the mechanism remembers in each auction."""
    error_bound: float | None = None
    """The most by which approximations move a bidder's utility. It is the default tolerance."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def terms(self, first_reports: Floats) -> Floats:
        """Return anything, (n, …), that depends on the first reports alone and is used often."""
        return np.empty((len(first_reports), 0))

    def entry_fees(self, opening: Opening) -> Floats:
        """Return the fees, (n, k). They are paid with round 1."""
        return np.zeros(opening.first_reports.shape)

    @abstractmethod
    def allocate(self, round: Round) -> tuple[Ints, Floats]:
        """Return the winners, (n,) with −1 for nobody, and everyone's payments, (n, k)."""


MechanismFactory: TypeAlias = Callable[[Scenario], Mechanism]
MechanismLike: TypeAlias = str | MechanismFactory


def highest_positive(scores: Floats) -> Ints:
    """Return who has each row's highest score if that is above 0, else −1. Ties go to the first."""
    winner = scores.argmax(axis=1)
    return np.where(scores[np.arange(len(scores)), winner] > 0, winner, -1)


def winners_mask(winner: Ints, bidders: int) -> Bools:
    return winner[:, None] == np.arange(bidders)


def runner_up(scores: Floats, won: Bools) -> Floats:
    """Return the best score among those who did not win, at least 0, as a column (n, 1)."""
    return np.where(won, 0.0, scores).max(axis=1, initial=0.0, keepdims=True)
