"""What a mechanism is given and what it returns, for n auctions and k bidders at once.

A mechanism never sees a true type or private state. The same object serves many batches, in any
order, so all that it remembers of an episode must live in the `memory` that it is handed.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy import special

from vim_env.base.arrays import Bools, Floats, Ints, Keys
from vim_env.mechanisms.guard.known import DRAWS, InputsUsed
from vim_env.model.scenario import Scenario
from vim_env.model.spending import SpendingLimits
from vim_env.probability import streams

_DRAWS_PER_STEP = 2**32

Part = TypeVar("Part")
Step = TypeVar("Step", bound="Opening")


class RandomStream:
    """A mechanism's randomness. An episode's truthful twin gets the same draws at each step."""

    def __init__(self, keys: Keys, steps: Ints, uses: InputsUsed | None = None) -> None:
        self._keys = keys
        self._steps = steps
        self.uses = uses or InputsUsed()
        self.drawn = 0

    def uniform(self, count: int | None = None) -> Floats:
        """Return new uniform numbers between 0 and 1: shape (n,), or (n, count)."""
        counters = self._steps * _DRAWS_PER_STEP + self.drawn
        columns = count_of_draws(count)
        self.skip(columns)
        numbers = streams.uniforms(self._keys, streams.MECHANISM, counters, columns)
        return numbers[:, 0] if count is None else numbers

    def normal(self, count: int | None = None) -> Floats:
        """Return new standard normal numbers, in the same shapes. Each takes one uniform draw."""
        return special.ndtri(self.uniform(count))

    def skip(self, count: int) -> None:
        """Count so many draws as taken."""
        self.drawn += count
        if count:
            self.uses.names.add(DRAWS)

    def take(self, rows: Ints, uses: InputsUsed) -> "RandomStream":
        """Return a stream with the draws that these rows have yet to get."""
        stream = copy.copy(self)
        stream._keys = self._keys[rows]
        stream._steps = self._steps[rows]
        stream.uses = uses
        return stream


def count_of_draws(count: object) -> int:
    if count is None:
        return 1
    if not isinstance(count, int | np.integer) or count < 0:
        raise TypeError(
            f"random takes a count of draws, and {count!r} is none. For another range or spread, "
            "scale the draw, as in 0.2 * round.random.uniform()"
        )
    return int(count)


PAST = ("wins",)
"""The arrays of `Episodes` that a round shows of its past, beside its number."""


class Counts(NamedTuple):
    """The round's `number` and its `PAST`, by name. `Round` notes in `uses` when one is read."""

    arrays: dict[str, np.ndarray]
    uses: InputsUsed


@dataclass(slots=True)
class Opening:
    """The first step of n auctions with k bidders, as `Mechanism.entry_fees` is handed it.

    Attributes:
        first_reports: (n, k), each bidder's first report of θ.
        terms: (n, …), what `Mechanism.terms` made of the first reports.
        memory: (n, memory_size), zeros at the start of an episode. The mechanism may change it.
        random: `random.uniform()` gives one new number between 0 and 1 for each auction, and
            `random.normal()` a standard normal one.
        wanted: (k,), whose payments a built-in mechanism must work out. For a user's, everyone's.
        budgets, targets: (n, k) each. A bidder's public number, or its first report where that
            limit is its type. A bidder who has none has a budget of ∞, and a target of 0.
        limits: What those two come from. The auction sets it.

    Example:
        >>> def entry_fees(self, opening):
        ...     return 0.1 * opening.first_reports
    """

    first_reports: Floats
    terms: Floats
    memory: Floats
    random: RandomStream
    wanted: Bools
    limits: SpendingLimits | None = field(default=None, kw_only=True)

    @property
    def budgets(self) -> Floats:
        """(n, k): the most that each bidder has said that it may pay in the episode."""
        return _given(self.limits, "budgets").budgets(self.first_reports)

    @property
    def targets(self) -> Floats:
        """(n, k): the least value that each bidder has said that it wants for a unit of money."""
        return _given(self.limits, "targets").targets(self.first_reports)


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
        slots: (m,), the scenario's.
        rounds: The number of the last round, or 0 if there is none.
        theta: (n, k), this round's reports of θ.
        experience: (n, k), this round's reports of the private state e.
        public: (n, k), the public states ρ.
        first_reports, terms, memory, random, wanted, budgets, targets, limits: As in `Opening`.
        counts, scenario: What `bids`, `number` and their like come from. The auction sets them.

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
        return self._counted("number")

    @property
    def wins(self) -> Ints:
        """(n, k): how often each bidder has won before this round."""
        return self._counted("wins")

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
    def slots(self) -> Floats:
        """(m,): the share of its value that a bidder gets in each slot, from the best down."""
        return _given(self.scenario, "slots").slots

    @property
    def rounds(self) -> int:
        """The number of the last round, or 0 if there is none."""
        return _given(self.scenario, "rounds").rounds or 0

    def _counted(self, name: str) -> np.ndarray:
        counts = _given(self.counts, name)
        counts.uses.names.add(name)
        return _given(counts.arrays.get(name), name).copy()


def _given(part: Part | None, name: str) -> Part:
    if part is None:
        raise AttributeError(
            f"This Round was built without `{name}`; change a round with dataclasses.replace, "
            "which keeps it."
        )
    return part


def select(step: Step, rows: Ints, uses: InputsUsed | None = None) -> Step:
    """Return a copy of a step that holds only these rows. A row may be named twice.

    Unless it is given the step's `uses`, asking it leaves no trace.
    """
    uses = uses or InputsUsed()
    changes: dict[str, Any] = {"random": step.random.take(rows, uses)}
    for name in (each.name for each in fields(step)):
        value = getattr(step, name)
        if isinstance(value, np.ndarray) and name != "wanted":
            changes[name] = value.take(rows, axis=0)
        elif isinstance(value, Counts):
            changes[name] = Counts({x: y[rows] for x, y in value.arrays.items()}, uses)
    return replace(step, **changes)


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
    """True promises no memory and no draws, and is held to that. It may read the round's number."""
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
    def allocate(self, round: Round) -> tuple[Any, Floats]:
        """Return the winners, (n,) with −1 for nobody, and everyone's payments, (n, k).

        A winner gets the first slot. In place of the winners, it may return shares, (n, k).
        """


MechanismFactory: TypeAlias = Callable[[Scenario], Mechanism]
MechanismLike: TypeAlias = str | MechanismFactory
