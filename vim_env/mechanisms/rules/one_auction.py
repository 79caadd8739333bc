"""What a rule sees of one auction, and what it may return, when it runs as Python."""

import copy
import functools
import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
from scipy import special

from vim_env.base.arrays import Floats
from vim_env.base.errors import nearest_hint
from vim_env.mechanisms.guard.known import InputsUsed
from vim_env.mechanisms.interface import Opening, Round, count_of_draws, select
from vim_env.mechanisms.shares import as_shares
from vim_env.model.scenario import Scenario

OPENING_FIELDS = (
    "first_reports", "memory", "random", "discount", "slots", "rounds", "budgets", "targets",
)  # fmt: skip
_PROPERTIES = [name for name, member in vars(Round).items() if isinstance(member, property)]
FIELDS = tuple(dict.fromkeys([*_PROPERTIES, "theta", "experience", "public", *OPENING_FIELDS]))
TAKEN = (
    "bids", "clicks", "click_rate", "discount", "experience", "first_reports", "memory", "number",
    "public", "random", "theta", "wins",
)  # fmt: skip
"""What `per_bidder` cannot be called. It hides any other field, as older rules may use the name."""

Answer: TypeAlias = tuple[int | Floats, Floats]
"""The winner or the shares, and everyone's payments; or for the first reports, −1 and the fees."""


class Layout(NamedTuple):
    """A row of memory holds k numbers for each name in `per_bidder`, and then `shared` more."""

    per_bidder: tuple[str, ...]
    shared: int

    def size(self, bidders: int) -> int:
        return len(self.per_bidder) * bidders + self.shared

    @functools.cache  # noqa: B019 (a layout is a few names, so keeping it costs nothing)
    def slices(self, bidders: int) -> dict[str, slice]:
        names = enumerate(self.per_bidder)
        slices = {name: slice(at * bidders, (at + 1) * bidders) for at, name in names}
        return slices | {"memory": slice(len(self.per_bidder) * bidders, self.size(bidders))}


class RoundColumns:
    """A batch's arrays by name. Each is fetched when first asked for, since a read is noted."""

    def __init__(self, step: Opening, layout: Layout, scenario: Scenario) -> None:
        self.step = step
        self._scenario = scenario
        self.size, self.bidders = step.first_reports.shape
        self.slices = layout.slices(self.bidders)
        self.names = (*(FIELDS if isinstance(step, Round) else OPENING_FIELDS), *layout.per_bidder)
        self.draws_ahead: Floats = np.empty((self.size, 0))
        """Each row's draws. Only the first `drawn` have been taken from the step's stream."""
        self.drawn = 0
        self._fetched: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._fetched:
            self._fetched[name] = self._fetch(name)
        return self._fetched[name]

    def only(self, row: int) -> "RoundColumns":
        """Return a copy that has this row alone, as it stands."""
        one = copy.copy(self)
        rows = np.array([row])
        one.step = select(self.step, rows, self.step.random.uses)
        one.size = 1
        one.draws_ahead = self.draws_ahead[rows]
        one._fetched = {n: x[rows] for n, x in self._fetched.items() if n not in self.slices}
        return one

    def look_ahead(self, count: int) -> None:
        """Make so many draws ready for every row, and leave the stream as it is."""
        if (more := count - self.draws_ahead.shape[1]) > 0:
            stream = copy.copy(self.step.random)
            stream.uses = InputsUsed()
            stream.skip(self.draws_ahead.shape[1] - self.drawn)
            self.draws_ahead = np.hstack([self.draws_ahead, stream.uniform(more)])

    def draw(self, count: int) -> None:
        """Double the draws of every row until it has so many. The j-th is the same at any time."""
        if count > self.drawn:
            count = 1 << int(count - 1).bit_length()
            self.look_ahead(count)
            self.step.random.skip(count - self.drawn)
            self.drawn = count

    def _fetch(self, name: str) -> np.ndarray:
        if name in self.slices:
            return self.step.memory[:, self.slices[name]]
        if name in ("discount", "rounds"):
            return np.full(self.size, getattr(self._scenario, name) or 0)
        if name == "slots":
            return np.tile(self._scenario.slots, (self.size, 1))
        if name not in self.names:
            raise AttributeError(
                f"A rule is given no {name!r}; it has {', '.join(self.names)}."
                + nearest_hint(name, self.names)
                + f' To remember it, declare it: @vim_env.rule(per_bidder="{name}").'
            )
        return np.ascontiguousarray(getattr(self.step, name))


class OneAuction:
    """What a rule is handed: one auction's part of a `Round`, and the rule's own memory.

    The name serves for annotations. The auction makes these objects, each for one `row` of a
    batch's `columns`. Every name in the rule's `per_bidder` is an attribute too.

    Attributes:
        bids: (k,), each bidder's value of a win, by its reports.
        number: The round's number, from 1.
        wins: (k,), how often each bidder has won before this round.
        clicks, click_rate: (k,) each, in sponsored search: the clicks so far, and the posterior
            mean of clicks per impression.
        theta, experience: (k,) each, this round's reports of θ and of the private state e.
        public: (k,), the public states ρ.
        first_reports: (k,), the types that were reported before round 1.
        budgets, targets: (k,) each. A bidder's public number, or its first report where that limit
            is its type. A bidder who has none has a budget of ∞, and a target of 0.
        discount: The weight of the next round against this one.
        slots: (m,), the share of its value that a bidder gets in each slot, from the best down.
        rounds: The number of the last round, or 0 if there is none.
        random: `random.uniform()` is a new draw between 0 and 1; `random.uniform(m)` gives m.
            `random.normal()` and `random.normal(m)` are standard normal.
        memory: As many numbers as the rule's `memory` asks for. They start at 0.

    Raises:
        AttributeError: A rule reads another name, or sets one that is not its memory.

    Example:
        >>> @vim_env.rule
        ... def posted(round: vim_env.OneAuction, price=0.5):
        ...     return (0, price) if round.bids[0] >= price else (-1, 0.0)
    """

    __slots__ = ("_columns", "_memory", "_row", "random")
    _columns: RoundColumns
    _memory: dict[str, Floats]  # The parts that it has read or set.
    _row: int

    def __init__(self, columns: RoundColumns, row: int) -> None:
        self.__setstate__((columns, row, {}, _Draws(columns, row)))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._columns.slices:
            return self._memory.setdefault(name, self._columns[name][self._row])
        return self._columns[name][self._row]

    def __setattr__(self, name: str, value: Any) -> None:
        """Store a copy in a new array, so that one that was read before keeps its numbers."""
        if name not in self._columns.slices:
            raise AttributeError(
                f"{name} cannot be set. To remember something, declare it, as in "
                '@vim_env.rule(per_bidder="spent"), and then set round.spent[bidder]'
            )
        if value is not (now := getattr(self, name)):
            self._memory[name] = np.empty_like(now)
            self._memory[name][:] = value

    def __call__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError(
            "the rule's argument `round` hides Python's round(). Use np.round(price, 2), or give "
            "the argument another name"
        )

    def __copy__(self) -> "OneAuction":
        twin = object.__new__(OneAuction)
        twin.__setstate__((self._columns, self._row, dict(self._memory), self.random))
        return twin

    def __getstate__(self) -> tuple[Any, ...]:
        """A deep copy or a pickle holds this auction alone."""
        columns = self._columns.only(self._row)
        return columns, 0, self._memory, _Draws(columns, 0, self.random.used)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        for name, part in zip(("_columns", "_row", "_memory", "random"), state, strict=True):
            object.__setattr__(self, name, part)


class _Draws:
    def __init__(self, columns: RoundColumns, row: int, used: int = 0) -> None:
        self._columns = columns
        self._row = row
        self.used = used

    def uniform(self, count: int | None = None) -> Any:
        start = self.used
        self.used += count_of_draws(count)
        self._columns.draw(self.used)
        numbers = self._columns.draws_ahead[self._row, start : self.used]
        return numbers[0] if count is None else numbers.copy()

    def normal(self, count: int | None = None) -> Any:
        return special.ndtri(self.uniform(count))


def play(function: Callable[[OneAuction], Any], columns: RoundColumns, row: int) -> Answer:
    """Hand one auction to a function, and read what it returns."""
    auction = OneAuction(columns, row)
    returned = function(auction)
    if isinstance(columns.step, Round):
        winner, amounts = read_outcome(returned, columns.bidders)
    else:
        winner = -1
        amounts = read_amounts(returned, columns.bidders)
    for name, cells in auction._memory.items():
        columns[name][row] = cells
    return winner, amounts


class BadReturn(Exception):
    """A rule returned something that is no outcome. The message says what."""


def shares_in(answer: Answer, scenario: Scenario) -> Floats:
    return as_shares(np.array([answer[0]]), scenario)[0]


def read_outcome(outcome: Any, bidders: int) -> Answer:
    if not isinstance(outcome, tuple | list) or len(outcome) != 2:
        raise BadReturn(f"{outcome!r:.60}; it must return winner, price, or -1, 0.0 for no sale")
    winner, money = outcome
    if isinstance(winner, list | tuple) or np.ndim(winner):
        return _read_shares(winner, money, bidders)
    if (
        not isinstance(winner, numbers.Integral)
        or isinstance(winner, bool)
        or not -1 <= int(winner) < bidders
    ):
        raise BadReturn(
            f"the winner {winner}; it must be a whole number from 0 to {bidders - 1}, or -1 for "
            "nobody"
        )
    if isinstance(money, float | numbers.Real) or getattr(money, "shape", None) == ():
        price = float(money) if int(winner) >= 0 else 0.0
        money = np.zeros(bidders)
        money[int(winner)] = price
        if math.isfinite(price):
            return int(winner), money
    return int(winner), read_amounts(money, bidders)


def _read_shares(given: Any, money: Any, bidders: int) -> Answer:
    shares = np.array(given)
    if shares.dtype.kind not in "biuf" or shares.shape != (bidders,):
        raise BadReturn(
            f"{given!r:.60}; it must give a winner's number, or a share for each of {bidders} "
            "bidders"
        )
    if not np.isfinite(shares).all():
        raise BadReturn(f"{shares[~np.isfinite(shares)][0]} as a share; it must be a finite number")
    if not np.ndim(money):
        raise BadReturn(f"shares with {money!r:.60} as money; with shares, give everyone's payment")
    return shares.astype(np.float64), read_amounts(money, bidders)


def read_amounts(money: Any, bidders: int) -> Floats:
    """Return a finite amount for each bidder, from an array of them or one number for all."""
    amounts = np.array(money)
    if amounts.dtype.kind not in "biuf" or amounts.shape not in ((), (bidders,)):
        raise BadReturn(
            f"{money!r:.60} as money; give a number, or one for each of {bidders} bidders"
        )
    if not np.isfinite(amounts).all():
        raise BadReturn(f"{amounts[~np.isfinite(amounts)][0]} as money; it must be a finite number")
    return amounts if amounts.shape else np.full(bidders, amounts)
